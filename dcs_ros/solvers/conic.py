"""The reference solvers: the full disturbance-feedback programme, written in CVXPY.

With the disturbances whitened, let X_k and U_k be the responses of x_k and u_k to all of them so far. Then
Σ_k = X_k X_kᵀ, a chance constraint is a second-order cone, and the final bound is a matrix inequality. The
programme has O(T²) variables, and assumes nothing about the form of the gains.
"""

import warnings
from dataclasses import replace
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcs_ros.arrays import Matrix
from dcs_ros.errors import SetupError
from dcs_ros.solvers.interior_point.solver import solve_riccati
from dcs_ros.solvers.policy import FullPolicy
from dcs_ros.solvers.problem import Problem, Solution, System
from dcs_ros.solvers.rows import Rows


def _root(covariance: Matrix) -> Matrix:
    """L with LLᵀ = covariance, and one column for each direction that has variance, or one of zeros."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * max(values[-1], 0)
    return vectors[:, kept] * np.sqrt(values[kept]) if kept.any() else np.zeros((len(values), 1))


class _Variables:
    """One system's mean and responses, with its own cost and constraints."""

    def __init__(self, system: System, horizon: int) -> None:
        self.system = system
        n, m = system.B.shape
        # Inputs are solved for in units of equal effect: a quadrotor's torques are tiny beside its thrust.
        effect = np.linalg.norm(system.B, axis=0)
        unit = np.diag(effect[effect > 0].min(initial=1.0) / np.where(effect > 0, effect, 1.0))
        self.roots = [_root(system.start_covariance), *[_root(system.noise)] * horizon]
        self.mean = cp.Variable((horizon + 1, n))
        self.feedforward = cp.Variable((horizon, m)) @ unit
        self.states: list[cp.Expression] = [cp.Constant(self.roots[0])]
        self.inputs: list[cp.Expression] = []
        self._costs: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = [
            self.mean[0] == system.start,
            self.mean[1:] == self.mean[:-1] @ system.A.T + self.feedforward @ system.B.T,
            self.mean[-1] == system.goal,
        ]
        for k in range(horizon):
            columns = self.states[k].shape[1]
            self.inputs.append(unit @ self._responses(unit @ system.R @ unit, columns))
            carried = self._responses(system.Q * (k + 1 < horizon), columns)
            self.constraints.append(carried == system.A @ self.states[k] + system.B @ self.inputs[k])
            self.states.append(cp.hstack([carried, self.roots[k + 1]]))
        if len(system.bounded):
            self._bound_final_covariance()

    def _responses(self, weight: Matrix, columns: int) -> cp.Expression:
        """Return a new matrix of variables, and add xᵀ weight x to the cost for each of its columns x.

        As a sum of squares, that cost would take a second variable and an equality for each entry.
        """
        entries = cp.Variable(len(weight) * columns)
        if weight.any():
            repeated = sparse.kron(sparse.identity(columns), sparse.csc_matrix(weight), format="csc")
            self._costs.append(cp.quad_form(entries, repeated, assume_PSD=True))
        return cp.reshape(entries, (len(weight), columns), order="F")

    def _bound_final_covariance(self) -> None:
        """Σ_l X_l X_lᵀ ⪯ bound, as a small cone for each disturbance: far quicker than one large cone."""
        size = len(self.system.bounded)
        whiten = np.linalg.inv(np.linalg.cholesky(self.system.goal_covariance))
        final = whiten @ self.states[-1][self.system.bounded]
        shares = []
        for columns in self._columns():
            shares.append(cp.Variable((size, size), symmetric=True))
            block = final[:, columns]
            self.constraints.append(cp.bmat([[shares[-1], block], [block.T, np.eye(block.shape[1])]]) >> 0)
        self.constraints.append(np.eye(size) - sum(shares[1:], shares[0]) >> 0)

    def _columns(self) -> list[slice]:
        ends = np.cumsum([root.shape[1] for root in self.roots])
        return [slice(end - root.shape[1], end) for end, root in zip(ends, self.roots, strict=True)]

    def cost(self) -> cp.Expression:
        """The expected cost, less the part that the newest disturbance adds at each step, which is fixed."""
        errors = (self.mean[:-1] - self.system.goal[None]) @ _root(self.system.Q)
        inputs = self.feedforward @ np.linalg.cholesky(self.system.R)
        return sum(self._costs, cp.sum_squares(errors) + cp.sum_squares(inputs))

    def policy(self) -> FullPolicy:
        """Read the policy from the solved variables.

        Its distribution is recomputed from the inputs, so that it is exactly what the policy gives.
        """
        A, B = self.system.A, self.system.B
        feedforward = np.asarray(self.feedforward.value)
        inputs = [np.asarray(response.value) for response in self.inputs]
        gains = np.zeros((len(inputs), len(inputs), *B.T.shape))
        for past, columns in enumerate(self._columns()[:-1]):
            responses = np.array([response[:, columns] for response in inputs[past:]])
            gains[past:, past] = responses @ np.linalg.pinv(self.roots[past])
        mean = [self.system.start]
        states = [self.roots[0]]
        for k, response in enumerate(inputs):
            mean.append(A @ mean[k] + B @ feedforward[k])
            states.append(np.hstack([A @ states[k] + B @ response, self.roots[k + 1]]))
        inputs.append(np.zeros((B.shape[1], states[-1].shape[1])))
        joint = np.array([both @ both.T for both in map(np.vstack, zip(states, inputs, strict=True))])
        return FullPolicy(np.array(mean), joint[:, : len(A), : len(A)], feedforward, gains, joint)


