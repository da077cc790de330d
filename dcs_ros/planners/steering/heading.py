"""What draws a drone at each step: its route, less whatever it must give way to or fly round."""

from collections.abc import Callable, Sequence

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.models.obstacles import Obstacle
from dcs_ros.planners.base import State
from dcs_ros.planners.navigator import Navigator
from dcs_ros.planners.steering.keep_out import steer_round
from dcs_ros.planners.steering.neighbour import Neighbour
from dcs_ros.planners.steering.right_of_way import RightOfWay
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.resolved import GOAL_RADIUS

TOUCHING = 0.05  # m of room, below which two drones are in each other's way


class Heading:
    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario, self._index = scenario, index
        self.navigator = Navigator(scenario, scenario.drones[index])
        self.right_of_way = RightOfWay(index, scenario.dt)

    def reference(
        self, step: int, path: Matrix, near: Sequence[Neighbour], keep_out: Sequence[Obstacle], holding: bool
    ) -> Matrix:
        """A position for each point of ``path``, the flown plan from ``step`` on."""
        reference = self.navigator.reference(step, path)
        if self.navigator.changed_target:
            self.right_of_way = RightOfWay(self._index, self._scenario.dt)
        remaining = self.navigator.remaining
        claims = [
            each.message.claim for each in near if each.message and each.consensus.least_room < TOUCHING
        ]
        self.right_of_way.update(step, remaining, holding or not GOAL_RADIUS <= remaining < np.inf, claims)
        if self.right_of_way.giving_way:
            return path
        for place in keep_out:
            reference = steer_round(place, self._scenario.drones[self._index], path, reference)
        return reference

    def progress(self, hindrance: Callable[[], str]) -> tuple[State, str]:
        navigator, claim = self.navigator, self.right_of_way.claim
        if not np.isfinite(navigator.remaining):
            return State.NO_ROUTE, "the obstacles leave no way to its goal"
        if self.right_of_way.stuck:
            return State.BLOCKED, f"held back by {hindrance()}"
        if claim and self.right_of_way.giving_way:
            return State.GIVING_WAY, f"giving way to {self._scenario.drones[claim.owner].name}"
        return State.AT_GOAL if navigator.final and navigator.remaining < GOAL_RADIUS else State.FLYING, ""
