"""What every way of talking to a vehicle offers. All of it is in the world frame."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from dcs_ros.arrays import Vector


@dataclass(frozen=True, eq=False)
class Sample:
    """One measurement of a vehicle."""

    time: float
    position: Vector
    velocity: Vector | None  # None from a source of poses alone
    yaw: float = 0.0
    position_std: Vector | float = 0.0  # m, as the source states it: on each of the world's axes, or on all
    std_unknown: bool = False  # whether it is from an autopilot's estimator that states none
    reset: bool = False  # whether the source says that its estimator has been reset since the last sample
    doubt: str = ""  # why the source says that it is not to be relied on


@dataclass(frozen=True, eq=False)
class Setpoint:
    """What a vehicle is to follow at one instant, in m, m/s, m/s² and rad."""

    position: Vector
    velocity: Vector = field(default_factory=lambda: np.zeros(3))
    acceleration: Vector = field(default_factory=lambda: np.zeros(3))  # without gravity
    yaw: float = 0.0


def within(vector: Vector, length: float) -> Vector:
    """Shorten a vector to ``length`` if it is longer."""
    return vector * length / max(float(np.linalg.norm(vector)), length)


class Link(ABC):
    """The driver of one vehicle. No call blocks: ``poll`` carries a command on, and attributes report on it.

    A flight is ``arm``, ``take_off``, ``land`` and ``disarm``. Setpoints may be sent throughout: the link
    passes on those that its vehicle should get at that stage.
    """

    armed = False
    landed: bool | None = None  # as the vehicle says, if it does
    refusal = ""  # what the vehicle refused, or left unanswered, since ``arm``
    taken_over = ""  # how someone else has taken control
    deaf = False  # whether the vehicle says that it is following something other than our setpoints
    learns_thrust = False  # whether the vehicle soon takes out an error in its thrust or mass by itself
    charge: float | None = None  # the share of its battery that is left, if it says
    battery_warning = False  # whether the vehicle itself says that its battery is low

    @abstractmethod
    def poll(self, now: float) -> list[Sample]:
        """Do what is due, and return the measurements that have come since the last call."""

    @abstractmethod
    def missing(self, now: float) -> str:
        """Say what has yet to be heard from the vehicle, or return an empty string."""

    def objection(self) -> str:
        """Say why a connected vehicle should not be armed, or return an empty string."""
        return ""

    def caveat(self) -> str:
        """Say what makes a connected vehicle less safe than it could be, or return an empty string."""
        return ""

    @abstractmethod
    def send(self, setpoint: Setpoint, now: float) -> None: ...

    @abstractmethod
    def arm(self, now: float) -> None: ...

    @abstractmethod
    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        """Begin the climb.

        Return True if the vehicle climbs by itself, and must get no setpoint until it is up.
        """

    @abstractmethod
    def land(self, ground: Vector, seconds: float) -> None:
        """Hand the last of the descent to the vehicle. If it cannot or will not, setpoints still pass."""

    @abstractmethod
    def disarm(self) -> None:
        """Disarm a vehicle that is on the ground."""

    @abstractmethod
    def stop(self) -> None:
        """Cut the motors, wherever the vehicle is."""

    @abstractmethod
    def release(self) -> None:
        """Drop any command under way, and pass on no more setpoints."""

    def close(self) -> None:  # noqa: B027
        """Free the port, if there is one."""