def _parts(directions: Matrix, members: list[_Variables]) -> list[tuple[Matrix, Matrix]]:
    """Split the directions into each system's part on its state, and on its input."""
    sizes = [member.system.B.shape[part] for part in (0, 1) for member in members]
    parts = np.split(directions, np.cumsum(sizes)[:-1], axis=1)
    return list(zip(parts[: len(members)], parts[len(members) :], strict=True))


def _moments(directions: Matrix, k: int, members: list[_Variables]) -> tuple[cp.Expression, cp.Expression]:
    """The mean at step ``k`` along each direction, and its response to the disturbances that can reach it."""
    mean: cp.Expression = cp.Constant(np.zeros(len(directions)))
    responses: list[Any] = [cp.Constant(np.zeros((len(directions), 1)))]
    for member, (on_state, on_input) in zip(members, _parts(directions, members), strict=True):
        terms = [(on_state, member.mean[k], member.states[k])] if on_state.any() else []
        if on_input.any():
            terms.append((on_input, member.feedforward[k], member.inputs[k]))
        if terms:
            mean = sum((part @ values for part, values, _ in terms), mean)
            responses.append(sum(part @ response for part, _, response in terms))
    return mean, cp.hstack(responses)


def _row_excess(rows: Rows, k: int, members: list[_Variables]) -> cp.Expression:
    """How far each of these rows, all of step ``k``, is over its bound.

    The two sides of a limit have the same variance, and share a cone: the cones take most of the time.
    """
    signs = np.where(rows.direction[np.arange(rows.size), (rows.direction != 0).argmax(axis=1)] < 0, -1, 1)
    lines = np.c_[signs[:, None] * rows.direction, rows.extra_variance] + 0.0  # No zero is negative.
    lines, line_of = np.unique(lines, axis=0, return_inverse=True)
    line_of = line_of.ravel()
    mean, response = _moments(lines[:, :-1], k, members)
    excess = cp.multiply(signs, mean[line_of]) - rows.bound
    if rows.quantile.any():
        spread = cp.norm(cp.hstack([response, np.sqrt(lines[:, -1:])]), axis=1)
        excess = excess + cp.multiply(rows.quantile, spread[line_of])
    if rows.curvature.any():
        excess = excess + cp.multiply(rows.curvature, cp.square(cp.norm(response, axis=1))[line_of])
    return excess


def solve_conic(problem: Problem, solver: Literal["clarabel", "mosek"]) -> Solution:
    """Solve the problem as one conic programme, with Clarabel or MOSEK."""
    members = [_Variables(system, problem.horizon) for system in problem.systems]
    costs = [member.cost() for member in members]
    constraints = [constraint for member in members for constraint in member.constraints]
    all_rows = problem.rows
    # Rows are grouped by the systems that they act on too, so that no cone is padded with the others' zeros.
    acts_on = np.column_stack([np.hstack(own).any(axis=1) for own in _parts(all_rows.direction, members)])
    kinds = np.c_[all_rows.step, all_rows.compliance > 0, all_rows.quantile > 0, acts_on]
    for kind in np.unique(kinds, axis=0):
        rows = all_rows.select(np.flatnonzero((kinds == kind).all(axis=1)))
        excess = _row_excess(rows, int(kind[0]), members)
        if kind[1]:
            allowed = cp.Variable(rows.size)
            constraints.append(excess <= cp.multiply(np.sqrt(2 * rows.compliance), allowed))
            costs.append(cp.sum_squares(allowed))
        else:
            constraints.append(excess <= 0)
    programme = cp.Problem(cp.Minimize(sum(costs)), constraints)
    if not _run(programme, solver):
        return Solution("not_converged")
    seconds = programme.solver_stats.solve_time or 0.0
    iterations = programme.solver_stats.num_iters or 0
    if programme.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        policies = tuple(member.policy() for member in members)
        return Solution("solved", policies, iterations=iterations, seconds=seconds)
    if programme.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        # CVXPY does not say which constraints conflict; the interior point's multipliers do.
        return replace(solve_riccati(problem), status="infeasible", policies=(), seconds=seconds)
    return Solution("not_converged", iterations=iterations, seconds=seconds)


def _run(programme: cp.Problem, solver: str) -> bool:
    if solver.upper() not in cp.installed_solvers():
        raise SetupError(f"{solver} is not installed. Run pip install {solver}, or use --solver riccati.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Callers check every plan, whatever the solver thinks of it.
            programme.solve(solver=solver.upper())
    except Exception as error:
        if solver == "mosek" and "licen" in str(error).lower():
            raise SetupError(
                "MOSEK has no valid licence. Put one at ~/mosek/mosek.lic, or use --solver clarabel."
            ) from None
        if isinstance(error, cp.SolverError):
            return False
        raise
    return True
