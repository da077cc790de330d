"""Makes ``crazyflie_interfaces`` importable on a machine without Crazyswarm2.

DDS matches a type by its name and lays it out by its fields, so a package with the same names and fields
talks to the real one. Only the types that dcs_ros uses are here.
"""

from collections.abc import Callable

from dcs_ros.ros.interfaces import load_unless_installed

PACKAGE = "crazyflie_interfaces"
SUPERVISOR_BITS = ("CAN_BE_ARMED", "IS_ARMED", "AUTO_ARM", "CAN_FLY", "IS_FLYING", "IS_TUMBLED", "IS_LOCKED")

_CLIMB = ["uint8 group_mask", "float32 height", "builtin_interfaces/Duration duration", "---"]
_FIELDS = {
    "msg/FullState.msg": [
        "std_msgs/Header header",
        "geometry_msgs/Pose pose",
        "geometry_msgs/Twist twist",
        "geometry_msgs/Vector3 acc",
    ],
    "msg/LogDataGeneric.msg": ["std_msgs/Header header", "uint32 timestamp", "float32[] values"],
    "msg/Status.msg": [
        *(f"uint16 SUPERVISOR_INFO_{name}={1 << bit}" for bit, name in enumerate(SUPERVISOR_BITS)),
        "std_msgs/Header header",
        "uint16 supervisor_info",
        "float32 battery_voltage",
        "uint8 pm_state",
        "uint8 rssi",
        *(f"uint32 num_{way}_{cast}" for cast in ("broadcast", "unicast") for way in ("rx", "tx")),
        "uint16 latency_unicast",
    ],
    "srv/Arm.srv": ["bool arm", "---"],
    "srv/Takeoff.srv": _CLIMB,
    "srv/Land.srv": _CLIMB,
    "srv/GoTo.srv": [
        "uint8 group_mask",
        "bool relative",
        "geometry_msgs/Point goal",
        "float32 yaw",
        "builtin_interfaces/Duration duration",
        "---",
    ],
    "srv/NotifySetpointsStop.srv": ["uint8 group_mask", "uint32 remain_valid_millisecs", "---"],
}


def load_crazyflie_interfaces(on_progress: Callable[[float], None] | None = None) -> None:
    """After this, ``from crazyflie_interfaces.msg import FullState`` works. An installed package wins."""
    load_unless_installed(PACKAGE, _FIELDS, on_progress)
