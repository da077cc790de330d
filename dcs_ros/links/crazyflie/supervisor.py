"""Follows a Crazyflie's supervisor through Crazyswarm2's status, which alone shows what it has obeyed.

The server's services reply as soon as a packet is queued. A Crazyflie that is locked, or is still spinning
its motors up, drops a take-off without a word.
"""

import math
from enum import IntFlag

ROUND_TRIP = 0.5  # s, after which a status shows the effect of a command
SPIN_UP = 1.0  # s that are allowed for arming, where there is no status to wait for
LOW_POWER = 3  # the least of the power states that mean a flat battery
LEAST_VOLTAGE = 3.7  # V at rest, which Crazyswarm2's own settings call critical


class Info(IntFlag):
    """The bits of ``supervisor_info``."""

    CAN_BE_ARMED = 1
    IS_ARMED = 2
    AUTO_ARM = 4
    CAN_FLY = 8
    IS_FLYING = 16
    IS_TUMBLED = 32
    IS_LOCKED = 64
    IS_CRASHED = 128


_OBJECTIONS = {
    Info.IS_LOCKED: "it is locked: restart it",
    Info.IS_TUMBLED: "it has tumbled: stand it upright",
    Info.IS_CRASHED: "it has crashed: restart it",
    Info.IS_FLYING: "its motors are running, and not for us",
}


class Supervisor:
    """Holds the last status against what was asked. Where none comes, it goes by the server's replies."""

    def __init__(self) -> None:
        self._info: Info | None = None
        self._voltage = math.inf
        self._heard_at = -math.inf
        self._armed_at = math.inf  # when the server took the request
        self._disarming = False
        self._took_off_at = math.inf
        self._flew = False
        self.battery_warning = False

    @property
    def heard(self) -> bool:
        return self._info is not None

    def hear(self, info: int, voltage: float, power_state: int, time: float) -> None:
        self._info = Info(info & 0xFF)
        self._voltage = voltage
        self._heard_at = time
        self._flew |= Info.IS_FLYING in self._info
        self.battery_warning = power_state >= LOW_POWER
        # Firmware that needs no arming arms itself again at once.
        if self._disarming and (Info.AUTO_ARM in self._info or Info.IS_ARMED not in self._info):
            self._armed_at = math.inf

    def reset(self) -> None:
        """Forget what was asked in an earlier flight."""
        self._armed_at = self._took_off_at = math.inf
        self._disarming = False

    def asked_to_arm(self, now: float) -> None:
        self._armed_at = now

    def asked_to_disarm(self) -> None:
        self._disarming = True
        if self._info is None:
            self._armed_at = math.inf

    def asked_to_take_off(self, now: float) -> None:
        self._took_off_at = now
        self._flew = False

    def armed(self, now: float) -> bool:
        """Whether it was armed by us, and would take off if it were told to."""
        if self._info is None:
            return now >= self._armed_at + SPIN_UP
        return now >= self._armed_at and Info.CAN_FLY in self._info

    @property
    def missed_take_off(self) -> bool:
        """Whether its motors have stayed idle, though it was told to take off."""
        return not self._flew and self._heard_at > self._took_off_at + ROUND_TRIP

    def refusal(self) -> str:
        """Say what the status shows that it has not done since it was asked to arm, or return ""."""
        if self.missed_take_off:
            return "it did not obey the take-off"
        answered = not self._disarming and self._heard_at > self._armed_at + ROUND_TRIP
        if answered and self._info is not None and Info.IS_ARMED not in self._info:
            return f"it did not arm: {self.objection() or 'its supervisor refused'}"
        return ""

    def objection(self) -> str:
        """Say why it should not be armed, or return an empty string."""
        if self._info is None:
            return ""
        if objection := next((words for bit, words in _OBJECTIONS.items() if bit in self._info), ""):
            return objection
        if not self._info & (Info.CAN_BE_ARMED | Info.IS_ARMED):
            return "its own pre-flight checks fail"
        return f"its battery is low, at {self._voltage:.2f} V" if self._voltage < LEAST_VOLTAGE else ""
