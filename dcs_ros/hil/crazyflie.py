"""The Crazyflie firmware's supervisor, commander and high-level planner, with no ROS."""

import math
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.interpolate import BPoly

from dcs_ros.arrays import Vector
from dcs_ros.hil.control import STOP, TICK, Gains, Target, axes
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.vehicle import ESTIMATE, MAVLINK_FAULTS, Vehicle
from dcs_ros.scenario import Scenario

LEVEL_AFTER = 0.5  # s without a setpoint until it levels out
LOCK_AFTER = 2.0  # s without a setpoint until it stops its motors
FLYING_AFTER_THRUST = 2.0  # s for which the supervisor still counts it as flying
PREFLIGHT_TIMEOUT = 30.0  # s until it disarms, if it is armed and does not fly
LANDING_TIMEOUT = 3.0  # s until it disarms after a landing
LOW_POWER = 3  # the state of its power management
MASS = 0.029  # kg, by which the Mellinger controller's forces become accelerations


@dataclass(frozen=True, eq=False)
class _Move:
    """A polynomial of the seventh order that ends at rest."""

    curve: BPoly
    end: float
    yaw: float | None
    landing: bool

    def at(self, time: float) -> Target:
        position, velocity, acceleration = (self.curve(min(time, self.end), order) for order in range(3))
        return Target(position, velocity, acceleration, self.yaw)


