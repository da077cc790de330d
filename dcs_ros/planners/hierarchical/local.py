"""One drone's control problem, put in the form (12) and solved."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcs_ros.arrays import Array, Matrix
from dcs_ros.distributed.hierarchical import Distances, Problem, Settings, Solution, Solver, Status
from dcs_ros.models.quadrotor import QuadrotorModel
from dcs_ros.planners.mpc.course import Course, shifted
from dcs_ros.planners.mpc.horizon import Horizon, staged
from dcs_ros.scenario import Scenario

# The weights of the rows of 𝒜. Heavy dynamics hold after a few iterations. A limit's row only drags on z
# while it is slack, so its weight falls with the room that the last plan left it.
DYNAMICS_WEIGHT = 1000.0
LIMIT_WEIGHT = 2.0
RELIEF = 10.0
# In these units the final tolerance leaves a step of the dynamics off by 0.05 mm at a position weight of 1.
SETTINGS = Settings(
    growth=2.0,
    shrinkage=0.5,
    first_tolerances=(100.0, 3.0, 3.0),
    final_tolerances=(3.0, 0.1, 0.05),
    first_barrier=1e-2,
    final_barrier=2e-3,
    max_iterations=100,
)
# A solve that spends its budget has usually met limits that the last plan left slack. It is then taken up
# again, with weights from where it got to.
PASSES = 5


class LocalSolver:
    """Builds one drone's problem at each step, and solves it warm-started from the last."""

    def __init__(self, scenario: Scenario, horizon: Horizon, *, barrier: bool) -> None:
        options = scenario.planner.hierarchical
        self._horizon = horizon
        self._frozen = options.model == "frozen"
        self._scale = scenario.scale[: scenario.dimension]
        self._solver = Solver(
            replace(SETTINGS, time_limit=options.time_limit and options.time_limit / PASSES), barrier=barrier
        )
        units = np.tile(horizon.units, horizon.steps)
        n = horizon.model.states
        self._state_weights = DYNAMICS_WEIGHT * horizon.units[-n:]
        self._rest = sparse.diags(DYNAMICS_WEIGHT * units, format="csr")[horizon.resting]
        G = self._dynamics(horizon.hovering(0, np.zeros(n)))[0]
        rows = horizon.limits.toarray()
        responses = splu((2 * horizon.weight + G.T @ G).tocsc()).solve(rows.T)
        self._give = np.sqrt(np.einsum("ra,ar->r", rows, responses))  # how far a unit of cost moves each row
        self._last: tuple[int, Array, Array] | None = None

    def solve(
        self, guess: Course, targets: Matrix, centres: Array, nearest: Matrix, farthest: Matrix
    ) -> list[Solution]:
        """Return the solution of each pass; the last is the answer.

        ``centres`` [m] is indexed by step from 1 to T, and then by neighbour.
        """
        horizon = self._horizon
        distances = Distances(
            horizon.points, centres[..., : len(self._scale)], nearest, farthest, self._scale
        )
        reference = horizon.reference(targets)
        dynamics = self._dynamics(guess)
        start = guess.stages.ravel()
        bounds = horizon.limit_bounds(guess)
        solutions = []
        for _ in range(PASSES):
            weights = LIMIT_WEIGHT / (self._give + RELIEF * np.maximum(bounds - horizon.limits @ start, 0))
            rows = horizon.limits.copy()
            rows.data *= np.repeat(weights, np.diff(rows.indptr))
            limits = (rows, weights * bounds) if len(bounds) else None
            problem = Problem(horizon.weight, reference, distances, equalities=dynamics, inequalities=limits)
            solutions.append(
                solution := self._solver.solve(problem, start, self._multipliers(guess.step, weights))
            )
            start = solution.decision
            self._last = (guess.step, solution.multipliers, weights)
            if solution.status not in (Status.NOT_CONVERGED, Status.TIMED_OUT):
                break
        if solution.status is not Status.SOLVED:
            self._last = None
        return solutions

    def _dynamics(self, guess: Course) -> tuple[sparse.csr_matrix, Array]:
        """Gz = g: x_{k+1} = A_k x_k + B_k u_k, and rest at the end.

        A quadrotor's matrices depend on its state: on the first, as in (55), or on those of the last plan.
        """
        model = self._horizon.model
        T = self._horizon.steps
        start = guess.states[0]
        A, B = model.A, model.B
        if isinstance(model, QuadrotorModel):
            A, B = model.frozen_at(start) if self._frozen else model.scheduled_on(guess.states)
        n, m = model.states, model.inputs
        own, previous = np.zeros((2, T, n, m + n))
        own[..., :m] = -B
        own[..., m:] = np.eye(n)
        previous[..., m:] = -A
        weights = self._state_weights[:, None]
        G = sparse.vstack([staged(weights * own, weights * previous), self._rest], "csr")
        return G, np.r_[-self._state_weights * (previous[0, :, m:] @ start), np.zeros(G.shape[0] - n)]

    def _multipliers(self, step: int, weights: Array) -> Array | None:
        """Return the last solve's λ, shifted to ``step`` and rescaled to these weights of the limits."""
        if self._last is None:
            return None
        then, multipliers, old_weights = self._last
        T = self._horizon.steps
        ends = np.cumsum([T * self._horizon.model.states, self._rest.shape[0]])
        dynamics, rest, limits = np.split(multipliers, ends)
        dynamics, limits = (
            shifted(each.reshape(T, len(each) // T), step - then).ravel()
            for each in (dynamics, limits * old_weights)
        )
        return np.r_[dynamics, rest, limits / weights]


def warm_up() -> None:
    """Solve a throwaway problem, which loads the kernels."""
    Solver().solve(Problem(np.eye(2), [1.0, 0.0], Distances([[0, 1]], np.zeros((1, 1, 2)), nearest=0.5)))
