"""Keeps the tables of a batch up to date with what each of its drones has sensed."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.jit.records import blank
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.perception.knowledge import Knowledge
from dcs_ros.planners.perception.percepts import Sensed
from dcs_ros.planners.steering.messages.pool import plan_in
from dcs_ros.planners.steering.neighbours.silence import Neighbourhood
from dcs_ros.planners.steering.tables import Batch
from dcs_ros.scenario import Scenario


class Senses:
    """The knowledge of each drone of a batch, by its place. There is none if they sense no obstacles."""

    def __init__(self, scenario: Scenario, members: Sequence[int]) -> None:
        self._scenario = scenario
        self._members = members
        drones = [scenario.drones[index] for index in members]
        self.knowledge = [Knowledge(scenario, drone) for drone in drones if drone.perception]
        sensor = drones[0].perception
        self._padding = sensor.cloud.padding if sensor and sensor.cloud else 0.0
        self._written: dict[int, Sensed] = {}
        self._surprises: dict[int, tuple[int, str]] = {}  # each with the drone's ``cleared_step`` at the time

    def update(
        self, step: int, positions: Matrix, batch: Batch, neighbourhood: Callable[[int], Neighbourhood]
    ) -> None:
        """Begin a step. A drone whose position is NaN is taken to be where it last was."""
        drones = batch.drones
        positions = np.where(np.isfinite(positions), positions, drones["position"])
        for i, knowledge in enumerate(self.knowledge):
            knowledge.update(step, positions[i], partial(self._teammates, neighbourhood, i, step))
            nearest, drones["sight"][i] = knowledge.nearest(batch.plans.sensed.shape[1])
            drones["viewpoint"][i] = knowledge.viewpoint
            if nearest is not self._written.get(i):
                self._written[i] = batch.plans.sensed[i, : len(nearest)] = nearest
                drones["sensed"][i] = len(nearest)

    def surprise(self, i: int, cleared_step: int, number: int) -> str | None:
        """For a drone with no certified plan, describe the obstacle whose appearance was the cause, if any.

        It is the cause if it stands in the way, as obstacle ``number``, and the drone has had no such plan
        since it learned of it.
        """
        if self.knowledge and self._surprises.get(i, (None,))[0] != cleared_step:
            obstacles = self._written[i]
            since = obstacles["since"][(obstacles["number"] == number) & (obstacles["since"] > cleared_step)]
            if not len(since):
                return None
            name = self.knowledge[i].name(number)
            time = since.min() * self._scenario.dt
            detail = f"{name} first appeared at {time:g} s, too near to keep clear of"
            self._surprises[i] = cleared_step, detail
        return self._surprises[i][1] if self.knowledge else None

    def _teammates(self, neighbourhood: Callable[[int], Neighbourhood], i: int, step: int) -> Sensed:
        """A box round each neighbour, with room for its travel since it was heard.

        Before its first step a drone has heard nobody, and takes the others to be at their starts.
        """
        if i in self._written:
            around = neighbourhood(i)
            others = list(around.known)
            places = [each.place for each in around.known.values()]
            ahead = [
                plan_in(around.pool.messages, each.message).position(step + 1)
                for each in around.known.values()
            ]
        else:
            others = [index for index in range(len(self._scenario.drones)) if index != self._members[i]]
            places = ahead = list(self._scenario.starts[others])
        boxes = blank(SensedObstacle, len(others))
        boxes["center"] = np.reshape(places, (-1, 3))
        boxes["half_size"] = np.abs(np.reshape(ahead, (-1, 3)) - boxes["center"])
        boxes["radius"] = self._scenario.radii[others] + self._padding
        return boxes
