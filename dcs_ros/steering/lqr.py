"""Kernels for the gains: a Riccati pass back in time, and the covariance forward.

Every constraint depends on the gains only through each step's covariance. So with the multipliers
fixed, the best gains are those of an LQR whose weights include the constraints.
"""

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector, kernel
from dcs_ros.steering.rows import Rows


@kernel
def multiply(left: Matrix, right: Matrix, out: Matrix) -> None:
    """out = left @ right. On matrices this small and sparse, loops beat BLAS."""
    out[:] = 0.0
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            entry = left[i, k]
            if entry != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]


@kernel
def eliminate(H: Matrix, first: int, size: int) -> None:
    """Minimise the quadratic form H over its variables ``first`` to ``size``, in place, the last one first.

    Only the lower triangle is read. Afterwards row j holds variable j's best value as a linear function of
    the variables before it, and H[:first, :first] is the form that is left. A variable with no curvature
    stays at zero.
    """
    floor = 1e-13 * np.diag(H)
    for j in range(size - 1, first - 1, -1):
        pivot = H[j, j]
        if pivot <= abs(floor[j]):
            H[j, :j] = 0.0
            continue
        for i in range(j - 1, -1, -1):
            factor = H[j, i] / pivot
            if factor != 0.0:
                for other in range(i + 1):
                    H[i, other] -= factor * H[j, other]
            H[j, i] = -factor


@kernel
def riccati(A: Matrix, B: Matrix, weights: Array) -> tuple[Array, Array]:
    """Minimise Σ_k (x_k, u_k)ᵀ weights[k] (x_k, u_k), where the last weight is on x_T alone.

    Returns the gains K_k, and the curvatures R_k + BᵀP_{k+1}B: any other input costs that much more.
    """
    n, m = B.shape
    T = len(weights) - 1
    gains, curvatures = np.zeros((T, m, n)), np.empty((T, m, m))
    transposed = np.ascontiguousarray(np.hstack((A, B)).T)
    P = weights[T, :n, :n].copy()
    half, flipped, H = np.empty((n + m, n)), np.empty((n, n + m)), np.empty((n + m, n + m))
    for k in range(T - 1, -1, -1):
        multiply(transposed, P, half)
        for i in range(n + m):
            for j in range(n):
                flipped[j, i] = half[i, j]
        multiply(transposed, flipped, H)
        for i in range(n + m):
            for j in range(n + m):
                H[i, j] += weights[k, i, j]
                if i >= n and j >= n:
                    curvatures[k, i - n, j - n] = H[i, j]
        eliminate(H, n, n + m)
        for i in range(m):
            for j in range(n):
                gains[k, i, j] = H[n + i, j]
                for earlier in range(i):
                    gains[k, i, j] += H[n + i, n + earlier] * gains[k, earlier, j]
        for i in range(n):
            for j in range(i + 1):
                P[i, j] = P[j, i] = H[i, j]
    return gains, curvatures


@kernel
def propagate(A: Matrix, B: Matrix, noise: Matrix, start: Matrix, gains: Array) -> Array:
    """Σ_{k+1} = F Σ_k Fᵀ + W, with F = A + BK_k."""
    n, T = len(A), len(gains)
    covariance = np.empty((T + 1, n, n))
    F, half = np.empty((n, n)), np.empty((n, n))
    for i in range(n):
        for j in range(n):
            covariance[0, i, j] = start[i, j]
    for k in range(T):
        multiply(B, gains[k], F)
        for i in range(n):
            for j in range(n):
                F[i, j] += A[i, j]
        multiply(F, covariance[k], half)
        for i in range(n):
            for j in range(i + 1):
                total = noise[i, j]
                for other in range(n):
                    total += half[i, other] * F[j, other]
                covariance[k + 1, i, j] = covariance[k + 1, j, i] = total
    return covariance


@kernel
def closed_loop_direction(rows: Rows, row: int, gains: Array, out: Vector) -> None:
    """g = h_x + Kᵀh_u, the direction on the state alone that has the row's variance."""
    k, n = rows.step[row], len(out)
    for j in range(n):
        out[j] = rows.direction[row, j]
    for i in range(rows.direction.shape[1] - n):
        entry = rows.direction[row, n + i]
        if entry != 0.0:
            for j in range(n):
                out[j] += entry * gains[k, i, j]


@kernel
def row_variances(rows: Rows, gains: Array, covariance: Array) -> Vector:
    n = covariance.shape[1]
    variances, g = np.empty(len(rows.step)), np.empty(n)
    for row in range(len(rows.step)):
        closed_loop_direction(rows, row, gains, g)
        k, total = rows.step[row], 0.0
        for i in range(n):
            if g[i] != 0.0:
                for j in range(n):
                    total += g[i] * covariance[k, i, j] * g[j]
        variances[row] = max(total, 0.0)
    return variances


@kernel
def add_row_weights(rows: Rows, row_weights: Vector, weights: Array) -> None:
    """weights[k] += w hhᵀ for each row h at step k."""
    width = rows.direction.shape[1]
    for row in range(len(rows.step)):
        if row_weights[row] != 0.0:
            for i in range(width):
                scaled = row_weights[row] * rows.direction[row, i]
                if scaled != 0.0:
                    for j in range(width):
                        weights[rows.step[row], i, j] += scaled * rows.direction[row, j]