class Crazyflie(Vehicle):
    """A simulated Crazyflie. Each public method stands for a radio packet, and none is answered."""

    KIND = "Crazyflie"
    GAINS = Gains(axes(0.4, 1.25) / MASS, axes(0.2, 0.4) / MASS, reset=0.05 / axes(0.4, 1.25))
    PARAMETERS = MappingProxyType(
        {
            **ESTIMATE,
            "thrust_ratio": 0.8,  # The firmware assumes 27 g, and one with a deck weighs 34 g.
            "pose_frequency": 10.0,
            "target_frequency": 20.0,
            "status_frequency": 1.0,
            "spin_up_time": 0.5,
            "cflib": 0,
        }
    )
    FAULTS = frozenset(Fault) - MAVLINK_FAULTS - {Fault.PILOT_LANDS}

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self.mode = "idle"
        self.locked = False
        self._streamed: Target | None = None  # While there is one, it outranks the planner.
        self._heard = self._armed_at = 0.0
        self._thrust_at: float | None = None  # when it last had thrust, since it was armed
        self._move: _Move | None = None
        self._last_refusal = ""
        self.logged_target = np.zeros(6)  # the position and acceleration of the firmware's ctrltarget

    @property
    def flying(self) -> bool:
        return self._thrust_at is not None and self.time - self._thrust_at < FLYING_AFTER_THRUST

    @property
    def can_be_armed(self) -> bool:
        return not (self.armed or self.locked or self.faults & {Fault.REFUSE_ARM, Fault.KILL})

    @property
    def can_fly(self) -> bool:
        return self.armed and self.time - self._armed_at >= self.parameters["spin_up_time"]

    @property
    def status(self) -> tuple[int, float, int]:
        """What it logs for Crazyswarm2's status: the supervisor's bits, the voltage and the power state."""
        tumbled = Fault.KILL in self.faults
        bits = self.can_be_armed, self.armed, False, self.can_fly, self.flying, tumbled, self.locked
        power = (3.1, LOW_POWER) if Fault.LOW_BATTERY in self.faults else (4.1, 0)
        return sum(bit << place for place, bit in enumerate(bits)), *power

    def arm(self, armed: bool) -> None:
        if Fault.CUT in self.faults or armed == self.armed:
            return
        if armed and not self.can_be_armed:
            self._refuse("to arm: it is locked" if self.locked else "to arm")
        else:
            self._set_armed(armed)

    def emergency(self) -> None:
        if Fault.CUT not in self.faults:
            self._lock("emergency stop")

    def full_state(self, target: Target) -> None:
        if Fault.CUT not in self.faults:
            parts = map(_through_radio, (target.position, target.velocity, target.acceleration))
            position, velocity, acceleration = parts
            self._streamed = Target(position, velocity, acceleration, target.yaw)
            self._heard = self.time
            self._move = None

    def notify_setpoints_stop(self) -> None:
        if Fault.CUT not in self.faults:
            self._streamed = None

    def takeoff(self, height: float, duration: float) -> None:
        if self._accepts("takeoff", busy=self._move is not None):
            self._plan_vertical(height, duration, landing=False)

    def land(self, height: float, duration: float) -> None:
        if self._accepts("land", busy=self._move is not None and self._move.landing):
            self._plan_vertical(height, duration, landing=True)

    def go_to(self, goal: Vector, yaw: float, duration: float, relative: bool) -> None:
        if self._accepts("go_to", busy=False):
            start = self._plan_start()
            yaw += relative * self.airframe.body.yaw
            self._plan(start, goal + relative * start.position, yaw, duration, landing=False)

    def _accepts(self, command: str, busy: bool) -> bool:
        if Fault.CUT in self.faults:
            return False
        causes = {
            "not armed": not self.armed,
            "the motors are spinning up": not self.can_fly,
            "the planner is busy": busy,
            "the fault refuse-mode": Fault.REFUSE_MODE in self.faults,
        }
        if why := next((cause for cause, holds in causes.items() if holds), ""):
            if (refusal := f"{command}: {why}") != self._last_refusal:  # go_to may come ten times a second.
                self._refuse(refusal)
            self._last_refusal = refusal
            return False
        self._last_refusal = ""
        if self._streamed:
            self.events.append(f"{command} has no effect until notify_setpoints_stop")
        return True

    def _plan_start(self) -> Target:
        here = Target(self.airframe.position, self.airframe.body.velocity, np.zeros(3))
        return self._move.at(self.time) if self._move else here

    def _plan_vertical(self, height: float, duration: float, landing: bool) -> None:
        start = Target(self._plan_start().position, np.zeros(3), np.zeros(3))
        self._plan(start, np.append(start.position[:2], height), None, duration, landing)

    def _plan(self, start: Target, goal: Vector, yaw: float | None, duration: float, landing: bool) -> None:
        if np.isfinite([*goal, yaw or 0]).all():
            end = self.time + max(duration, TICK)
            rest = np.zeros(3)
            ends = [[start.position, start.velocity, start.acceleration, rest], [goal, rest, rest, rest]]
            self._move = _Move(BPoly.from_derivatives([self.time, end], ends), end, yaw, landing)

    def _guide(self) -> Target | None:
        if self.armed and self._thrust_at is None and self.time - self._armed_at > PREFLIGHT_TIMEOUT:
            self._set_armed(False, "no take-off")
        if (
            self._thrust_at is not None
            and self.time - self._thrust_at > FLYING_AFTER_THRUST + LANDING_TIMEOUT
        ):
            self._set_armed(False, "landed")
        if Fault.KILL in self.faults:
            self._set_armed(False, "tumbled")
        target = self._command() if self.can_fly else None
        self._log(None if target is None or self.mode == "manual" else self._streamed or target)
        if target is None:
            self._enter("locked" if self.locked else "idle", "" if self.landed else "the motors are off")
        else:
            self._thrust_at = self.time
        return target

    def _log(self, target: Target | None) -> None:
        self.logged_target = np.append(target.position, target.acceleration) if target else np.zeros(6)

    def _command(self) -> Target | None:
        if Fault.TAKEOVER in self.faults and not self.landed:
            self._enter("manual")
            return self._smoothly(STOP)
        if self._streamed:
            return self._watch(self._streamed)
        if self._move and self._move.landing and self.time >= self._move.end:
            self._move = None
        if self._move is None:
            return None
        self._enter("landing" if self._move.landing else "high-level")
        return self._move.at(self.time)

    def _watch(self, target: Target) -> Target | None:
        age = self.time - self._heard
        if age > LOCK_AFTER:
            self._lock("the setpoints stopped")
            return None
        if age <= LEVEL_AFTER:
            self._enter("streaming")
            return target
        self._enter("level", "the setpoints stopped")
        vertical = axes(math.nan, 1.0)
        return Target(target.position * vertical, target.velocity * vertical, target.acceleration * vertical)

    def _hand_to_pilot(self, land: bool) -> None:
        self._move = None

    def _lock(self, why: str) -> None:
        self.locked = True
        self._set_armed(False, why)

    def _set_armed(self, armed: bool, why: str = "") -> None:
        self._armed_at = self.time
        self._thrust_at = None
        self._move = None
        super()._set_armed(armed, why)


def _through_radio(values: Vector) -> Vector:
    """Round values as the radio does: to thousandths in 16 bits, which wrap beyond ±32.767."""
    thousandths = np.trunc(np.nan_to_num(values, posinf=0, neginf=0) * 1000)
    return ((thousandths + 2**15) % 2**16 - 2**15) / 1000
