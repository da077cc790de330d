"""The mean's quadratic programme for given margins, by a dual active-set method.

With K_k the LQR gains of the mean's own cost, write u_k = K_k x_k + S_k y_k, where S_k whitens the input's
curvature. The cost is then ½|y − y*|², and the programme is a projection. Only the active rows are ever
expressed in y; with none active, the answer is the LQR's.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Record, Vector, untouched
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import (
    add_product,
    add_scaled,
    flattened,
    inner,
    next_above,
    padded,
    shaped,
    unsigned,
    whole_vectors,
)
from dcs_ros.solvers.lqr import USUAL, riccati
from dcs_ros.solvers.receding.qp_rows import Programme, excess_of, put_excess

TOLERANCE = 1e-6
STRIP = 64  # columns


class MeanModel(NamedTuple):
    """The rows of its tables are padded."""

    states: int
    stages: Array  # for each step, the matrix M with (u_k, x_{k+1}) = (x_k, y_k) M
    responses: Array  # for each step, the gradient in y of each entry of (x_k, u_k)


class ActiveSet(NamedTuple):
    """With D the active rows' directions in y, L is the Cholesky factor of D Dᵀ plus their compliance."""

    rows: Indices
    factor: Matrix  # L, with the reciprocals on its diagonal
    basis: Matrix  # L⁻¹ D, which but for the compliance is orthonormal
    reaches: Indices  # past this many entries, each row of the basis is zero. They never decrease
    forward: Vector  # L⁻¹ times the rows' excess at y*
    multipliers: Vector
    target: Vector
    solved: Vector
    y: Vector
    watched: Indices


def mean_model(A: Matrix, B: Matrix, weights: Array) -> MeanModel:
    (n, m), T = B.shape, len(weights) - 1
    gains, curvatures = riccati(A, B, weights)
    whitening = np.linalg.inv(np.linalg.cholesky(2 * curvatures)).swapaxes(1, 2)
    stages = np.block([[gains, whitening], [A + B @ gains, B @ whitening]])
    responses = np.zeros((T + 1, n + m, T * m))
    for k, stage in enumerate(stages):
        outputs = stage[:, :n] @ responses[k, :n]
        outputs[:, k * m : (k + 1) * m] += stage[:, n:]
        responses[k, n:], responses[k + 1, :n] = outputs[:m], outputs[m:]
    return MeanModel(n, padded(stages.swapaxes(1, 2)), padded(responses))


def blank_active_set(model: MeanModel) -> ActiveSet:
    variables = model.responses.shape[2]
    capacity = 3 * variables + 64  # Soft rows are never dependent, so more can be active than variables.
    basis, factor = untouched((capacity, variables)), untouched((capacity, capacity))
    forward, multipliers, target, solved = untouched((4, capacity))
    (rows, reaches, watched), y = np.zeros((3, capacity), np.int64), untouched((variables,))
    return ActiveSet(rows, factor, basis, reaches, forward, multipliers, target, solved, y, watched)


@inlined
def _roll_out(model: MeanModel, y: Vector, points: Vector) -> None:
    """Fill in a flattened trajectory, which is zero but for x_0."""
    n, width = model.states, model.stages.shape[1]
    if (n, width - n) == USUAL:
        _roll_out_sized(model.stages, y, points, USUAL[0], USUAL[1])
    else:
        _roll_out_sized(model.stages, y, points, n, width - n)


@inlined
def _roll_out_sized(stages: Array, y: Vector, points: Vector, n: int, m: int) -> None:
    stages = shaped(stages, n + m, whole_vectors(n + m))
    for k in range(len(stages)):
        state, following = points[k * (n + m) :], points[k * (n + m) + n :]
        add_product(following, 1.0, y[k * m :], stages[k, n:], m, n + m)
        add_product(following, 1.0, state, stages[k], n, n + m)


