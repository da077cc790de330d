"""What a user's planner is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another drone, as its latest message said that it would be at the step after."""

    name: str
    position: Vector  # m
    velocity: Vector  # m/s
    age: float  # s since that step: 0 unless messages are late or lost


class ReactivePlanner(ABC):
    """Subclass it, and write ``acceleration``. Each drone has an instance of its own."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario = scenario
        self.name = name

    @abstractmethod
    def acceleration(
        self, position: Vector, velocity: Vector, goal: Vector, neighbours: Sequence[Neighbour]
    ) -> ArrayLike:
        """The acceleration [m/s²] to hold for this step, without gravity. It is then held to the limits.

        Vectors are in the world frame, with 2 or 3 entries. ``goal`` is the waypoint while one is due, and
        the present point of a reference.
        """
