"""One drone's problem for one step: ADMM's local solves, and the hard solve that certifies a plan."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.base import FlightPlan
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.steering.neighbour import SPARE, Neighbour
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.steering.receding import Attempt, Gains, RecedingSteering
from dcs_ros.steering.rows import Rows, join

PENALTY = 5.0  # ρ, in the scaled cost of RecedingSteering
# A drone that is parked or giving way feels each price this many times more, and so it moves first.
DEFERENCE = 6.0


class LocalProblem:
    def __init__(self, scenario: Scenario, drone: Drone, constraints: Constraints) -> None:
        self._constraints, self._limits = constraints, constraints.limits
        self._steering = RecedingSteering(
            system_of(drone), self._limits, scenario.dimension, scenario.horizon, scenario.dt
        )
        self._limits_per_step = len(drone.limits.names)
        self._limit_multipliers = np.zeros(self._limits.size)

    def stop(self, state: Vector, here: Matrix, required: Sequence[Rows]) -> Attempt:
        """A plan to come to rest at ``here``."""
        rows = join([self._limits, *required])
        return self._steering.solve(state, here, self._steering.tight_gains, rows, np.zeros(rows.size))

    def pose(self, steps: int, start: Vector, reference: Matrix, fixed: Sequence[Rows], defers: bool) -> None:
        """Move on by ``steps``, warm-started, and fix all that no round changes."""
        self._steering.shift(steps)
        self._limit_multipliers = np.roll(self._limit_multipliers, -steps * self._limits_per_step)
        self._start, self._reference, self._gains = start, reference, self._steering.best_gains()
        self._own_rows = join([self._limits, *fixed])
        self._penalty = PENALTY * (DEFERENCE if defers else 1)

    def wish(self, near: Sequence[Neighbour]) -> Attempt:
        """ADMM's step 1, in which the neighbours are only penalties."""
        return self._solve(self._gains, [], near)

    def certify(
        self,
        near: Sequence[Neighbour],
        required: Sequence[Rows],
        candidates: Rows,
        flown: FlightPlan,
        age: int,
    ) -> tuple[Attempt, bool]:
        """The best plan that keeps the ``required`` rows, or else the least violating; and if it keeps the
        ``candidates`` too.

        New gains can ask for margins that are not there. So the gains of the ``flown`` plan, which is ``age``
        steps old, are tried next, and then the stiffest.
        """
        steering = self._steering
        attempt = self._solve(self._gains, [*required, candidates], near)
        candidates_kept = attempt.holds
        if not attempt.holds and candidates.size:
            attempt = self._solve(self._gains, required, near)
        steering.learn(attempt)
        if attempt.holds:
            return attempt, candidates_kept
        for gains in (steering.continued(flown.feedback[age:], flown.hold_gain), steering.tight_gains):
            other = self._solve(gains, required, near)
            if other.holds:
                return other, False
            attempt = min(attempt, other, key=lambda each: each.strain)
        return attempt, False

    def why_not(self, attempt: Attempt) -> str:
        if attempt.broken is None:
            return "no plan comes to rest within the horizon"
        name = self._constraints.name(attempt.rows.source[attempt.broken])
        return f"no plan keeps {name}, {attempt.rows.step[attempt.broken]} steps ahead"

    def hindrance(self, attempt: Attempt) -> str:
        """The constraint that pushed hardest on a plan."""
        if not attempt.multipliers.any():
            return "its own cost, which pulls too weakly"
        return self._constraints.name(int(np.bincount(attempt.rows.source, attempt.multipliers).argmax()))

    def _solve(self, gains: Gains, hard: Sequence[Rows], near: Sequence[Neighbour]) -> Attempt:
        penalties = self._constraints.halves((each.index, each.consensus.targets(SPARE)) for each in near)
        penalties.compliance[:] = 1 / self._penalty
        rows = join([self._own_rows, *hard, penalties])
        between = np.zeros(rows.size - self._limits.size - penalties.size)
        prices = (self._penalty * each.consensus.prices.ravel()[1:] for each in near)
        guess = np.concatenate([self._limit_multipliers, between, *prices])
        attempt = self._steering.solve(self._start, self._reference, gains, rows, guess)
        if attempt.holds:
            self._limit_multipliers = attempt.multipliers[: self._limits.size]
        return attempt