@routine
def free_trajectory(model: MeanModel, start: Vector, forces: Matrix, y: Vector, trajectory: Matrix) -> None:
    """Minimise the model's cost − Σ_k forces[k] · (x_k, u_k), with no rows. It overwrites ``forces``."""
    n, width, pulls, points = model.states, forces.shape[1], flattened(forces), flattened(trajectory)
    for k in range(len(model.stages) - 1, -1, -1):
        following = pulls[k * width + n :]
        for j in range(width):
            total = 0.0
            for i in range(width):
                total += model.stages[k, j, i] * following[i]
            if j < n:
                forces[k, j] += total
            else:
                y[k * (width - n) + j - n] = total
    points[:] = 0.0
    assign(points[:n], start)
    _roll_out(model, y, points)


@inlined
def _reach(model: MeanModel, row: Record) -> int:
    """The number of entries of y that the row depends on."""
    return whole_vectors(min(row.step + 1, len(model.stages)) * (model.stages.shape[1] - model.states))


@routine
def _subtract_basis(out: Vector, weights: Vector, basis: Matrix, reaches: Indices, size: int) -> None:
    """out −= weights · basis[:size], by strips of columns, so as to skip the rows that do not reach each."""
    first, end = 0, reaches[size - 1] if size else 0
    for start in range(0, end, STRIP):
        while reaches[first] <= start:
            first += 1
        length = min(STRIP, end - start)
        add_product(out[start:], -1.0, weights[first:], basis[first:, start:], size - first, length)


@inlined
def _append(
    active: ActiveSet, size: int, model: MeanModel, programme: Programme, index: int, unconstrained: Matrix
) -> None:
    """One step of Gram-Schmidt."""
    row, direction, new = programme.rows[index], active.basis[size], active.factor[size]
    active.rows[size], active.multipliers[size], row.active = index, programme.multipliers[index], True
    own = _reach(model, row)
    reach = active.reaches[size] = max(own, active.reaches[size - 1] if size else 0)
    entries, responses = programme.directions[index, row.first :], model.responses[row.step, row.first :]
    direction[:] = 0.0
    add_product(direction, 1.0, entries, responses, row.last - row.first, own)
    squares, excess = inner(direction, direction, own), excess_of(programme, index, unconstrained)
    for other in range(size):
        entry = new[other] = inner(direction, active.basis[other], min(own, active.reaches[other]))
        squares, excess = squares - entry**2, excess - entry * active.forward[other]
    _subtract_basis(direction, new, active.basis, active.reaches, size)
    scale = new[size] = 1 / np.sqrt(max(squares, 0.0) + row.compliance)
    active.forward[size] = scale * excess
    for j in range(reach):
        direction[j] *= scale


@inlined
def _remove(active: ActiveSet, size: int, place: int) -> None:
    """Close the gap, and restore the factor's triangle by Givens rotations."""
    factor, basis, forward = active.factor, active.basis, active.forward
    for i in range(place, size - 1):
        assign(factor[i, : i + 2], factor[i + 1, : i + 2])
        active.rows[i], active.reaches[i] = active.rows[i + 1], active.reaches[i + 1]
        active.multipliers[i] = active.multipliers[i + 1]
    for j in range(place, size - 1):
        left, right = factor[j, j], 1 / factor[j, j + 1]
        factor[j, j] = 1 / np.sqrt(left**2 + right**2)
        turn = left * factor[j, j], right * factor[j, j]
        for i in range(j + 1, size - 1):
            factor[i, j], factor[i, j + 1] = _rotated(turn, factor[i, j], factor[i, j + 1])
        forward[j], forward[j + 1] = _rotated(turn, forward[j], forward[j + 1])
        upper, lower = basis[j], basis[j + 1]
        for i in range(active.reaches[j]):
            upper[i], lower[i] = _rotated(turn, upper[i], lower[i])


