"""A vehicle with a plain ROS driver. It imitates no product: it keeps the contract in docs/hil.md."""

from types import MappingProxyType

from dcs_ros.hil.control import STOP, Gains, Target, axes, descend_at
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.vehicle import ESTIMATE, MAVLINK_FAULTS, Vehicle
from dcs_ros.scenario import Scenario

LAND_SPEED = 0.5  # m/s
DISARM_BELOW = 0.1  # m above the ground


class GenericVehicle(Vehicle):
    """A simulated vehicle for the plain ROS link. ``arm`` and ``emergency`` return why they failed, if so."""

    KIND = "plain ROS"
    GAINS = Gains(position=axes(5.0, 8.0), velocity=axes(3.5, 5.0), reset=axes(0.3, 0.3))
    PARAMETERS = MappingProxyType(
        {**ESTIMATE, "thrust_ratio": 0.92, "pose_frequency": 50.0, "hold_after": 0.5, "land_after": 5.0}
    )
    FAULTS = frozenset(Fault) - MAVLINK_FAULTS - {Fault.REFUSE_MODE, Fault.KILL}

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self.mode = "idle"
        self._setpoint = STOP
        self._heard = 0.0

    def arm(self, armed: bool) -> str | None:
        if Fault.CUT in self.faults:
            return "the vehicle does not answer"
        if armed and not self.armed and Fault.REFUSE_ARM in self.faults:
            self._refuse("to arm")
            return "a pre-arm check fails"
        if self.armed and not armed and self.airframe.height > DISARM_BELOW:
            self._refuse("to disarm in the air")
            return "the vehicle is in the air"
        self._set_armed(armed)
        return None

    def emergency(self) -> str | None:
        if Fault.CUT in self.faults:
            return "the vehicle does not answer"
        self._set_armed(False, "emergency stop")
        return None

    def follow(self, target: Target) -> None:
        if self.armed and self.mode != "land" and not self.faults & {Fault.CUT, Fault.TAKEOVER}:
            self._setpoint = target
            self._heard = self.time
            self._enter("follow")

    def _guide(self) -> Target | None:
        if self.mode == "land" and self.landed:
            self._set_armed(False, "landed")
        if not self.armed:
            self._enter("idle")
            return None
        silence = self.time - self._heard
        if self.mode == "follow" and silence > self.parameters["hold_after"]:
            self._enter("hold", "the setpoints stopped")
        if self.mode == "hold" and silence > self.parameters["land_after"]:
            self._enter("land", "the setpoints stopped")
        if self.mode == "follow":
            return None if self.landed and not self._wants_up(self._setpoint) else self._setpoint
        return (
            None if self.landed else self._smoothly(descend_at(LAND_SPEED) if self.mode == "land" else STOP)
        )

    def _hand_to_pilot(self, land: bool) -> None:
        self._enter("land" if land else "manual", "the pilot's switch")
