"""The feedback that a set of multipliers gives: the LQR gains for their weights, and the covariances."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import add_scaled, flattened, inner
from dcs_ros.jit.uncounted import uncounted
from dcs_ros.solvers.interior_point.stacked import Layout
from dcs_ros.solvers.lqr import propagate_jointly, riccati_step
from dcs_ros.solvers.rows import Rows


class Feedback(NamedTuple):
    """An LQR's weights, and what follows from them."""

    weights: Array  # (T+1, n+m, n+m) beyond the cost's own, on (x_k, u_k)
    gains: Array  # (T+1, m, n), of which the last is zero
    curvatures: Array  # (T, m, m) R_k + BᵀP_{k+1}B: any other input costs that much more
    covariance: Array  # (T+1, n+m, n+m) of (x_k, u_k)
    scratch: Array  # (3, n+m, n+m)


@routine
def blank_feedback(layout: Layout, horizon: int) -> Feedback:
    n, width = layout.dynamics.shape
    return Feedback(
        np.zeros((horizon + 1, width, width)),
        np.zeros((horizon + 1, width - n, n)),
        np.zeros((horizon, width - n, width - n)),
        np.zeros((horizon + 1, width, width)),
        np.zeros((3, width, width)),
    )


@inlined
def clear(values: Vector) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@uncounted
def weigh_rows(rows: Rows, row_weights: Vector, weights: Array) -> None:
    """Make ``weights[k]`` the sum of w hhᵀ over the rows h at step k."""
    clear(flattened(weights))
    for row in range(len(row_weights)):
        direction = rows.direction[row]
        weight = weights[rows.step[row]]
        for i in range(len(direction)):
            if direction[i] != 0.0:
                add_scaled(weight[i], row_weights[row] * direction[i], direction, len(direction))


@inlined
def _put_curvature(out: Matrix, weight: Matrix, inputs: Matrix, P: Matrix) -> None:
    """Write R + BᵀPB, given Bᵀ as ``inputs``."""
    m, n = inputs.shape
    for i in range(m):
        for j in range(m):
            out[i, j] = weight[n + i, n + j]
        for a in range(n):
            carried = inner(P[a], inputs[i], n)
            for j in range(m):
                out[i, j] += carried * inputs[j, a]


@uncounted
def find_feedback(layout: Layout, out: Feedback) -> None:
    """Fill in the gains, curvatures and covariances that go with the weights of ``out``."""
    T = len(out.curvatures)
    n = len(layout.dynamics)
    P = out.scratch[0]
    H = out.scratch[1]
    half = out.scratch[2]
    for i in range(n):
        for j in range(n):
            P[i, j] = out.weights[T, i, j] * layout.linked[i, j]
    for k in range(T - 1, -1, -1):
        added = out.weights[k]
        for i in range(len(H)):
            for j in range(len(H)):
                H[i, j] = layout.weight[i, j] + added[i, j] * layout.linked[i, j]
        _put_curvature(out.curvatures[k], H, layout.transposed[n:], P)
        riccati_step(layout.dynamics, H, P, out.gains[k], half)
    gains = out.gains[:T]
    propagate_jointly(layout.transposed, layout.noise, layout.start_covariance, gains, out.covariance, half)


@uncounted
def put_variances(rows: Rows, covariance: Array, out: Vector) -> None:
    """Write each row's variance. ``covariance`` may leave out the inputs, if the rows do."""
    size = covariance.shape[1]
    for row in range(len(out)):
        direction = rows.direction[row]
        joint = covariance[rows.step[row]]
        total = 0.0
        for i in range(size):
            if direction[i] != 0.0:
                total += direction[i] * inner(joint[i], direction, size)
        out[row] = max(total, 0.0)


@uncounted
def expected_cost(layout: Layout, trajectory: Matrix, covariance: Array) -> float:
    """Σ_k eᵀWe + tr(WZ), where e = (x, u) − reference, Z is its covariance, and W holds Q and R."""
    reference = layout.reference
    total = 0.0
    for i in range(len(reference)):
        for j in range(len(reference)):
            for k in range(len(trajectory) - 1 if layout.weight[i, j] != 0.0 else 0):
                moment = (trajectory[k, i] - reference[i]) * (trajectory[k, j] - reference[j])
                total += layout.weight[i, j] * (moment + covariance[k, i, j])
    return total