@inlined
def _rotated(turn: tuple[float, float], left: float, right: float) -> tuple[float, float]:
    cos, sin = turn
    return cos * left + sin * right, cos * right - sin * left


@inlined
def _dual_step(active: ActiveSet, size: int, programme: Programme) -> int:
    """Move the multipliers to their optimum on the active set, dropping each row whose own reaches zero."""
    factor, multipliers, target = active.factor, active.multipliers, active.target
    while True:
        assign(target[:size], active.forward[:size])
        length, blocking = 1.0, -1
        for i in range(size - 1, -1, -1):
            solved = target[i] * factor[i, i]
            # This spoils the entries from i on, but whole vectors are quicker than exact lengths.
            add_scaled(target, -solved, factor[i], whole_vectors(i))
            active.solved[i] = solved
            if solved < 0.0 and multipliers[i] <= length * (multipliers[i] - solved):
                length, blocking = multipliers[i] / (multipliers[i] - solved), i
        for i in range(size):
            multipliers[i] += length * (active.solved[i] - multipliers[i])
        if blocking < 0:
            return size
        dropped = active.rows[blocking]
        programme.rows[dropped].active, programme.multipliers[dropped] = False, 0.0
        _remove(active, size, blocking)
        size -= 1


@inlined
def _project(model: MeanModel, active: ActiveSet, size: int, unconstrained: Vector, points: Vector) -> None:
    """The trajectory to which the active rows' multipliers push the free one. Both are flattened."""
    y = active.y
    y[:], points[:] = 0.0, 0.0
    if size:
        _subtract_basis(y, active.forward, active.basis, active.reaches, size)
        _roll_out(model, y, points)
    add_scaled(points, 1.0, unconstrained, len(unconstrained))


@routine
def solve_mean(
    model: MeanModel,
    unconstrained: Matrix,
    programme: Programme,
    count: int,
    active: ActiveSet,
    trajectory: Matrix,
) -> int:
    """Find the ``trajectory`` that is best for the first ``count`` rows, given the best for none.

    A tiny compliance makes a row hard, and rows that cannot all hold give the least violating answer. It
    starts from the rows' multipliers, and leaves theirs and their excess. Returns how many rows are active.
    """
    rows, watched, capacity, size, watching = programme.rows, active.watched, len(active.rows), 0, 0
    unmoved, points = flattened(unconstrained), flattened(trajectory)
    index = next_above(programme.multipliers, 0, count, 0.0)
    while index < count and size < capacity // 2:
        _append(active, size, model, programme, index, unconstrained)
        index, size = next_above(programme.multipliers, index + 1, count, 0.0), size + 1
    programme.multipliers[index:count] = 0.0

    for iterations_left in range(20 * capacity, -1, -1):
        size = _dual_step(active, size, programme)
        _project(model, active, size, unmoved, points)
        # Most rows are far from binding. Only those last seen violated are tested at every iteration.
        worst, entering, exhausted = TOLERANCE, -1, size == capacity or not iterations_left
        suspects, watching = watched[: 0 if exhausted else watching], 0
        for index in suspects:
            excess = excess_of(programme, index, trajectory)
            if excess > TOLERANCE and not rows[index].active:
                watched[unsigned(watching)], watching = index, watching + 1
                if excess > worst:
                    worst, entering = excess, index
        if entering < 0:
            put_excess(programme, count, trajectory)
            index = next_above(programme.excess, 0, count, TOLERANCE)
            while index < count:
                if not rows[index].active:
                    watched[min(watching, capacity - 1)], watching = index, watching + 1
                    if programme.excess[index] > worst:
                        worst, entering = programme.excess[index], index
                index = next_above(programme.excess, index + 1, count, TOLERANCE)
        if entering < 0 or exhausted:
            break
        _append(active, size, model, programme, entering, unconstrained)
        size += 1

    for i in range(size):
        rows[active.rows[i]].active, programme.multipliers[active.rows[i]] = False, active.multipliers[i]
    return size
