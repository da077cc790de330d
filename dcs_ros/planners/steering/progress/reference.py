"""The reference of each drone of a batch: its route, changed to lead round the places of lost drones."""

from collections.abc import Callable, Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.navigator import Navigator, straight_reference
from dcs_ros.planners.steering.neighbours.silence import Neighbourhood
from dcs_ros.planners.steering.tables import Batch
from dcs_ros.scenario import Scenario


class References:
    """The drones' goals and routes. A drone has a navigator only if it does more than fly straight at its
    first goal.
    """

    def __init__(self, scenario: Scenario, members: Sequence[int]) -> None:
        self._scenario = scenario
        self._drones = [scenario.drones[index] for index in members]
        self.goals = scenario.goals[list(members)]
        mapped = any(not obstacle.moves for obstacle in scenario.obstacles)
        self._navigators = {
            i: Navigator(scenario, drone) for i, drone in enumerate(self._drones) if mapped or drone.waypoints
        }

    def set_goal(self, i: int, position: Vector) -> None:
        if i not in self._navigators:
            self._navigators[i] = Navigator(self._scenario, self._drones[i])
        self._navigators[i].set_goal(position)
        self.goals[i] = position

    def final(self, i: int) -> bool:
        """Whether the drone's present target is its goal."""
        return i not in self._navigators or self._navigators[i].final

    def draw(self, step: int, batch: Batch, neighbourhood: Callable[[int], Neighbourhood]) -> None:
        """Replace each reference, which holds the flown plan from ``step`` on, by the positions that the next
        plan should follow.
        """
        references = batch.plans.reference
        paths = batch.plans.reference.copy()
        references[:], batch.drones["remaining"] = straight_reference(self.goals, paths)
        for i, navigator in self._navigators.items():
            references[i] = navigator.reference(step, paths[i])
            drone = batch.drones[i]
            drone.remaining = navigator.remaining
            drone.changed_target |= navigator.changed_target
        for i in np.flatnonzero(batch.summaries["troubled"]).tolist():
            references[i] = neighbourhood(i).steer(paths[i], references[i], self._drones[i].limits.workspace)
