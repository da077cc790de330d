"""Covariance steering as a small semidefinite cone for each step, after Liu, Rapakoulias and Tsiotras.

With U_k = K_k Σ_k, and Y_k ⪰ U_k Σ_k⁻¹ U_kᵀ for the input's covariance, the dynamics of Σ are linear. The
relaxation is tight at the optimum. It grows only linearly with the horizon, but a chance constraint is not
convex in these variables, so this is a yardstick for problems that have none.
"""

import warnings

import cvxpy as cp
import numpy as np

from dcs_ros.solvers.problem import System


def solve_per_step(system: System, horizon: int) -> tuple[float, float]:
    """Return the least cost, and the seconds that Clarabel itself reports."""
    n, m = system.B.shape
    # As in the full programme, inputs are in units of equal effect.
    effect = np.linalg.norm(system.B, axis=0)
    unit = np.diag(effect.min() / effect)
    dynamics = np.hstack([system.A, system.B @ unit])
    R = unit @ system.R @ unit
    mean = cp.Variable((horizon, n + m))
    joint = [cp.Variable((n + m, n + m), PSD=True) for _ in range(horizon)]  # [[Σ, Uᵀ], [U, Y]]
    covariances = [system.start_covariance, *(dynamics @ each @ dynamics.T + system.noise for each in joint)]
    upper = np.triu_indices(n)
    bounded = np.eye(n)[system.bounded]
    constraints = [
        mean[0, :n] == system.start,
        mean[1:, :n] == mean[:-1] @ dynamics.T,
        dynamics @ mean[-1] == system.goal,
        *((each[:n, :n] - given)[upper] == 0 for each, given in zip(joint, covariances, strict=False)),
    ]
    if len(bounded):
        whiten = np.linalg.inv(np.linalg.cholesky(system.goal_covariance)) @ bounded
        constraints.append(cp.PSD(np.eye(len(whiten)) - cp.matmul(whiten, covariances[-1]) @ whiten.T))
    cost = sum(
        cp.quad_form(mean[k, :n] - system.goal, system.Q)
        + cp.quad_form(mean[k, n:], R)
        + cp.trace(system.Q @ each[:n, :n])
        + cp.trace(R @ each[n:, n:])
        for k, each in enumerate(joint)
    )
    programme = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Callers check the cost, whatever the solver thinks of it.
        programme.solve(solver=cp.CLARABEL)
    return float(programme.value), float(programme.solver_stats.solve_time or 0.0)
