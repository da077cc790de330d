"""The leash: a drone stays near every plan of its own that a neighbour may still take for its latest.

So a neighbour that stops hearing it knows a bounded place where it must be, and can fly round that place.
"""

from collections import deque

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.steering.rows import Rows, limit_rows

ASSUMED_SPEED = 2.0  # m/s, for a drone with no speed limit


def leash_length(scenario: Scenario, drone: Drone) -> float:
    """How far [m], on each axis, a plan may be from an acknowledged one: a few steps at full speed."""
    speed = drone.limits.speed[: scenario.dimension].max()
    steps = 2 + scenario.planner.replan_every
    return float(max((speed if np.isfinite(speed) else ASSUMED_SPEED) * scenario.dt * steps, drone.radius))


class Leash:
    def __init__(self, scenario: Scenario, drone: Drone, source: int) -> None:
        d, model = scenario.dimension, drone.model
        self._length, self._dimension = leash_length(scenario, drone), d
        axes = np.eye(d, model.states + model.inputs)
        rows = limit_rows(np.vstack([axes, -axes]), np.zeros(2 * d), model.states, scenario.horizon, 0.0)
        self._rows = rows._replace(source=np.full(rows.size, source))
        self._plans: deque[Tube] = deque()

    def record(self, tube: Tube) -> None:
        self._plans.append(tube)

    def rows(self, step: int, acknowledged: int) -> Rows:
        """Hard rows for a plan from ``step``, given the oldest plan that a neighbour has acknowledged."""
        while len(self._plans) > 1 and self._plans[1].step <= acknowledged:
            self._plans.popleft()
        means: Matrix = np.array([tube.starting_at(step).mean for tube in self._plans])[
            :, 1:, : self._dimension
        ]
        bounds = np.hstack([means.min(axis=0), -means.max(axis=0)]) + self._length
        return self._rows._replace(bound=bounds.ravel())
