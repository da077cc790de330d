"""The z-step (21), reduced to the coordinates that the distance bounds involve.

Its cost is ½zᵀMz − qᵀz with M = 2H + ρ𝒜ᵀ𝒜. Only the points p are constrained, so the rest of z is eliminated
exactly. That leaves ½(p − p₀)ᵀS(p − p₀), where S is the Schur complement and p₀ the unconstrained optimum.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, dpotri
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.distributed.hierarchical.problem import Problem
from dcs_ros.jit.decorators import kernel


@kernel
def _inverse_columns(factor: Matrix, columns: Indices) -> Matrix:
    """Return columns of L⁻¹, where ``factor[j, i]`` is L[j + i, j]. LAPACK would take them one at a time."""
    size, width = factor.shape
    result = np.zeros((size, len(columns)))
    for place in range(len(columns)):
        result[columns[place], place] = 1.0
    for j in range(size):
        row = result[j]
        row /= factor[j, 0]
        for i in range(1, min(width, size - j)):
            entry = factor[j, i]
            below = result[j + i]
            if entry != 0.0:
                for place in range(len(row)):
                    below[place] -= entry * row[place]
    return result


class CondensedStep:
    """Reduces the z-step to the points. Call ``factorise`` before use, and whenever ρ changes."""

    def __init__(self, problem: Problem) -> None:
        # 𝒜ᵀ𝒜 is symmetric, so transposing it turns SciPy's columns into rows at no cost.
        parts = problem.weight, (problem.rows.T @ problem.rows).T
        self._order = reverse_cuthill_mckee(parts[0] + parts[1], symmetric_mode=True)
        self._place = np.argsort(self._order)
        entries = [self._lower_triangle(part) for part in parts]
        width = max(depth.max(initial=0) for depth, _, _ in entries) + 1
        self._bands = np.zeros((2, width, len(self._order)))
        for band, (depth, column, values) in zip(self._bands, entries, strict=True):
            band[depth, column] = values
        self.places = problem.distances.points.ravel()

    def _lower_triangle(self, matrix: sparse.csr_matrix) -> tuple[Indices, Indices, Vector]:
        """Each entry's depth below the diagonal, its column and its value, in the banded order."""
        row = np.repeat(self._place, np.diff(matrix.indptr))
        column = self._place[matrix.indices]
        lower = row >= column
        return (row - column)[lower], column[lower], matrix.data[lower]

    def factorise(self, penalty: float) -> bool:
        """Factorise M for ρ = ``penalty``. Return whether M is positive definite, as it must be."""
        self._factor, failed = dpbtrf(2 * self._bands[0] + penalty * self._bands[1], lower=True)
        if failed:
            return False
        columns = _inverse_columns(np.ascontiguousarray(self._factor.T), self._place[self.places])
        root, failed = dpotrf(columns.T @ columns, lower=True)
        if not failed:
            half = dpotri(root, lower=True)[0]
            self.hessian = np.ascontiguousarray(half + np.tril(half, -1).T)
        return not failed

    def free_optimum(self, linear: Vector) -> Vector:
        """Return the unconstrained optimum M⁻¹q, for q = ``linear``."""
        return np.asarray(dpbtrs(self._factor, linear[self._order], lower=True)[0][self._place])

    def expand(self, free: Vector, points: Vector) -> Vector:
        """Return the best z that has these ``points``, given the unconstrained optimum ``free``."""
        force = np.zeros(len(free))
        force[self.places] = self.hessian @ (points - free[self.places])
        decision = free + self.free_optimum(force)
        decision[self.places] = points
        return decision
