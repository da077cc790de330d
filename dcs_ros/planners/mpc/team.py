"""The whole team's control problem (14) to (18) as one nonlinear programme, built once."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import casadi
import numpy as np
from scipy import sparse

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.ipopt import Ipopt
from dcs_ros.distributed.status import Status
from dcs_ros.planners.mpc.course import Course
from dcs_ros.planners.mpc.dynamics import defects
from dcs_ros.planners.mpc.horizon import Horizon
from dcs_ros.planners.mpc.spacing import Spacing
from dcs_ros.scenario import Scenario

TOLERANCE = 0.1
FEASIBILITY = 1e-3
MAX_ITERATIONS = 300


class TeamLayout:
    """The team's vector θ: each drone's stages in turn, in units that make all entries comparable."""

    def __init__(self, horizons: Sequence[Horizon]) -> None:
        self._horizons = horizons
        self.units = np.concatenate([np.tile(each.units, each.steps) for each in horizons])
        ends = np.cumsum([0, *(each.steps * len(each.units) for each in horizons)]).tolist()
        self.blocks = [slice(*pair) for pair in pairwise(ends)]

    def pack(self, courses: Sequence[Course]) -> Vector:
        return np.asarray(self.units * np.concatenate([course.stages.ravel() for course in courses]))

    def stages(self, team: Vector, index: int) -> Matrix:
        block = self.blocks[index]
        return np.asarray(team[block] / self.units[block]).reshape(self._horizons[index].steps, -1)


class TeamProgramme:
    """Minimises the costs of the ``costed`` drones plus weight ‖θ − centre‖².

    It keeps every drone's dynamics and limits, and the distance between each of those and each other drone.
    """

    def __init__(
        self,
        scenario: Scenario,
        horizons: Sequence[Horizon],
        costed: Collection[int],
        time_limit: float | None,
    ) -> None:
        self._horizons = horizons
        self._spacing = Spacing(scenario, horizons)
        self.layout = TeamLayout(horizons)
        self.size = len(self.layout.units)
        count = len(horizons)
        self._pairs = [(i, j) for j in range(count) for i in range(j) if i in costed or j in costed]
        unscale = sparse.diags(1 / self.layout.units)
        weights = [each.weight * (i in costed) for i, each in enumerate(horizons)]
        self._weight = (unscale @ sparse.block_diag(weights) @ unscale).tocsc()
        self._weight.eliminate_zeros()

        # A limit on one variable is a bound, which costs IPOPT far less than a constraint.
        limits = (sparse.block_diag([each.limits for each in horizons]) @ unscale).tocsr()
        limits.eliminate_zeros()
        self._single = limits.getnnz(axis=1) == 1
        self._bounded = limits[self._single]
        owners = np.repeat(np.arange(count), [each.limits.shape[0] for each in horizons])
        moved = np.repeat(np.arange(count), [each.steps * each.model.states for each in horizons])
        self._row_owners = np.r_[moved, owners[~self._single]]
        self._defects = len(moved)
        self._solver = self._build(limits[~self._single], scenario.scale[: scenario.dimension], time_limit)

    def _build(self, limits: sparse.csr_matrix, scale: Vector, time_limit: float | None) -> Ipopt:
        symbol = casadi.MX.sym
        horizons = self._horizons
        team, centre, reference = (symbol(name, self.size) for name in ("team", "centre", "reference"))
        starts = [symbol("start", each.model.states) for each in horizons]
        weight = symbol("weight")
        motions = []
        paths = []
        for horizon, block, start in zip(horizons, self.layout.blocks, starts, strict=True):
            motions.append(defects(horizon, start, team[block]))
            metres = scale / horizon.units[horizon.points[0]]
            places = (block.start + horizon.points).ravel().tolist()
            paths.append(casadi.diag(metres) @ casadi.reshape(team[places], len(scale), -1))
        closeness = [-casadi.sum1((paths[i] - paths[j]) ** 2).T for i, j in self._pairs]
        others = casadi.vertcat(casadi.DM(limits.tocsc()) @ team, *closeness)
        constraints = casadi.vertcat(*(motion.value for motion in motions), others)
        jacobian = casadi.vertcat(
            casadi.diagcat(*(each.jacobian for each in motions)), casadi.jacobian(others, team)
        )
        cost = casadi.bilin(casadi.DM(self._weight), team - reference) + weight * casadi.sumsqr(team - centre)

        # The Hessian leaves out the curvature of the dynamics, as in Gauss-Newton. That moves no optimum.
        share = symbol("share")
        multipliers = symbol("multipliers", constraints.numel())
        lagrangian = share * cost + casadi.dot(multipliers[self._defects :, 0], others)
        hessian = casadi.triu(casadi.hessian(lagrangian, team)[0])
        parameters = casadi.vertcat(*starts, reference, centre, weight)
        return Ipopt(
            {"x": team, "p": parameters, "f": cost, "g": constraints},
            tolerance=TOLERANCE,
            feasibility=FEASIBILITY,
            max_iterations=MAX_ITERATIONS,
            time_limit=time_limit,
            derivatives={
                "jac_g": casadi.Function("jac_g", [team, parameters], [constraints, jacobian]),
                "hess_lag": casadi.Function("hess_lag", [team, parameters, share, multipliers], [hessian]),
            },
        )

    def set_step(self, guesses: Sequence[Course], targets: dict[int, Matrix], fixed: Collection[int]) -> None:
        """Set one step's data. Each drone starts where its guess does; the ``fixed`` ones fly theirs."""
        horizons = self._horizons
        layout = self.layout
        allowed = np.concatenate([h.limit_bounds(guess) for h, guess in zip(horizons, guesses, strict=True)])
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        entries = self._bounded.indices
        sizes = self._bounded.data
        np.minimum.at(upper, entries[sizes > 0], (allowed[self._single] / sizes)[sizes > 0])
        np.maximum.at(lower, entries[sizes < 0], (allowed[self._single] / sizes)[sizes < 0])
        reference = np.zeros(self.size)
        packed = layout.pack(guesses)
        for index, (horizon, block) in enumerate(zip(horizons, layout.blocks, strict=True)):
            lower[block][horizon.resting] = upper[block][horizon.resting] = 0
            if index in fixed:
                lower[block] = upper[block] = packed[block]
            elif index in targets:
                reference[block] = horizon.reference(targets[index]) * layout.units[block]

        tracks = [horizon.track(guess) for horizon, guess in zip(horizons, guesses, strict=True)]
        closeness = [
            np.where(
                i in fixed and j in fixed, np.inf, -(self._spacing.radii(i, j, tracks[i], tracks[j]) ** 2)
            )
            for i, j in self._pairs
        ]
        free = np.isin(self._row_owners, list(fixed))
        most = np.where(free, np.inf, np.r_[np.zeros(self._defects), allowed[~self._single]])
        most = np.concatenate([most, *closeness])
        least = np.full(len(most), -np.inf)
        least[: self._defects] = -most[: self._defects]
        self._bounds = {"lbx": lower, "ubx": upper, "lbg": least, "ubg": most}
        self._data = np.concatenate([*(guess.states[0] for guess in guesses), reference])

    def minimise(self, centre: Vector, weight: float, guess: Vector) -> tuple[Status, Vector]:
        return self._solver.solve(guess, np.r_[self._data, centre, weight], **self._bounds)
