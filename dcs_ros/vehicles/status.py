"""What pilots and the monitor tell each other."""

from dataclasses import dataclass
from enum import Enum

from dcs_ros.arrays import Vector


class Phase(str, Enum):
    """Where a vehicle is in its flight. docs/vehicles.md describes each."""

    CONNECTING = "connecting"
    GROUNDED = "grounded"
    ARMING = "arming"
    ARMED = "armed"
    TAKING_OFF = "taking_off"
    READY = "ready"
    FLYING = "flying"
    HOLDING = "holding"
    LANDING = "landing"
    LANDED = "landed"
    RELEASED = "released"
    STOPPED = "stopped"
    LOST = "lost"
    SIMULATED = "simulated"


ON_MISSION = frozenset({Phase.READY, Phase.FLYING, Phase.HOLDING})
ALOFT = ON_MISSION | {Phase.TAKING_OFF, Phase.LANDING}
PARKED = frozenset({Phase.CONNECTING, Phase.GROUNDED, Phase.LANDED})
OUT_OF_HAND = frozenset({Phase.RELEASED, Phase.STOPPED, Phase.LOST})
UNRESPONSIVE = "it does not follow its setpoints"  # a fault


class Order(str, Enum):
    """What the monitor tells the whole team to do."""

    WAIT = "wait"
    ARM = "arm"
    DISARM = "disarm"
    TAKE_OFF = "takeoff"
    FLY = "fly"
    HOLD = "hold"
    LAND = "land"
    STOP = "stop"


FINAL = frozenset({Order.LAND, Order.STOP})


class Refused(Exception):
    """A request cannot be granted as things stand. The message says why."""


@dataclass(frozen=True, eq=False)
class VehicleState:
    """A vehicle's report of itself. msg/VehicleStatus.msg describes the fields."""

    index: int
    time: float
    phase: Phase
    position: Vector
    velocity: Vector
    located: bool
    rest: Vector
    settled: bool
    detail: str = ""
    fault: str = ""


@dataclass(frozen=True)
class OrderInForce:
    """The monitor's current order, with its time [s] and its reason."""

    time: float
    order: Order
    reason: str = ""
