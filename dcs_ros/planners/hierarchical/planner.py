"""One drone's step: plan round the neighbours' predictions, and fly the plan unless another has priority.

A proposal keeps clear of every plan now flown, so only two proposals can clash. The drone whose plan is older
has priority. The other plans again if a round is left, and otherwise flies on with the plan that it has.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.hierarchical import Solution
from dcs_ros.planners.hierarchical.local import LocalSolver
from dcs_ros.planners.hierarchical.messages import PredictionMessage
from dcs_ros.planners.mpc.course import Course, Track
from dcs_ros.planners.mpc.planner import PredictivePlanner
from dcs_ros.planners.mpc.spacing import ALLOWANCE
from dcs_ros.scenario import Scenario


class HierarchicalPlanner(PredictivePlanner[PredictionMessage]):
    """Plans for one drone by hierarchical ADMM, with IPOPT for the z-step."""

    method = "hierarchical"
    message_type = PredictionMessage
    needs_everyone = False
    barrier: ClassVar[bool] = False

    def __init__(self, scenario: Scenario, index: int) -> None:
        super().__init__(scenario, index)
        self._options = scenario.planner.hierarchical
        self._local = LocalSolver(scenario, self._horizon, barrier=self.barrier)
        self._range = (scenario.network.range if self._options.keep_in_range else None) or np.inf
        self.solutions: list[Solution] = []  # of the latest step that had rounds

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        super().check(scenario)
        reach = scenario.network.range
        if not (reach and scenario.planner.hierarchical.keep_in_range):
            return
        starts, goals = (np.linalg.norm(p[:, None] - p, axis=2) for p in (scenario.starts, scenario.goals))
        for i, j in np.argwhere((starts <= reach) & (goals > reach)):
            raise scenario.error(
                ("network", "range"),
                f"{cls.method} keeps neighbours within range, but {scenario.drones[i].name} and "
                f"{scenario.drones[j].name} end {goals[i, j]:.3g} m apart. Raise it, or set "
                "planner.hierarchical.keep_in_range to false.",
            )

    def _work(self) -> None:
        if not self._round:
            self.solutions = []
            self._propose(list(self._tracks.items()))
        elif self._must_yield():
            self._propose([*self._tracks.items(), *self._rivals()])

    def _conclude(self) -> None:
        if self._must_yield():
            self._proposal = None

    def _propose(self, tracks: list[tuple[int, Track]]) -> None:
        guess = self._guess
        T = self._scenario.horizon
        own = self._horizon.track(guess)
        centres = np.zeros((T, len(tracks), 3))
        nearest, farthest = np.zeros((2, T, len(tracks)))
        for column, (j, track) in enumerate(tracks):
            if self._options.neighbours == "positions":
                here = self._heard[j].position if j in self._heard else track.positions[0]
                track = Track(track.step, np.tile(here, (T + 1, 1)))
            centres[:, column] = track.starting_at(guess.step)[1:]
            nearest[:, column] = self._spacing.radii(self._index, j, own, track)
            farthest[:, column] = self._leash(j, own, track) if self._range < np.inf else np.inf
        self.solutions += self._local.solve(
            guess, self._targets, centres, nearest, np.maximum(farthest, nearest + ALLOWANCE)
        )
        solution = self.solutions[-1]
        self._residuals = solution.slack_norms[-1], 0.0
        stages = solution.decision.reshape(T, -1)
        solved = self._succeeded(solution.status)
        self._proposal = Course.from_stages(guess.step, guess.states[0], stages) if solved else None

    def _reach(self, j: int, other: Track) -> Vector:
        """How far [m] a new plan may be from ``other`` at steps 1 to T, with the margin for noise."""
        margin = self._spacing.margin(self._index, j, (0, self._step + 1 - other.step))
        return np.asarray(self._range - margin[1:] / self._scenario.scale.min())

    def _apart(self, own: Track, other: Track) -> Vector:
        return np.asarray(np.linalg.norm(own.positions - other.starting_at(own.step), axis=1)[1:])

    def _leash(self, j: int, own: Track, other: Track) -> Vector:
        """Return the greatest distance [m] from ``other`` to ask of the solver, to stay in radio range."""
        reach = self._reach(j, other) - ALLOWANCE
        return np.asarray(reach + np.maximum(self._apart(own, other) - reach, 0) * self._horizon.lenience[1:])

    def _rivals(self) -> list[tuple[int, Track]]:
        """Return this step's proposals that have priority over this drone's."""
        rank = self._track.step, self._index
        return [
            (j, message.proposal)
            for j, message in self._present().items()
            if message.proposal and message.step == self._step and (message.committed.step, j) < rank
        ]

    def _must_yield(self) -> bool:
        """Whether a rival leaves the proposal too little room, and less than the present plan would have."""
        if self._proposal is None or self._options.neighbours == "positions":
            return False
        new, old = self._horizon.track(self._proposal), self._horizon.track(self._guess)
        for j, rival in self._rivals():
            short = (room := self._room(j, new, rival)) < 0
            if short.any() and (room < self._room(j, old, rival) - 1e-3)[short].any():
                return True
        return False

    def _room(self, j: int, own: Track, other: Track) -> Vector:
        """Return the room [m] within each bound on the distance to drone ``j``."""
        spare = self._spacing.spare(self._index, j, own, other, own.step)
        return (
            np.r_[spare, self._reach(j, other) - self._apart(own, other)] if self._range < np.inf else spare
        )

    def _message(self, number: int) -> PredictionMessage:
        proposal = self._horizon.track(self._proposal) if self._proposal and number < self.rounds else None
        return PredictionMessage(*self._header(number), proposal)

    def _faults_in(self, message: PredictionMessage) -> Iterator[str | None]:
        if message.proposal:
            yield self._track_fault(message.proposal)


class HierarchicalBarrierPlanner(HierarchicalPlanner):
    """Plans as ``HierarchicalPlanner`` does, with the logarithmic barrier for the z-step."""

    method = "hierarchical-barrier"
    barrier = True
