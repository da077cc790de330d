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
DYNAMICS_WEIGHT, LIMIT_WEIGHT, RELIEF = 1000.0, 2.0, 10.0
# In these units the final tolerance leaves a step of the dynamics off by 0.05 mm at a position weight of 1.
SETTINGS = Settings(
    first_tolerances=(10.0, 1.0, 1.0),
    final_tolerances=(1.0, 0.05, 0.05),
    first_barrier=1e-2,
    final_barrier=2e-3,
    max_iterations=200,
)


class LocalSolver:
    def __init__(self, scenario: Scenario, horizon: Horizon, *, barrier: bool) -> None:
        options = scenario.planner.hierarchical
        self._horizon, self._euler = horizon, options.discretisation == "euler"
        self._scale = scenario.scale[: scenario.dimension]
        self._solver = Solver(replace(SETTINGS, time_limit=options.time_limit), barrier=barrier)
        units, n = np.tile(horizon.units, horizon.steps), horizon.model.states
        self._state_weights = DYNAMICS_WEIGHT * horizon.units[-n:]
        self._rest = sparse.diags(DYNAMICS_WEIGHT * units, format="csr")[horizon.resting]
        G = self._dynamics(horizon.hovering(0, np.zeros(n)))[0]
        rows = horizon.limits.toarray()
        responses = splu((2 * horizon.weight + G.T @ G).tocsc()).solve(rows.T)
        self._give = np.sqrt(np.einsum("ra,ar->r", rows, responses))  # how far a unit of cost moves each row
        self._last: tuple[int, Array, Array] | None = None

    def solve(
        self, guess: Course, targets: Matrix, centres: Array, nearest: Matrix, farthest: Matrix
    ) -> Solution:
        """``centres`` holds the neighbours' positions, by step from 1 to T and then by neighbour."""
        horizon = self._horizon
        distances = Distances(
            horizon.points, centres[..., : len(self._scale)], nearest, farthest, self._scale
        )
        start, bounds = guess.stages.ravel(), horizon.limit_bounds(guess)
        weights = LIMIT_WEIGHT / (self._give + RELIEF * np.maximum(bounds - horizon.limits @ start, 0))
        limits = horizon.limits.copy(), weights * bounds
        limits[0].data *= np.repeat(weights, np.diff(horizon.limits.indptr))
        problem = Problem(
            horizon.weight,
            horizon.reference(targets),
            distances,
            equalities=self._dynamics(guess),
            inequalities=limits if len(bounds) else None,
        )
        solution = self._solver.solve(problem, start, self._multipliers(guess.step, weights))
        self._last = (guess.step, solution.multipliers, weights) if solution.status is Status.SOLVED else None
        return solution

    def _dynamics(self, guess: Course) -> tuple[sparse.csr_matrix, Array]:
        """Gz = g: x_{k+1} = A x_k + B u_k, and rest at the end. A quadrotor's A and B are those of (55)."""
        model, T, start = self._horizon.model, self._horizon.steps, guess.states[0]
        A, B = (
            model.frozen_at(start, euler=self._euler)
            if isinstance(model, QuadrotorModel)
            else (model.A, model.B)
        )
        weights = self._state_weights[:, None]
        own, previous = weights * np.hstack([-B, np.eye(len(A))]), weights * np.hstack([np.zeros_like(B), -A])
        G = sparse.vstack([staged(own, previous, T), self._rest], "csr")
        return G, np.pad(self._state_weights * (A @ start), (0, G.shape[0] - len(A)))

    def _multipliers(self, step: int, weights: Array) -> Array | None:
        """The last solve's λ, moved on to ``step`` and to these weights of the limits."""
        if self._last is None:
            return None
        (then, multipliers, old_weights), T = self._last, self._horizon.steps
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
