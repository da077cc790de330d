"""Kernels for the gains: a Riccati pass back in time, and the covariance forward.

Every constraint depends on the gains only through each step's covariance. So with the multipliers
fixed, the best gains are those of an LQR whose weights include the constraints.
"""

import numpy as np

from dcs_ros.arrays import Array, Matrix
from dcs_ros.jit.decorators import inlined, kernel, routine
from dcs_ros.jit.intrinsics import add_product, add_scaled, shaped

# The states and inputs of a point in space. Loops of a size that the compiler knows run twice as fast, so the
# busiest are compiled once for these and once for any.
USUAL = (6, 3)


@inlined
def _add_congruent(out: Matrix, M: Matrix, S: Matrix, half: Matrix) -> None:
    """out += Mᵀ S M, in the top left of each."""
    rows, columns = M.shape
    for i in range(rows):
        for j in range(columns):
            half[i, j] = 0.0
        add_product(half[i], 1.0, S[i], M, rows, columns)
    for i in range(columns):
        add_product(out[i], 1.0, M[:, i], half, rows, columns)


@inlined
def _best_input(H: Matrix, P: Matrix, gain: Matrix) -> None:
    """Minimise the form H on (x, u) over u, by Gauss-Jordan on the inputs' rows, and leave the rest in P."""
    m, n = gain.shape
    for j in range(n, n + m):
        for i in range(n, n + m):
            if i != j:
                add_scaled(H[i], -H[i, j] / H[j, j], H[j], n + m)
    for i in range(m):
        scale = -1 / H[n + i, n + i]
        for j in range(n):
            gain[i, j] = scale * H[n + i, j]
    for i in range(n):
        add_product(H[i], 1.0, H[i, n:], gain, m, n)
        for j in range(i + 1):
            P[i, j] = P[j, i] = H[i, j]


@routine
def riccati_step(dynamics: Matrix, weight: Matrix, P: Matrix, gain: Matrix, scratch: Matrix) -> None:
    """Take the cost to go, P, one step back in time. It overwrites that step's ``weight`` on (x, u)."""
    m, n = gain.shape
    if (n, m) == USUAL:
        _riccati_step(dynamics, weight, P, gain, scratch, USUAL[0], USUAL[1])
    else:
        _riccati_step(dynamics, weight, P, gain, scratch, n, m)


@inlined
def _riccati_step(
    dynamics: Matrix, weight: Matrix, P: Matrix, gain: Matrix, half: Matrix, n: int, m: int
) -> None:
    H = shaped(weight, n + m, n + m)
    P = shaped(P, n + m, n + m)
    half = shaped(half, n + m, n + m)
    _add_congruent(H, shaped(dynamics, n, n + m), P, half)
    _best_input(H, P, shaped(gain, m, n))


@kernel
def riccati(A: Matrix, B: Matrix, weights: Array) -> tuple[Array, Array]:
    """Minimise Σ_k (x_k, u_k)ᵀ weights[k] (x_k, u_k), where the last weight is on x_T alone.

    Returns the gains K_k, and the curvatures R_k + BᵀP_{k+1}B: any other input costs that much more.
    """
    (n, m) = B.shape
    T = len(weights) - 1
    gains = np.zeros((T, m, n))
    curvatures = np.empty((T, m, m))
    dynamics = np.ascontiguousarray(np.hstack((A, B)))
    P = weights[T].copy()
    half = np.empty((n + m, n + m))
    for k in range(T - 1, -1, -1):
        H = weights[k].copy()
        _add_congruent(H, dynamics, P, half)
        for i in range(m):
            for j in range(m):
                curvatures[k, i, j] = H[n + i, n + j]
        _best_input(H, P, gains[k])
    return gains, curvatures


@routine
def propagate_jointly(
    transposed: Matrix, noise: Matrix, start: Matrix, gains: Array, covariance: Array, half: Matrix
) -> None:
    """The covariance Z_k of (x_k, u_k) under u = K_k x, by Σ_{k+1} = [A B] Z_k [A B]ᵀ + W, given [A B]ᵀ."""
    width, n = transposed.shape
    if (n, width - n) == USUAL:
        _propagate(transposed, noise, start, gains, covariance, half, USUAL[0], USUAL[0] + USUAL[1])
    else:
        _propagate(transposed, noise, start, gains, covariance, half, n, width)


@inlined
def _propagate(
    transposed: Matrix,
    noise: Matrix,
    start: Matrix,
    gains: Array,
    covariance: Array,
    half: Matrix,
    n: int,
    width: int,
) -> None:
    transposed = shaped(transposed, width, n)
    noise = shaped(noise, n, n)
    start = shaped(start, n, n)
    gains = shaped(gains, width - n, n)
    covariance = shaped(covariance, width, width)
    half = shaped(half, width, width)
    for k in range(len(covariance)):
        Z = covariance[k]
        added = noise if k else start
        for i in range(width):
            for j in range(n):
                Z[i, j] = 0.0
        if k:
            _add_congruent(Z, transposed, covariance[k - 1], half)
        for i in range(n):
            add_scaled(Z[i], 1.0, added[i], n)
        for i in range(n, width if k < len(gains) else n):
            add_product(Z[i], 1.0, gains[k, i - n], Z, n, n)
            for j in range(n):
                Z[j, i] = Z[i, j]
            for j in range(n, i + 1):
                total = 0.0
                for other in range(n):
                    total += gains[k, i - n, other] * Z[j, other]
                Z[i, j] = Z[j, i] = total
