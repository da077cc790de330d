"""One drone's side of consensus ADMM on a whole plan."""

from collections.abc import Callable, Mapping

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.geometry.planes import Pair, facing_normals
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.offline.duals import NEAR, SPARE, TOLERANCE, RowDuals
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.plane_admm import Consensus
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.rows import Rows, join

PENALTY = 1.5  # ρ for a pair, over the stiffness of the drones' own costs
SOLVE_TOLERANCE_SHARE = 0.3  # the error allowed in a round's solve, as a share of the residual
MAX_SOLVE_TOLERANCE = 0.01  # m; the first rounds choose the passing sides, so must not be too rough
STALL_ROUNDS = 10  # in which a pair's residual must halve, or its ρ doubles
MAX_PENALTY_FACTOR = 16.0  # times PENALTY

Solve = Callable[[Rows, float], tuple[Policy, ...]]


class _Link(Consensus):
    """ADMM's state for one pair, with a penalty ρ that rises when the pair stalls.

    A pair that presses on hard limits is stiffer than its costs say, and at the first ρ its dual would climb
    for ever. Both ends see the same primal residual, so they raise ρ together without a message.
    """

    def __init__(self, pair: Pair, horizon: int) -> None:
        super().__init__(pair, horizon)
        self.penalty = PENALTY
        self._history: list[float] = []

    def adapt(self) -> None:
        """Double ρ, and halve the scaled duals to match, if the primal residual has stalled."""
        self._history.append(self.primal_residual)
        lately = self._history[-STALL_ROUNDS:]
        stalled = len(lately) == STALL_ROUNDS and min(lately) > max(max(lately) / 2, TOLERANCE)
        if stalled and self.penalty < MAX_PENALTY_FACTOR * PENALTY:
            self.penalty = 2 * self.penalty
            self.duals = self.duals / 2
            self._history = []


class Negotiator:
    """Runs one drone's rounds. It solves and sends only while one of its own residuals is above tolerance.

    A neighbour's new tube wakes it. Planning is over when no drone sends, which takes no coordinator to
    decide.
    """

    def __init__(self, member: Member, index: int, solve: Solve, compliance: Vector) -> None:
        self.member = member
        self._index = index
        self._solve = solve
        self._compliance = compliance
        (self.policy,) = solve(member.constraints.limits, 0.0)
        direct = member.tube(self.policy)
        self.tube = direct._replace(mean=member.detour(direct.mean))
        self.primal_residual = self.dual_residual = self._solve_tolerance = 0.0
        self._guessing = not np.array_equal(self.tube.mean, direct.mean)
        self._links: dict[int, _Link] = {}
        self._obstacles = member.constraints.obstacles(self.tube.mean)
        self._duals = RowDuals(self._obstacles.size)
        self._replanned = False

    def round(self, tubes: Mapping[int, Tube]) -> Tube | None:
        """Take the neighbours' latest tubes, and return this drone's new one, or None if it is unchanged."""
        scenario = self.member.scenario
        for other, tube in tubes.items():
            if other not in self._links:
                self._links[other] = _Link(pair_of(scenario, self._index, other), scenario.horizon)
            link = self._links[other]
            link.update(self.tube, tube, 0, facing_normals(self.tube, tube, link.pair, 0, 0.0), SPARE)
            link.adapt()
        self._links = {other: self._links[other] for other in tubes}
        residuals = [(link.primal_residual, link.dual_residual) for link in self._links.values()]
        self.primal_residual, self.dual_residual = map(
            max, zip(*residuals, self._update_obstacles(), strict=True)
        )
        residual = max(self.primal_residual, self.dual_residual)
        if max(residual, self._solve_tolerance) < TOLERANCE and not self._guessing:
            return None
        self._solve_tolerance = min(SOLVE_TOLERANCE_SHARE * residual, MAX_SOLVE_TOLERANCE)
        self.policy = self._solve_within(self._soft_rows(), self._solve_tolerance)
        self.tube = self.member.tube(self.policy)
        self._guessing = False
        self._replanned = True
        return self.tube

    def certify(self) -> Policy:
        """Solve a last time, with this drone's sides of the planes as hard constraints."""
        if not self._replanned:
            return self.policy
        halves = self.member.constraints.halves((other, link.planes) for other, link in self._links.items())
        return self._solve_within(join([halves, self._obstacles]), 0.0)

    def worst(self) -> str:
        """Name the constraint that is furthest from agreement."""
        duals = {
            self.member.constraints.drone_source(other): link.duals.max()
            for other, link in self._links.items()
        }
        if self._duals.values.any():
            duals[self._obstacles.source[self._duals.values.argmax()]] = self._duals.values.max()
        return self.member.constraints.name(max(duals, key=lambda source: duals[source]))

    def _update_obstacles(self) -> tuple[float, float]:
        """Linearise the obstacles about the new plan, update their duals, and return the residuals [m]."""
        before = self._obstacles
        self._obstacles = self.member.constraints.obstacles(self.tube.mean)
        if self._guessing or not before.size:
            return 0.0, 0.0
        return self._duals.update(
            *(self.member.room(rows, self.policy) for rows in (self._obstacles, before))
        )

    def _soft_rows(self) -> Rows:
        """Return the planes and the obstacles as the penalties of the augmented Lagrangian."""
        halves = self.member.constraints.halves(
            (other, link.targets(SPARE)) for other, link in self._links.items()
        )
        penalties = np.repeat(
            [link.penalty for link in self._links.values()], 2 * self.member.scenario.horizon - 1
        )
        halves = halves._replace(compliance=self._compliance[halves.step] / penalties)
        return join([halves, self._duals.soften(self._obstacles, self._compliance)])

    def _solve_within(self, rows: Rows, tolerance: float) -> Policy:
        """Solve with the rows that are near, and again with more whenever the answer breaks one left out."""
        member = self.member
        used = (member.room(rows, self.policy) < NEAR) | self._guessing
        while True:
            (policy,) = self._solve(
                join([member.constraints.limits, rows.select(np.flatnonzero(used))]), tolerance
            )
            room = member.room(rows, policy)
            if (room[~used] >= 0).all():
                return policy
            used |= room < NEAR
