"""Measures how far the drones are from their references."""

import math

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.scenario import Scenario


class TrackingError:
    """Sums up the distance [m] from each drone to its reference, over the steps at which it has one.

    Those of the scenario are known here. Only its drone knows one that was given in flight, and tells of it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._given = {
            index: drone.reference for index, drone in enumerate(scenario.drones) if drone.reference
        }
        self._told: dict[int, tuple[int, Vector]] = {}
        self.points: dict[int, Vector] = {}  # where each drone should have been at the latest step
        self._squares = 0.0
        self._count = 0
        self._worst = 0.0, 0, 0.0  # the distance, the drone and the time
        self._misses = 0  # drone-steps beyond the tolerance
        self._missed: set[int] = set()

    @property
    def following(self) -> set[int]:
        """The drones whose references have not ended."""
        return self._given.keys() | self._told.keys()

    @property
    def rms(self) -> float | None:
        return math.sqrt(self._squares / self._count) if self._count else None

    @property
    def greatest(self) -> float | None:
        return self._worst[0] if self._count else None

    @property
    def misses(self) -> str:
        """One line on the steps at which a drone was beyond ``goal_tolerance``, if there were any."""
        if not self._misses:
            return ""
        distance, index, time = self._worst
        name = self._scenario.drones[index].name
        others = len(self._missed) - 1
        who = f"{name} and {others} more were" if others else f"{name} was"
        return (
            f"{who} {self._scenario.goal_tolerance:g} m or more from the reference at {self._misses:,} of "
            f"{self._count:,} drone-steps; at worst {distance:.2f} m, at {time:g} s"
        )

    def tell(self, index: int, step: int, point: Vector | None) -> None:
        """Note where a drone says that its reference is at ``step``, or that it has none."""
        self._given.pop(index, None)
        self._told.pop(index, None)
        if point is not None:
            self._told[index] = step, point

    def watch(self, step: int, time: float, positions: Matrix) -> None:
        self._given = {index: each for index, each in self._given.items() if each.covers(time)}
        self.points = {index: each.at(time) for index, each in self._given.items()}
        self.points |= {index: point for index, (told, point) in self._told.items() if told == step}
        for index, point in self.points.items():
            if math.isfinite(distance := math.dist(positions[index], point)):
                self._squares += distance * distance
                self._count += 1
                self._worst = max(self._worst, (distance, index, time))
                if distance >= self._scenario.goal_tolerance:
                    self._misses += 1
                    self._missed.add(index)
