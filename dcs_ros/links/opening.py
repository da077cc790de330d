"""Chooses a vehicle's link. Each is imported on first use, since its libraries may not be installed."""

from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.system.resources import require
from dcs_ros.vehicles.link import Link


def open_link(node: BaseNode, name: str, spec: VehicleSpec, site: SiteSpec | None = None) -> Link:
    if spec.link == "mavlink":
        for module in ("pymap3d", "pymavlink", "serial"):
            require(module, "mavlink", "A MAVLink vehicle")
        from dcs_ros.links.mavlink.link import MavlinkLink

        return MavlinkLink(spec, site)
    if spec.link == "crazyswarm2":
        from dcs_ros.ros.crazyflie_interfaces import load_crazyflie_interfaces

        load_crazyflie_interfaces()
        from dcs_ros.links.crazyflie.link import CrazyswarmLink, GoToLink

        return (GoToLink if spec.by_go_to else CrazyswarmLink)(node, name, spec)
    from dcs_ros.links.ros import RosLink

    return RosLink(node, name, spec)
