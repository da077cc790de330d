"""Minimise over a polyhedron Gx ≤ h: with Clarabel directly for a quadratic, through CVXPY for the rest."""

import warnings
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.violation_free.solution import Status

# Tighter than Clarabel's defaults, because the law integrates the error in the multipliers.
_TOLERANCES = {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}

_CLARABEL_STATUS = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}
_CVXPY_STATUS = {"optimal": Status.OPTIMAL, "infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}


@dataclass(frozen=True, eq=False)
class Optimum:
    """A minimiser, with a multiplier for each row of G."""

    decision: Vector
    multipliers: Vector


def compress(matrix: Matrix) -> csc_matrix:
    """``csc_matrix(matrix)``, without the detour through COO that takes longer than a small solve."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return csc_matrix(
        (matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32)), shape=matrix.shape
    )


def solve_quadratic(
    upper_hessian: csc_matrix, linear: Vector, rows: Matrix, limits: Vector
) -> Optimum | Status:
    """Minimise ½xᵀHx + qᵀx subject to Gx ≤ h, or say why not."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name, tolerance in _TOLERANCES.items():
        setattr(settings, name, tolerance)
    cones = [clarabel.NonnegativeConeT(len(limits))]
    result = clarabel.DefaultSolver(upper_hessian, linear, compress(rows), limits, cones, settings).solve()
    status = _CLARABEL_STATUS.get(str(result.status), Status.FAILED)
    return Optimum(np.array(result.x), np.array(result.z)) if status is Status.OPTIMAL else status


class ConvexProgram:
    """A CVXPY problem with G and h as parameters, so that it is compiled once however they change."""

    def __init__(self, variable: Any, expression: Any, row_count: int) -> None:
        import cvxpy

        self._variable = variable
        # CVXPY has no empty parameters, so a problem with no rows gets the harmless 0·x ≤ 1.
        shape = (max(row_count, 1), variable.size)
        self._rows = cvxpy.Parameter(shape, value=np.zeros(shape))
        self._limits = cvxpy.Parameter(shape[0], value=np.ones(shape[0]))
        self._polyhedron = self._rows @ variable <= self._limits
        self._problem = cvxpy.Problem(cvxpy.Minimize(expression), [self._polyhedron])

    def solve(self, rows: Matrix, limits: Vector) -> Optimum | Status:
        import cvxpy

        if len(limits):
            self._rows.value = rows
            self._limits.value = limits
        try:
            with warnings.catch_warnings():
                # The caller measures the residual itself.
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")
                self._problem.solve(solver=cvxpy.CLARABEL, warm_start=False, **_TOLERANCES)
        except cvxpy.SolverError:
            return Status.FAILED
        status = _CVXPY_STATUS.get(self._problem.status.removesuffix("_inaccurate"), Status.FAILED)
        if status is not Status.OPTIMAL:
            return status
        multipliers = np.array(self._polyhedron.dual_value, ndmin=1)
        return Optimum(np.array(self._variable.value), multipliers[: len(limits)])
