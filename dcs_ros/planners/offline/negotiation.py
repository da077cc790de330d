"""One drone's side of consensus ADMM on a whole plan."""

from collections.abc import Callable

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.geometry.clearance import obstacle_table
from dcs_ros.planners.offline.avoidance import Body, Clearances, put_rows, update_clearances
from dcs_ros.planners.offline.duals import TOLERANCE
from dcs_ros.planners.offline.links import Links, Tubes, update_links
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.rows import Rows, blank_rows, join

PENALTY = 1.5  # ρ for a pair, over the stiffness of the drones' own costs
SOLVE_TOLERANCE_SHARE = 0.3  # the error allowed in a round's solve, as a share of the residual
MAX_SOLVE_TOLERANCE = 0.01  # m; the first rounds choose the passing sides, so must not be too rough
MAX_PENALTY_FACTOR = 16.0  # times PENALTY

Solve = Callable[[Rows, float], tuple[Policy, ...]]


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
        self._replanned = False
        scenario = member.scenario
        constraints = member.constraints
        self._body = Body(
            member.drone.radius, scenario.pair_quantile, scenario.dimension, constraints.drone_source(0)
        )
        obstacles = constraints.obstacles(self.tube.mean)
        times = scenario.dt * np.arange(scenario.horizon + 1.0)
        self._clearances = Clearances(
            obstacle_table(scenario.obstacles), times, obstacles, np.zeros(obstacles.size)
        )
        self._links = Links.blank({}, scenario.horizon, PENALTY)
        self._rows = join([constraints.limits, obstacles])

    def round(self, tubes: Tubes, heard: list[int]) -> bool:
        """Take the latest tubes of the drones that are ``heard``. Say whether this drone has a new one."""
        if heard != self._links.others.tolist():
            self._link_to(heard)
        self.primal_residual, self.dual_residual = map(
            max, self._update_links(tubes), self._update_obstacles()
        )
        residual = max(self.primal_residual, self.dual_residual)
        if max(residual, self._solve_tolerance) < TOLERANCE and not self._guessing:
            return False
        self._solve_tolerance = min(SOLVE_TOLERANCE_SHARE * residual, MAX_SOLVE_TOLERANCE)
        self.policy = self._solve_with(self._solve_tolerance, hard=False)
        self.tube = self.member.tube(self.policy)
        self._guessing = False
        self._replanned = True
        return True

    def certify(self) -> Policy:
        """Solve a last time, with this drone's sides of the planes as hard constraints."""
        if not self._replanned:
            return self.policy
        return self._solve_with(0.0, hard=True)

    def worst(self) -> str:
        """Name the constraint that is furthest from agreement."""
        sources = np.r_[self._body.first_drone + self._links.others, self._clearances.rows.source]
        duals = np.r_[self._links.duals.max(axis=(1, 2)), self._clearances.duals]
        return self.member.constraints.name(sources[duals.argmax()])

    def _link_to(self, heard: list[int]) -> None:
        scenario = self.member.scenario
        before = self._links
        pairs = {other: pair_of(scenario, self._index, other) for other in heard}
        self._links = Links.blank(pairs, scenario.horizon, PENALTY)
        if before.others.size:
            self._links.carry_over(before)
        count = len(heard) * (2 * scenario.horizon - 1) + self._clearances.rows.size
        constraints = self.member.constraints
        self._rows = join([constraints.limits, blank_rows(count, constraints.width)])

    def _update_links(self, tubes: Tubes) -> tuple[float, float]:
        if not self._links.others.size:
            return 0.0, 0.0
        return update_links(self._links, self.tube, tubes, MAX_PENALTY_FACTOR * PENALTY)

    def _update_obstacles(self) -> tuple[float, float]:
        if self._guessing or not self._clearances.rows.size:
            return 0.0, 0.0
        return update_clearances(self._clearances, self._body, self.tube)

    def _solve_with(self, tolerance: float, *, hard: bool) -> Policy:
        """Solve with the planes and the obstacles, as penalties unless they are ``hard``."""
        put_rows(self._links, self._clearances, self._body, self._compliance, hard, self._rows)
        (policy,) = self._solve(self._rows, tolerance)
        return policy
