"""The leash: a drone stays near every plan of its own that a neighbour may still take for its latest.

So a neighbour that stops hearing it knows a bounded place where it must be, and can fly round that place.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.steering.rows import Rows, limit_rows

ASSUMED_SPEED = 2.0  # m/s, for a drone with no speed limit
MAX_REMEMBERED = 16  # plans; during a longer silence the oldest are merged


def leash_length(scenario: Scenario, drone: Drone) -> float:
    """How far [m], on each axis, a plan may be from an acknowledged one: a few steps at full speed."""
    speed = drone.limits.speed[: scenario.dimension].max()
    steps = 2 + scenario.planner.replan_every
    return float(max((speed if np.isfinite(speed) else ASSUMED_SPEED) * scenario.dt * steps, drone.radius))


class _Envelope(NamedTuple):
    """At each step, the least position and the least negated position of one plan or of several."""

    step: int
    extents: Matrix

    def since(self, step: int) -> Matrix:
        return self.extents.take(np.arange(len(self.extents)) + step - self.step, 0, mode="clip")


class Leash:
    def __init__(self, scenario: Scenario, drone: Drone, source: int) -> None:
        d, model = scenario.dimension, drone.model
        self._length, self._dimension = leash_length(scenario, drone), d
        axes = np.eye(d, model.states + model.inputs)
        rows = limit_rows(np.vstack([axes, -axes]), np.zeros(2 * d), model.states, scenario.horizon, 0.0)
        self._rows = rows._replace(source=np.full(rows.size, source))
        self._plans: deque[_Envelope] = deque()

    def record(self, tube: Tube) -> None:
        path = tube.mean[:, : self._dimension]
        self._plans.append(_Envelope(tube.step, np.hstack([path, -path])))
        if len(self._plans) > MAX_REMEMBERED:
            older, newer = self._plans.popleft(), self._plans.popleft()
            self._plans.appendleft(_Envelope(newer.step, np.minimum(older.since(newer.step), newer.extents)))

    def rows(self, step: int, acknowledged: int) -> Rows:
        """Hard rows for a plan from ``step``, given the oldest plan that a neighbour has acknowledged."""
        while len(self._plans) > 1 and self._plans[1].step <= acknowledged:
            self._plans.popleft()
        extents = np.min([plan.since(step) for plan in self._plans], axis=0)
        return self._rows._replace(bound=extents[1:].ravel() + self._length)
