"""The Riccati pass on the square root of the cost to go, for weights of very different sizes.

A plan must end at rest, so its last weight is up to 10¹² times its others. The usual recursion subtracts
numbers of that size, and can leave a curvature that is negative. A QR factorisation subtracts none.
"""

import numpy as np

from dcs_ros.arrays import Array, Matrix


def square_root_riccati(A: Matrix, B: Matrix, weights: Array) -> tuple[Array, Array]:
    """As ``lqr.riccati``, but each curvature is given as a triangular U with UᵀU = R_k + BᵀP_{k+1}B."""
    n, m = B.shape
    T = len(weights) - 1
    gains = np.empty((T, m, n))
    roots = np.empty((T, m, m))
    dynamics = np.hstack([A, B])
    stages = _root(weights[:T])
    to_go = _root(weights[T, :n, :n])
    for k in reversed(range(T)):
        inputs_first = np.roll(np.vstack([to_go @ dynamics, stages[k]]), m, axis=1)
        triangle = np.asarray(np.linalg.qr(inputs_first, mode="r"))
        roots[k] = triangle[:m, :m]
        gains[k] = -np.linalg.solve(roots[k], triangle[:m, m:])
        to_go = triangle[m:, m:]
    return gains, roots


def _root(weights: Array) -> Array:
    """S with SᵀS = W, for each positive semidefinite W."""
    values, vectors = np.linalg.eigh(weights)
    return np.asarray(np.sqrt(values.clip(0))[..., None] * vectors.swapaxes(-1, -2))
