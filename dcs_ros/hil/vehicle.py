"""What every stand-in has: an airframe, a position loop, a land detector and faults. It has no clock."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar

from dcs_ros.errors import InputError
from dcs_ros.hil.airframe import Airframe, Measurement
from dcs_ros.hil.control import TICK, Gains, Path, PathLimits, PositionLoop, Target, axes
from dcs_ros.hil.faults import Fault
from dcs_ros.scenario import Scenario

LANDED_AFTER = 1.0  # s on the ground
MAVLINK_FAULTS = frozenset({Fault.DROP_ACKS, Fault.DROP_COMMANDS, Fault.GROUND_STATION})
ESTIMATE = MappingProxyType(
    {"estimate_drift": 0.01, "estimate_noise": 0.002}
)  # m; every vehicle's parameters
FULL_CHARGE = 0.9
LOW_CHARGE = 0.1


class Vehicle(ABC):
    """The base of the simulated vehicles.

    It starts disarmed on the ground, and each ``step`` lasts ``TICK``.
    """

    KIND: ClassVar[str]
    GAINS: ClassVar[Gains]
    PARAMETERS: ClassVar[Mapping[str, float]]
    FAULTS: ClassVar[frozenset[Fault]]

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        self.name = scenario.drones[index].name
        self.spec = scenario.vehicles[index]
        self.airframe = Airframe(scenario, index, seed)
        self.parameters = dict(self.PARAMETERS)
        self.faults: set[Fault] = set()
        self.events: list[str] = []  # for the user to read; whoever shows them clears the list
        self.mode = ""
        self.armed = False
        self.landed = True
        self.ticks = 0
        self._resting_since = 0.0  # the last time that it was disarmed or in the air
        self._has_flown = False  # since it was armed
        self._lift_off: float | None = None
        self._planned: list[tuple[float, Fault]] = []
        self._frozen: Measurement | None = None
        self._loop = PositionLoop(self.GAINS)
        self._restart_path()

    @property
    def time(self) -> float:
        return self.ticks * TICK

    @property
    def charge(self) -> float:
        """The share of its battery that is left. It does not drain by itself."""
        return LOW_CHARGE if Fault.LOW_BATTERY in self.faults else FULL_CHARGE

    def step(self) -> None:
        while self._planned and self._lift_off and self.time - self._lift_off >= self._planned[0][0]:
            self.inject(self._planned.pop(0)[1])
        airframe = self.airframe
        airframe.noise = self.parameters["estimate_noise"]
        airframe.estimator.advance(self.parameters["estimate_drift"])
        target = self._guide()
        if target is None:
            self._loop.reset()
            self._restart_path()
            airframe.advance(None, None)
        else:
            command = self._loop.acceleration(target, airframe.position, airframe.body.velocity)
            airframe.advance(command, target.yaw, self._thrust_ratio())
        self.ticks += 1
        self._detect_ground()

    def measurement(self) -> Measurement | None:
        """What the vehicle would report now, if anything."""
        if self.faults & {Fault.CUT, Fault.MUTE}:
            return None
        return self._frozen or self.airframe.measurement

    def inject(self, fault: Fault, delay: float | None = None) -> None:
        """Cause a fault now, or ``delay`` seconds after the vehicle first leaves the ground."""
        self.check(fault)
        if delay is not None:
            self._planned = sorted([*self._planned, (delay, fault)], key=lambda planned: planned[0])
            return
        self.events.append(f"fault: {fault.value}")
        if fault is Fault.RESTORE:
            self.faults.clear()
            self._frozen = None
            self.airframe.estimator.recover()
            return
        self.faults.add(fault)
        if fault is Fault.FREEZE:
            self._frozen = self._frozen or self.airframe.measurement
        elif fault is Fault.WANDER:
            self.airframe.estimator.wandering = True
        elif fault is Fault.JUMP:
            self.airframe.estimator.jump()
        elif fault in (Fault.TAKEOVER, Fault.PILOT_LANDS):
            self._hand_to_pilot(land=fault is Fault.PILOT_LANDS)

    def check(self, fault: Fault) -> None:
        faults = self.FAULTS if self.spec.address else self.FAULTS | {Fault.JOYSTICK}  # It needs a topic.
        if fault not in faults:
            choices = ", ".join(other.value for other in Fault if other in faults)
            raise InputError(f"{self.name} ({self.KIND}) has no fault {fault.value}. Choose from {choices}.")

    def set_parameter(self, name: str, value: float) -> bool:
        """Set a parameter, or return False if the value cannot be used."""
        if usable := (0.5 <= value <= 1.5 if name == "thrust_ratio" else 0 <= value < 1e6):
            self.parameters[name] = type(self.PARAMETERS[name])(value)
        return usable

    @abstractmethod
    def _guide(self) -> Target | None:
        """This tick's setpoint for the position loop, or None for no thrust."""

    @abstractmethod
    def _hand_to_pilot(self, land: bool) -> None:
        """A safety pilot flips a switch, to hold the vehicle where it is or to land it."""

    def _thrust_ratio(self) -> float:
        return self.parameters["thrust_ratio"]

    def _smoothly(self, target: Target) -> Target:
        return self._path.towards(target, self._path_limits())

    def _path_limits(self) -> PathLimits:
        return PathLimits(speed=axes(3.0, 1.5), acceleration=axes(4.0, 3.0), jerk=axes(8.0, 8.0))

    def _restart_path(self) -> None:
        self._path = Path(self.airframe.position, self.airframe.body.velocity)

    def _enter(self, mode: str, why: str = "") -> None:
        if mode != self.mode:
            self.mode = mode
            self._restart_path()
            self.events.append(f"mode {mode}: {why}" if why else f"mode {mode}")

    def _set_armed(self, armed: bool, why: str = "") -> None:
        if armed != self.armed:
            self.armed = armed
            self._has_flown = False
            self._resting_since = self.time
            self.events.append(("armed" if armed else "disarmed") + (f": {why}" if why else ""))

    def _refuse(self, what: str) -> None:
        self.events.append(f"refused {what}")

    def _wants_up(self, target: Target) -> bool:
        rise = target.position[2] - self.airframe.position[2]
        return bool(rise > 0 or target.velocity[2] > 0 or target.acceleration[2] > 0)

    def _time_landed(self) -> float:
        """Return how long [s] it has been on the ground, since it was armed or its landing was detected."""
        return self.time - self._resting_since - LANDED_AFTER * self._has_flown if self.landed else 0.0

    def _detect_ground(self) -> None:
        if not self.airframe.body.on_ground:
            if self.landed:
                self.events.append("left the ground")
            self.landed = False
            self._has_flown = True
            self._resting_since = self.time
            self._lift_off = self._lift_off or self.time
        elif not self.landed and (self.time - self._resting_since >= LANDED_AFTER or not self.armed):
            self.landed = True
            self.events.append("landed")
