"""One drone's side of consensus ADMM on a whole plan."""

from collections.abc import Callable, Mapping

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.geometry.consensus import Consensus
from dcs_ros.planners.geometry.planes import facing_normals
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.systems import pair_of
from dcs_ros.steering.policy import Policy
from dcs_ros.steering.rows import Rows, join

# ρ for a pair, over the stiffness of the drones' own costs. An obstacle does not give way, so can be stiffer.
PENALTY = 1.5
OBSTACLE_PENALTY = 30.0
TOLERANCE = 5e-4  # m, for both residuals
# ADMM asks for this much more room than is needed [m], so that its answer is feasible before it is exact.
SPARE = 2 * TOLERANCE
NEAR = 0.5  # m of room; with more, a plane is left out of the local problem until it is needed

Solve = Callable[[Member, Rows], Policy]


class Negotiator:
    """A drone solves again only while a residual of its own is above the tolerance, and is silent otherwise.

    A neighbour's new tube wakes it. Planning is over when nobody has anything to say, which takes no
    coordinator to decide.
    """

    def __init__(self, member: Member, index: int, solve: Solve, compliance: Vector) -> None:
        self.member, self._index, self._solve, self._compliance = member, index, solve, compliance
        self.policy = solve(member, member.constraints.limits)
        direct = member.tube(self.policy)
        self.tube = direct._replace(mean=member.detour(direct.mean))
        self.primal = self.dual = 0.0
        self._guessing = not np.array_equal(self.tube.mean, direct.mean)
        self._links: dict[int, Consensus] = {}
        self._obstacles = member.constraints.obstacles(self.tube.mean)
        self._obstacle_prices = np.zeros(self._obstacles.size)
        self._yielded = False

    def round(self, tubes: Mapping[int, Tube]) -> Tube | None:
        """Take the neighbours' latest tubes; return this drone's new one, or None if it stands."""
        scenario = self.member.scenario
        for other, tube in tubes.items():
            if other not in self._links:
                self._links[other] = Consensus(pair_of(scenario, self._index, other), scenario.horizon)
            link = self._links[other]
            link.update(self.tube, tube, 0, facing_normals(self.tube, tube, link.pair, 0, 0.0), SPARE)
        self._links = {other: self._links[other] for other in tubes}
        residuals = [(link.primal, link.dual) for link in self._links.values()]
        self.primal, self.dual = np.max([*residuals, self._update_obstacles()], axis=0)
        if max(self.primal, self.dual) < TOLERANCE and not self._guessing:
            return None
        self.policy = self._solve_within(self._soft_rows())
        self.tube, self._guessing, self._yielded = self.member.tube(self.policy), False, True
        return self.tube

    def certify(self) -> Policy:
        """The last solve, with this drone's halves as hard constraints."""
        if not self._yielded:
            return self.policy
        halves = self.member.constraints.halves((other, link.planes) for other, link in self._links.items())
        return self._solve_within(join([halves, self._obstacles]))

    def worst(self) -> str:
        """The constraint that is furthest from agreement."""
        prices = {
            self.member.constraints.drone_source(other): link.prices.max()
            for other, link in self._links.items()
        }
        if self._obstacle_prices.any():
            prices[self._obstacles.source[self._obstacle_prices.argmax()]] = self._obstacle_prices.max()
        return self.member.constraints.name(max(prices, key=lambda source: prices[source]))

    def _update_obstacles(self) -> tuple[float, float]:
        before, self._obstacles = self._obstacles, self.member.constraints.obstacles(self.tube.mean)
        if self._guessing or not before.size:
            return 0.0, 0.0
        room = self.member.room(self._obstacles, self.policy)
        prices = np.maximum(self._obstacle_prices + SPARE - room, 0)
        primal, self._obstacle_prices = np.abs(prices - self._obstacle_prices).max(), prices
        return primal, np.abs(room - self.member.room(before, self.policy))[prices > 0].max(initial=0)

    def _soft_rows(self) -> Rows:
        halves = self.member.constraints.halves(
            (other, link.targets(SPARE)) for other, link in self._links.items()
        )
        obstacles = self._obstacles._replace(bound=self._obstacles.bound - self._obstacle_prices - SPARE)
        penalised = ((halves, PENALTY), (obstacles, OBSTACLE_PENALTY))
        return join([rows._replace(compliance=self._compliance[rows.step] / rho) for rows, rho in penalised])

    def _solve_within(self, rows: Rows) -> Policy:
        """Solve with the rows that are near, and again with more whenever the answer breaks one left out."""
        member = self.member
        used = (member.room(rows, self.policy) < NEAR) | self._guessing
        while True:
            policy = self._solve(member, join([member.constraints.limits, rows.select(np.flatnonzero(used))]))
            room = member.room(rows, policy)
            if (room[~used] >= 0).all():
                return policy
            used |= room < NEAR
