"""Makes the message packages of the links importable on a machine that lacks them. An installed one wins.

``mavros_msgs`` here has the one type that is used, laid out as the real one, and so talks to a real MAVROS.

``px4_msgs`` changes with each release of PX4, so a real vehicle needs the real package. The one here is for
the rig: it has only the fields that are used, and fails the link's check against any real firmware. The two
messages of that check are whole, so that the link can say so.
"""

from collections.abc import Callable, Collection

from dcs_ros.ros.crazyflie_interfaces import load_crazyflie_interfaces
from dcs_ros.ros.interfaces import load_unless_installed


def _each(kind: str, names: str) -> list[str]:
    return [f"{kind} {name}" for name in names.split()]


_MAVROS_FIELDS = {
    "msg/Mavlink.msg": [
        "std_msgs/Header header",
        *_each("uint8", "framing_status magic len incompat_flags compat_flags seq sysid compid"),
        "uint32 msgid",
        "uint16 checksum",
        "uint64[<=33] payload64",
        "uint8[<=13] signature",
    ]
}
_FORMAT = ["uint16 protocol_version", "char[50] topic_name"]
_PX4_FIELDS = {
    "BatteryStatus": ["bool connected", "float32 remaining", "uint8 warning"],
    "EstimatorStatusFlags": _each("bool", "cs_in_air reject_hor_pos"),
    "MessageFormatRequest": _FORMAT,
    "MessageFormatResponse": [*_FORMAT, "bool success", "uint32 message_hash"],
    "OffboardControlMode": _each("bool", "position velocity acceleration"),
    "TrajectorySetpoint": [
        *_each("float32[3]", "position velocity acceleration"),
        *_each("float32", "yaw yawspeed"),
    ],
    "VehicleCommand": [
        *_each("float32", "param1 param2 param3 param4 param5 param6 param7"),
        "uint32 command",
        *_each("uint8", "target_system target_component source_system source_component confirmation"),
        "bool from_external",
    ],
    "VehicleCommandAck": ["uint32 command", *_each("uint8", "result target_system target_component")],
    "VehicleControlMode": _each("bool", "flag_armed flag_control_offboard_enabled"),
    "VehicleLocalPosition": [
        "uint64 timestamp_sample",
        *_each("bool", "xy_valid z_valid v_xy_valid dead_reckoning xy_global z_global"),
        *_each("float32", "x y z vx vy vz az heading eph epv ref_alt"),
        *_each("float64", "ref_lat ref_lon"),
        *_each("uint8", "xy_reset_counter z_reset_counter"),
    ],
    "VehicleStatus": [
        "uint32 MESSAGE_VERSION=1",  # As in PX4 1.16, so its topic is vehicle_status_v1.
        *_each("uint8", "arming_state nav_state system_id component_id"),
        "bool pre_flight_checks_pass",
    ],
}


def load_vehicle_messages(links: Collection[str], on_progress: Callable[[float], None] | None = None) -> None:
    """Load the packages that these values of ``vehicle.link`` need, and compile those that are missing."""
    if "crazyswarm2" in links:
        load_crazyflie_interfaces(on_progress)
    if "mavros" in links:
        load_unless_installed("mavros_msgs", _MAVROS_FIELDS, on_progress)
    if "px4_msgs" in links:
        stamped = {f"msg/{name}.msg": ["uint64 timestamp", *fields] for name, fields in _PX4_FIELDS.items()}
        load_unless_installed("px4_msgs", stamped, on_progress)
