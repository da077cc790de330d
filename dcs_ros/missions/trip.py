"""One order to fly somewhere, for a drone or for several, and the judgement of how it ends."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import FlightPlan, Report, State
from dcs_ros.scenario import Scenario
from dcs_ros.sim.referee import MAX_NAMED, NO_ROUTE_TIMEOUT

PATIENCE = 20.0  # s, by default
Status = Literal["arrived", "refused", "blocked", "cancelled"]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The team at one step, as the plant logs it. ``goals`` are those that the drones say they have."""

    step: int
    positions: Matrix
    goals: Matrix
    reports: Sequence[Report]
    plans: Sequence[FlightPlan | None]
    held: frozenset[int] = frozenset()  # the drones that have been told to hold


class Trip:
    """Follows some drones to their ``targets``, by index. ``status`` is None until it has ended.

    Drones with ``references`` are judged only once those have ended, and never on an ``endless`` trip.

    Progress is entering a cell of a grid that the drone has not been in on this trip. A detour that leads
    away from the goal is then progress, and circling is not. Time spent holding is not counted.
    """

    def __init__(
        self, scenario: Scenario, targets: Mapping[int, Vector], patience: float, least_time: float
    ) -> None:
        self._scenario = scenario
        self.targets = targets
        self.references: Mapping[int, Reference] = {}
        self.endless = False
        self._patience = patience
        self._least_time = least_time
        self._visited: set[tuple[int, ...]] = set()
        self._time: float | None = None
        self._flown = 0.0  # s
        self._idle = 0.0  # s without progress
        self._without_route = 0.0  # s
        self.distances: dict[int, float] = {}
        self.status: Status | None = None
        self.reason = ""

    @property
    def away(self) -> list[int]:
        """The drones that are not at their targets."""
        return [index for index, left in self.distances.items() if not left < self._scenario.goal_tolerance]

    def end(self, status: Status, reason: str = "") -> None:
        if self.status is None:
            self.status = status
            self.reason = reason

    def watch(self, team: Snapshot) -> None:
        time = team.step * self._scenario.dt
        elapsed = 0.0 if self._time is None else time - self._time
        self._time = time
        places = {**self.targets, **{i: each.at(time) for i, each in self.references.items()}}
        self.distances = {i: math.dist(team.positions[i], place) for i, place in places.items()}
        if not team.held.isdisjoint(self.targets):
            return
        deaf = [i for i, target in self.targets.items() if not np.array_equal(team.goals[i], target)]
        lagging = sorted({*self.away, *deaf})
        self._flown += elapsed
        if self.endless or any(each.covers(time) for each in self.references.values()):
            return
        self._idle = 0.0 if self._on_new_ground(team) or not lagging else self._idle + elapsed
        cut_off = any(team.reports[index].state is State.NO_ROUTE for index in lagging)
        self._without_route = self._without_route + elapsed if cut_off else 0.0
        if not lagging and self._flown >= self._least_time:
            self.end("arrived")
        elif self._idle >= self._patience or self._without_route >= NO_ROUTE_TIMEOUT:
            causes = [self._cause(index, team.reports[index], index in deaf) for index in lagging]
            more = f"; and {len(causes) - MAX_NAMED} more" if len(causes) > MAX_NAMED else ""
            self.end("blocked", f"{'; '.join(causes[:MAX_NAMED])}{more}.")

    def _on_new_ground(self, team: Snapshot) -> bool:
        size = 2 * self._scenario.goal_tolerance
        known = len(self._visited)
        for index in self.away:
            # The target is at a cell's centre, so that hovering near it does not cross into other cells.
            self._visited.add(
                (index, *np.rint((team.positions[index] - self.targets[index]) / size).tolist())
            )
        return len(self._visited) > known

    def _cause(self, index: int, report: Report, deaf: bool) -> str:
        name = self._scenario.drones[index].name
        if deaf:
            return f"{name}'s planner has not taken the goal"
        doing = ": ".join(filter(None, (report.state.value, report.detail)))
        return f"{name} is {self.distances[index]:.2f} m from its goal ({doing})"
