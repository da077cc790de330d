"""What can be made to go wrong."""

import math
from dataclasses import dataclass
from enum import Enum

from dcs_ros.errors import InputError


class Fault(Enum):
    CUT = "cut"
    FREEZE = "freeze"
    MUTE = "mute"
    REFUSE_ARM = "refuse-arm"
    REFUSE_MODE = "refuse-mode"
    DROP_ACKS = "drop-acks"
    DROP_COMMANDS = "drop-commands"
    TAKEOVER = "takeover"
    JOYSTICK = "joystick"
    PILOT_LANDS = "pilot-lands"
    KILL = "kill"
    WANDER = "wander"
    JUMP = "jump"
    GROUND_STATION = "ground-station"
    LOW_BATTERY = "low-battery"
    RESTORE = "restore"

    @classmethod
    def named(cls, name: str) -> "Fault":
        try:
            return cls(name)
        except ValueError:
            choices = ", ".join(fault.value for fault in cls)
            raise InputError(f'there is no fault called "{name}". Choose from {choices}.') from None


@dataclass(frozen=True)
class PlannedFault:
    """A fault from the command line, with the drone that it strikes and when."""

    drone: str
    fault: Fault
    delay: float | None  # s after the vehicle first leaves the ground; None for from the start

    @classmethod
    def parse(cls, text: str) -> "PlannedFault":
        """Read ``DRONE:FAULT`` or ``DRONE:FAULT@SECONDS``."""
        drone, colon, rest = text.partition(":")
        name, at, seconds = rest.partition("@")
        try:
            delay = float(seconds) if at else None
        except ValueError:
            delay = math.nan
        if not colon or not 0 <= (delay or 0) < math.inf:
            raise InputError(f"--fault {text}: write DRONE:FAULT or DRONE:FAULT@SECONDS, such as cf1:cut@5.")
        return cls(drone, Fault.named(name), delay)
