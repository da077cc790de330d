"""The navigator of a drone that learns of obstacles in flight."""

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.guidance.learned_route import LearnedRoute
from dcs_ros.planners.guidance.space.obstacle_tree import ObstacleTree
from dcs_ros.planners.navigator import Navigator, reference_along
from dcs_ros.planners.perception.knowledge import Knowledge
from dcs_ros.scenario import Scenario


class LearningNavigator(Navigator):
    """Follows the routes of the scenario's map until it senses an obstacle that stands still, and from then
    on a route that it mends as it learns.
    """

    def __init__(self, scenario: Scenario, index: int, knowledge: Knowledge) -> None:
        self.knowledge = knowledge
        self.learned = LearnedRoute(scenario, index)
        super().__init__(scenario, scenario.drones[index])

    def avoid(self, boxes: Matrix) -> None:
        super().avoid(boxes)
        self.learned.avoid(boxes)

    def way(self, position: Vector, length: float = np.inf) -> Matrix | None:
        return (
            self.learned.way(position, length) if len(self.learned.sensed) else super().way(position, length)
        )

    def reference(self, step: int, path: Matrix) -> Matrix:
        if self.knowledge.standing is not self.learned.sensed:
            self.learned.learn(self.knowledge.standing)
        self.searching = False
        reference = super().reference(step, path)
        if self.tracking or not len(self.learned.sensed):
            return reference
        found = self.learned.headings(path, self.target)
        self.searching = found is None
        if found is None:
            return path.copy()
        legs, remaining = found
        self.remaining = float(remaining[0])
        return reference_along(path, legs, np.where(np.isfinite(remaining), remaining, 0.0), self._lead)

    def _obstacles(self) -> ObstacleTree | None:
        return self.learned.obstacles if len(self.learned.sensed) else super()._obstacles()

    def _corners(self, start: Vector, target: Vector) -> Matrix | None:
        if not len(self.learned.sensed):
            return super()._corners(start, target)
        return self.learned.corners(start, target)
