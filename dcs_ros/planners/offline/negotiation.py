"""One drone's side of consensus ADMM on a whole plan."""

from collections.abc import Callable, Mapping

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.geometry.planes import Pair, facing_normals
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.offline.prices import NEAR, SPARE, TOLERANCE, Prices
from dcs_ros.planners.plane_admm import Consensus
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.rows import Rows, join

PENALTY = 1.5  # ρ for a pair, over the stiffness of the drones' own costs
SLOP = 0.3  # the error allowed in a round's solve, as a share of the residual
MOST_SLOP = 0.01  # m; the first rounds choose the sides on which drones pass, so may not be too rough
STALL_ROUNDS = 10  # in which a pair's residual must halve, or its ρ doubles
STIFFEST = 16.0  # times PENALTY

Solve = Callable[[Rows, float], tuple[Policy, ...]]


class _Link(Consensus):
    """A pair that leans on hard limits is stiffer than its costs say, and its price would climb for ever at
    the first ρ. Both ends see the same primal residual, so they raise ρ together without a word."""

    def __init__(self, pair: Pair, horizon: int) -> None:
        super().__init__(pair, horizon)
        self.penalty = PENALTY
        self._history: list[float] = []

    def adapt(self) -> None:
        self._history.append(self.primal)
        lately = self._history[-STALL_ROUNDS:]
        stalled = len(lately) == STALL_ROUNDS and min(lately) > max(max(lately) / 2, TOLERANCE)
        if stalled and self.penalty < STIFFEST * PENALTY:
            self.penalty, self.prices, self._history = 2 * self.penalty, self.prices / 2, []


class Negotiator:
    """A drone solves again only while a residual of its own is above the tolerance, and is silent otherwise.

    A neighbour's new tube wakes it. Planning is over when nobody has anything to say, which takes no
    coordinator to decide.
    """

    def __init__(self, member: Member, index: int, solve: Solve, compliance: Vector) -> None:
        self.member, self._index, self._solve, self._compliance = member, index, solve, compliance
        (self.policy,) = solve(member.constraints.limits, 0.0)
        direct = member.tube(self.policy)
        self.tube = direct._replace(mean=member.detour(direct.mean))
        self.primal = self.dual = self._slop = 0.0
        self._guessing = not np.array_equal(self.tube.mean, direct.mean)
        self._links: dict[int, _Link] = {}
        self._obstacles = member.constraints.obstacles(self.tube.mean)
        self._prices = Prices(self._obstacles.size)
        self._yielded = False

    def round(self, tubes: Mapping[int, Tube]) -> Tube | None:
        """Take the neighbours' latest tubes; return this drone's new one, or None if it stands."""
        scenario = self.member.scenario
        for other, tube in tubes.items():
            if other not in self._links:
                self._links[other] = _Link(pair_of(scenario, self._index, other), scenario.horizon)
            link = self._links[other]
            link.update(self.tube, tube, 0, facing_normals(self.tube, tube, link.pair, 0, 0.0), SPARE)
            link.adapt()
        self._links = {other: self._links[other] for other in tubes}
        residuals = [(link.primal, link.dual) for link in self._links.values()]
        self.primal, self.dual = map(max, zip(*residuals, self._update_obstacles(), strict=True))
        if max(self.primal, self.dual, self._slop) < TOLERANCE and not self._guessing:
            return None
        self._slop = min(SLOP * max(self.primal, self.dual), MOST_SLOP)
        self.policy = self._solve_within(self._soft_rows(), self._slop)
        self.tube, self._guessing, self._yielded = self.member.tube(self.policy), False, True
        return self.tube

    def certify(self) -> Policy:
        """The last solve, with this drone's halves as hard constraints."""
        if not self._yielded:
            return self.policy
        halves = self.member.constraints.halves((other, link.planes) for other, link in self._links.items())
        return self._solve_within(join([halves, self._obstacles]), 0.0)

    def worst(self) -> str:
        """The constraint that is furthest from agreement."""
        prices = {
            self.member.constraints.drone_source(other): link.prices.max()
            for other, link in self._links.items()
        }
        if self._prices.values.any():
            prices[self._obstacles.source[self._prices.values.argmax()]] = self._prices.values.max()
        return self.member.constraints.name(max(prices, key=lambda source: prices[source]))

    def _update_obstacles(self) -> tuple[float, float]:
        before, self._obstacles = self._obstacles, self.member.constraints.obstacles(self.tube.mean)
        if self._guessing or not before.size:
            return 0.0, 0.0
        return self._prices.update(
            *(self.member.room(rows, self.policy) for rows in (self._obstacles, before))
        )

    def _soft_rows(self) -> Rows:
        halves = self.member.constraints.halves(
            (other, link.targets(SPARE)) for other, link in self._links.items()
        )
        penalties = np.repeat(
            [link.penalty for link in self._links.values()], 2 * self.member.scenario.horizon - 1
        )
        halves = halves._replace(compliance=self._compliance[halves.step] / penalties)
        return join([halves, self._prices.soften(self._obstacles, self._compliance)])

    def _solve_within(self, rows: Rows, slop: float) -> Policy:
        """Solve with the rows that are near, and again with more whenever the answer breaks one left out."""
        member = self.member
        used = (member.room(rows, self.policy) < NEAR) | self._guessing
        while True:
            (policy,) = self._solve(
                join([member.constraints.limits, rows.select(np.flatnonzero(used))]), slop
            )
            room = member.room(rows, policy)
            if (room[~used] >= 0).all():
                return policy
            used |= room < NEAR
