"""The mean's quadratic programme for given margins, by a dual active-set method.

With K_k the LQR gains of the mean's own cost, write u_k = K_k x_k + S_k y_k, where S_k whitens the input's
curvature. The cost is then ½|y − y*|², and the programme is a projection. Only the active rows are ever
expressed in y, each by one pass back in time; with none active, the answer is the LQR's.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector, kernel
from dcs_ros.steering.lqr import riccati
from dcs_ros.steering.rows import Rows

TOLERANCE = 1e-6


class MeanModel(NamedTuple):
    """x⁺ = closed_loop x + drive y, and u = gains x + whitening y, at each step."""

    gains: Array
    whitening: Array
    closed_loop: Array
    drive: Array


class _ActiveSet(NamedTuple):
    """The active rows, their directions in y, and the Cholesky factor of Gram matrix plus compliance."""

    rows: Indices
    directions: Matrix
    factor: Matrix
    free_excess: Vector  # of each, at y*
    multipliers: Vector


def mean_model(A: Matrix, B: Matrix, weights: Array) -> MeanModel:
    gains, curvatures = riccati(A, B, weights)
    whitening = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(2 * curvatures)).swapaxes(1, 2))
    return MeanModel(gains, whitening, A + B @ gains, B @ whitening)


@kernel
def _roll_out(model: MeanModel, y: Vector, trajectory: Matrix) -> None:
    """Fill in (x_k, u_k) from x_0."""
    T, m, n = model.gains.shape
    for k in range(T):
        for i in range(m):
            total = 0.0
            for j in range(n):
                total += model.gains[k, i, j] * trajectory[k, j]
            for j in range(m):
                total += model.whitening[k, i, j] * y[k * m + j]
            trajectory[k, n + i] = total
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += model.closed_loop[k, i, j] * trajectory[k, j]
            for j in range(m):
                total += model.drive[k, i, j] * y[k * m + j]
            trajectory[k + 1, i] = total


@kernel
def _gradient(model: MeanModel, forces: Matrix, first: int, out: Vector) -> None:
    """The gradient in y of Σ_j forces[j] · (x_k, u_k), where k = first + j."""
    T, m, n = model.gains.shape
    last = first + len(forces) - 1
    costates = np.zeros((2, n))
    out[:] = 0.0
    for k in range(last, -1, -1):
        here, ahead = k % 2, 1 - k % 2
        for j in range(n):
            costates[here, j] = forces[k - first, j] if k >= first else 0.0
        if k == T:
            continue
        for i in range(n):
            entry = costates[ahead, i]
            for j in range(n):
                costates[here, j] += entry * model.closed_loop[k, i, j]
            for j in range(m):
                out[k * m + j] += entry * model.drive[k, i, j]
        for i in range(m if k >= first else 0):
            entry = forces[k - first, n + i]
            for j in range(n):
                costates[here, j] += entry * model.gains[k, i, j]
            for j in range(m):
                out[k * m + j] += entry * model.whitening[k, i, j]


@kernel
def _value(rows: Rows, row: int, trajectory: Matrix) -> float:
    total, k = 0.0, rows.step[row]
    for j in range(trajectory.shape[1]):
        total += rows.direction[row, j] * trajectory[k, j]
    return total


@kernel
def _append(active: _ActiveSet, size: int, model: MeanModel, rows: Rows, row: int, compliance: float) -> None:
    directions, factor = active.directions, active.factor
    active.rows[size] = row
    _gradient(model, rows.direction[row : row + 1], rows.step[row], directions[size])
    reach = min(directions.shape[1], (rows.step[row] + 1) * model.gains.shape[1])
    for other in range(size + 1):
        total = 0.0
        for j in range(reach):
            total += directions[size, j] * directions[other, j]
        for j in range(other):
            total -= factor[size, j] * factor[other, j]
        factor[size, other] = (
            total / factor[other, other] if other < size else np.sqrt(max(total, 0) + compliance)
        )


@kernel
def _remove(active: _ActiveSet, size: int, place: int) -> None:
    """Close the gap, and restore the factor's triangle by Givens rotations."""
    factor = active.factor
    for i in range(place, size - 1):
        active.rows[i] = active.rows[i + 1]
        active.free_excess[i] = active.free_excess[i + 1]
        active.multipliers[i] = active.multipliers[i + 1]
        for j in range(active.directions.shape[1]):
            active.directions[i, j] = active.directions[i + 1, j]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(place, size - 1):
        length = np.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, size - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = cos * left + sin * right, cos * right - sin * left


