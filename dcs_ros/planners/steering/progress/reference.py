"""The reference of each drone of a batch, from its guidance, and changed to lead round lost drones."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import State
from dcs_ros.planners.guidance.crowd import flow
from dcs_ros.planners.guidance.guide import Guide
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.guidance.space.free_space import has_map
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.navigator import Navigator, against_overshoot, straight_reference
from dcs_ros.planners.perception.knowledge import Knowledge
from dcs_ros.planners.steering.neighbours.keep_out import keep_out_box
from dcs_ros.planners.steering.neighbours.silence import Neighbourhood
from dcs_ros.planners.steering.tables import Batch
from dcs_ros.planners.tracking.passing import make_way, sidestep
from dcs_ros.planners.tracking.preview import Preview
from dcs_ros.scenario import Scenario
from dcs_ros.solvers.receding.regulator import Regulator

FAST = 30.0  # goal tolerances in a second, from which speed a drone could overshoot by one
_NO_BOXES = np.zeros((0, 6))


class References:
    """The drones' goals and routes, by their places in the batch.

    A drone has a guide only among obstacles, in a passage, or if it senses obstacles. Otherwise it has a
    navigator only if it does more than fly straight at its first goal.
    """

    def __init__(
        self, scenario: Scenario, members: Sequence[int], knowledge: Sequence[Knowledge], regulator: Regulator
    ) -> None:
        self._scenario = scenario
        self._regulator = regulator
        self._drones = [scenario.drones[index] for index in members]
        self._needs = team_needs(scenario)[members[0]]
        height = np.ptp(self._drones[0].limits.workspace[:, 2]) * scenario.scale[2]
        self._planar = bool(scenario.dimension < 3 or height < self._needs.pitch)
        self._held = np.zeros(len(members))
        self.goals = scenario.goals[list(members)]
        self.findings: dict[int, tuple[State, str]] = {}  # what guidance has to report
        self._guides = {
            i: Guide(scenario, index, knowledge[i] if knowledge else None)
            for i, index in enumerate(members)
            if knowledge or has_map(scenario)
        }
        self._navigators = {i: guide.navigator for i, guide in self._guides.items()} or {
            i: Navigator(scenario, drone)
            for i, drone in enumerate(self._drones)
            if drone.waypoints or drone.reference
        }
        self._preview: Preview | None = None
        if any(drone.reference for drone in self._drones):
            self._make_preview()

    def set_goal(self, i: int, position: Vector) -> None:
        self._navigator(i).set_goal(position)
        self.goals[i] = position

    def follow(self, i: int, reference: Reference) -> None:
        self._make_preview()
        self._navigator(i).follow(reference)
        self.goals[i] = reference.positions[-1]

    def final(self, i: int) -> bool:
        """Whether the drone's present target is its goal."""
        return i not in self._navigators or self._navigators[i].final

    def hear(self, i: int, message: GuidanceMessage) -> str | None:
        """Give the drone a message, or return why it cannot be used."""
        group = self._guides[i].group if self._guides else None
        return group.hear(message) if group else "a message of another method"

    def speak(self, positions: Matrix) -> list[GuidanceMessage]:
        """Let each leader search, and return the messages of drones at these measured positions."""
        return [message for i, guide in self._guides.items() if (message := guide.speak(positions[i]))]

    def draw(
        self, step: int, batch: Batch, plans: Array, neighbourhood: Callable[[int], Neighbourhood]
    ) -> None:
        """Replace each reference, which holds the flown plan from ``step`` on, by the positions that the next
        plan should follow. ``plans`` has the means of the message table.
        """
        references = batch.plans.reference
        drones = batch.drones
        paths = batch.plans.reference.copy()
        troubled = np.flatnonzero(batch.summaries["troubled"]).tolist()
        references[:], drones["remaining"] = straight_reference(self.goals, paths, self._needs.lead)
        ordered = np.zeros(len(drones), bool)
        self.findings.clear()
        for i, navigator in self._navigators.items():
            if guide := self._guides.get(i):
                lost = _lost_boxes(neighbourhood(i)) if i in troubled else _NO_BOXES
                references[i] = guide.reference(step - 1, paths[i], partial(_places, neighbourhood, i), lost)
                drones["changed_target"][i] |= guide.guided
                ordered[i] = guide.guided
                if guide.finding:
                    self.findings[i] = guide.finding
            else:
                references[i] = navigator.reference(step, paths[i])
            drones["remaining"][i] = navigator.remaining
            drones["tracking"][i] = navigator.tracking and not ordered[i]
            drones["changed_target"][i] |= navigator.changed_target
        remaining = np.where(ordered, 0.0, drones["remaining"])
        self._keep_flowing(batch, plans, paths, remaining)
        if self._needs.speed > FAST * (tolerance := self._scenario.goal_tolerance):
            remaining[drones["tracking"]] = 0.0
            references += against_overshoot(self.goals, paths, remaining, tolerance)[:, None]
        for i in troubled:
            references[i] = neighbourhood(i).steer(paths[i], references[i], self._drones[i].limits.workspace)
        if self._preview:
            self._track(self._preview, step, batch, plans, paths)

    def _track(self, preview: Preview, step: int, batch: Batch, plans: Array, paths: Array) -> None:
        """Let the drones that are tracking pass each other, and add the motion to their references."""
        scenario = self._scenario
        pitch = self._needs.pitch
        neighbours = batch.table.neighbours
        in_the_way = _heard(batch) & neighbours["has_dual"]
        spans = scenario.dt * np.arange(1.0, preview.past + 1)
        for i in np.flatnonzero(batch.drones["tracking"]).tolist():
            navigator = self._navigators[i]
            reference = batch.plans.reference[i]
            if batch.drones["penalised"][i] and not navigator.detouring:
                reference += sidestep(paths[i], reference, preview.following, pitch)
                reference += make_way(
                    paths[i], plans[neighbours["message"][i, in_the_way[i]], 0], scenario.scale, pitch
                )
            assert navigator.given
            bends = navigator.given.bends(step * scenario.dt, spans)
            preview(batch.plans.start[i], reference, bends, batch.plans.motion_forces[i])

    def _navigator(self, i: int) -> Navigator:
        if i not in self._navigators:
            self._navigators[i] = Navigator(self._scenario, self._drones[i])
        return self._navigators[i]

    def _make_preview(self) -> None:
        self._preview = self._preview or Preview(
            self._scenario, self._drones[0], self._regulator, self._needs.lead
        )

    def _keep_flowing(self, batch: Batch, plans: Array, paths: Array, remaining: Vector) -> None:
        scenario = self._scenario
        rows = np.ascontiguousarray(batch.table.neighbours["message"])
        dt = float(scenario.dt)
        references = batch.plans.reference
        flow(
            self._needs,
            self._planar,
            self._drones[0].limits.workspace,
            dt,
            tuple(scenario.scale),
            paths,
            references,
            remaining,
            _heard(batch),
            rows,
            plans,
            self._held,
        )


def _heard(batch: Batch) -> Mask:
    """Which slots hold a neighbour that is near."""
    neighbours = batch.table.neighbours
    return np.asarray((batch.table.indices != NONE) & neighbours["near"] & ~neighbours["out_of_range"])


def _places(neighbourhood: Callable[[int], Neighbourhood], i: int) -> Matrix:
    return np.reshape([each.place for each in neighbourhood(i).known.values() if not each.lost], (-1, 3))


def _lost_boxes(around: Neighbourhood) -> Matrix:
    """The centre and the half size of each box that a lost neighbour may fill."""
    boxes = []
    for lost in (each for each in around.known.values() if each.lost):
        center, half = keep_out_box(around.params, around.drone, lost, around.pool.messages)
        boxes.append([*center, *np.add(half, lost.radius)])
    return np.reshape(boxes, (-1, 6))
