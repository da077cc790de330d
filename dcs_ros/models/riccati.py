"""The discrete algebraic Riccati and Lyapunov equations."""

import numpy as np

from dcs_ros.arrays import Matrix


def doubling(A: Matrix, G: Matrix, H: Matrix) -> Matrix:
    """Solve X = H + AᵀX(I + GX)⁻¹A, doubling the horizon each time. With G = 0 it is a Lyapunov equation.

    SciPy solves both, but importing its linear algebra would add to the start of every flight.
    """
    for _ in range(60):
        carried = np.linalg.solve(np.eye(len(A)) + G @ H, np.hstack([A, G @ A.T]))
        H = H + A.T @ H @ carried[:, : len(A)]
        G = G + A @ carried[:, len(A) :]
        A = A @ carried[:, : len(A)]
        if np.abs(A).max() < 1e-10:
            return (H + H.T) / 2
    raise np.linalg.LinAlgError


def regulator(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, noise: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return the infinite-horizon LQR's cost to go, its gain, and the covariance that it settles at.

    Raises LinAlgError if no feedback with this cost holds the system still.
    """
    with np.errstate(all="ignore"):
        P = doubling(A, B @ np.linalg.solve(R, B.T), Q)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A).astype(float)
        return P, K, doubling((A + B @ K).T, np.zeros_like(A), noise)
