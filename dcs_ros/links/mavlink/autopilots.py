"""How PX4 and ArduCopter differ, as far as this package uses them."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Autopilot:
    """One autopilot's modes and habits. Modes are numbered as in the ``custom_mode`` of a heartbeat."""

    name: str
    kind: int  # its MAV_AUTOPILOT
    guided: int  # the mode that follows setpoints
    land: int
    modes: Mapping[int, str]
    timeout_parameter: str  # s without setpoints before its failsafe acts
    short_timeout: float  # s, a good value for it. ArduCopter goes on accelerating meanwhile, but can resume.
    stream_first: float  # s of setpoints before it accepts the guided mode
    climbs_by_itself: bool  # It then ignores setpoints on the ground.
    checks_count: bool  # whether to wait for its pre-arm checks. PX4's are for the mode that it is in now.
    estimator_rates: Mapping[str, float]  # Hz, of the messages that tell how good its estimate is

    def mode_name(self, mode: int) -> str:
        return self.modes.get(mode, f"mode {mode}")

    def mode_arguments(self, mode: int) -> tuple[int, int]:
        """The second and third parameters of MAV_CMD_DO_SET_MODE."""
        return (mode >> 16 & 0xFF, mode >> 24) if self.name == "PX4" else (mode, 0)


def _px4(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


_PX4_MODES = {
    _px4(1): "MANUAL",
    _px4(2): "ALTITUDE",
    _px4(3): "POSITION",
    _px4(4, 3): "HOLD",
    _px4(4, 5): "RETURN",
    _px4(4, 6): "LAND",
    _px4(6): "OFFBOARD",
    _px4(7): "STABILIZED",
}
_COPTER_MODES = {0: "STABILIZE", 2: "ALT_HOLD", 4: "GUIDED", 5: "LOITER", 6: "RTL", 9: "LAND", 16: "POSHOLD"}
_PX4_ESTIMATOR = {"ESTIMATOR_STATUS": 2, "ODOMETRY": 2}
_COPTER_ESTIMATOR = {"EKF_STATUS_REPORT": 2, "GPS_RAW_INT": 1}

AUTOPILOTS = {
    "px4": Autopilot(
        "PX4", 12, _px4(6), _px4(4, 6), _PX4_MODES, "COM_OF_LOSS_T", 0.5, 1.1, False, False, _PX4_ESTIMATOR
    ),
    "ardupilot": Autopilot(
        "ArduPilot", 3, 4, 9, _COPTER_MODES, "GUID_TIMEOUT", 0.25, 0.0, True, True, _COPTER_ESTIMATOR
    ),
}
