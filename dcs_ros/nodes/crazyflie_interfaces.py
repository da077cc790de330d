"""The public name of ``load_crazyflie_interfaces``, which the manual gives."""

from dcs_ros.ros.crazyflie_interfaces import load_crazyflie_interfaces

__all__ = ["load_crazyflie_interfaces"]