@kernel
def _settle(active: _ActiveSet, size: int, target: Vector) -> int:
    """Move the multipliers to their optimum on the active set, dropping each row whose own reaches zero."""
    factor, multipliers = active.factor, active.multipliers
    while True:
        for i in range(size):
            total = active.free_excess[i]
            for j in range(i):
                total -= factor[i, j] * target[j]
            target[i] = total / factor[i, i]
        for i in range(size - 1, -1, -1):
            target[i] /= factor[i, i]
            for j in range(i):
                target[j] -= factor[i, j] * target[i]
        length, blocking = 1.0, -1
        for i in range(size):
            if target[i] < 0.0 and multipliers[i] <= length * (multipliers[i] - target[i]):
                length, blocking = multipliers[i] / (multipliers[i] - target[i]), i
        for i in range(size):
            multipliers[i] += length * (target[i] - multipliers[i])
        if blocking < 0:
            return size
        _remove(active, size, blocking)
        size -= 1


@kernel
def solve_mean(
    model: MeanModel,
    start: Vector,
    forces: Matrix,
    rows: Rows,
    bounds: Vector,
    compliance: Vector,
    guess: Vector,
) -> tuple[Matrix, Vector, Vector]:
    """Minimise the model's cost − Σ_k forces[k] · (x_k, u_k) + Σ (excess over bounds)² / (2 compliance).

    Every compliance is above zero: a tiny one makes a row hard, and rows that cannot all hold give the
    least violating answer. ``guess`` holds multipliers to start from. Returns the trajectory of (x_k, u_k),
    and each row's multiplier and excess.
    """
    T, m, n = model.gains.shape
    count = len(bounds)
    capacity = min(count, 3 * T * m + 64)
    active = _ActiveSet(
        np.empty(capacity, np.int64),
        np.empty((capacity, T * m)),
        np.empty((capacity, capacity)),
        np.empty(capacity),
        np.empty(capacity),
    )
    best, scratch, free = np.empty(T * m), np.empty(capacity), np.zeros((T + 1, n + m))
    for j in range(n):
        free[0, j] = start[j]
    _gradient(model, forces, 0, best)
    _roll_out(model, best, free)
    trajectory, y = free.copy(), best.copy()

    size = 0
    for row in range(count):
        if guess[row] > 0.0 and size < capacity // 2:
            _append(active, size, model, rows, row, compliance[row])
            active.free_excess[size], active.multipliers[size] = (
                _value(rows, row, free) - bounds[row],
                guess[row],
            )
            size += 1

    # Most rows are far from binding. Only those once seen violated are watched at every iteration.
    watched, watching, is_watched = np.empty(count, np.int64), 0, np.zeros(count, np.bool_)
    multipliers, excess = np.zeros(count), np.empty(count)
    for _ in range(20 * capacity + 1):
        size = _settle(active, size, scratch)
        for j in range(T * m):
            y[j] = best[j]
        for i in range(size):
            multipliers[active.rows[i]] = 1.0
            for j in range(T * m):
                y[j] -= active.multipliers[i] * active.directions[i, j]
        _roll_out(model, y, trajectory)
        worst, entering = TOLERANCE, -1
        for place in range(watching):
            row = watched[place]
            excess[row] = _value(rows, row, trajectory) - bounds[row]
            if multipliers[row] == 0.0 and excess[row] > worst:
                worst, entering = excess[row], row
        if entering < 0:
            for row in range(count):
                if is_watched[row] or multipliers[row] != 0.0:
                    continue
                excess[row] = _value(rows, row, trajectory) - bounds[row]
                if excess[row] > TOLERANCE:
                    watched[watching], is_watched[row] = row, True
                    watching += 1
                    if excess[row] > worst:
                        worst, entering = excess[row], row
        for i in range(size):
            multipliers[active.rows[i]] = 0.0
        if entering < 0 or size == capacity:
            break
        _append(active, size, model, rows, entering, compliance[entering])
        active.free_excess[size], active.multipliers[size] = (
            _value(rows, entering, free) - bounds[entering],
            0.0,
        )
        size += 1

    for i in range(size):
        multipliers[active.rows[i]] = active.multipliers[i]
    for row in range(count):
        excess[row] = _value(rows, row, trajectory) - bounds[row]
    return trajectory, multipliers, excess
