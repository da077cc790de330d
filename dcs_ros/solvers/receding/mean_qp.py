"""The mean's quadratic programme for given margins, by a dual active-set method.

With K_k the LQR gains of the mean's own cost, write u_k = K_k x_k + S_k y_k, where S_k whitens the input's
curvature. The cost is then ½|y − y*|², and the programme is a projection. Only the active rows are ever
expressed in y; with none active, the answer is the LQR's.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector, untouched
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
from dcs_ros.solvers.lqr import USUAL
from dcs_ros.solvers.receding.qp_rows import Programme, Row, excess_of, put_excess
from dcs_ros.solvers.square_root import square_root_riccati

TOLERANCE = 1e-6
STRIP = 64  # columns


class MeanModel(NamedTuple):
    """The mean's dynamics in the whitened inputs y. The rows of its tables are padded to whole vectors."""

    states: int
    stages: Array  # (T, n+m, n+m) the matrix M with (u_k, x_{k+1}) = (x_k, y_k) M
    responses: Array  # (T+1, n+m, T·m) the gradient in y of each entry of (x_k, u_k)


class ActiveSet(NamedTuple):
    """Room for C active rows. With D their directions in y, L is the Cholesky factor of D Dᵀ + compliance."""

    rows: Indices  # (C,)
    factor: Matrix  # (C, C) L, with the reciprocals on its diagonal
    basis: Matrix  # (C, T·m) L⁻¹ D, which but for the compliance is orthonormal
    reaches: Indices  # (C,) past this many entries, each row of the basis is zero. They never decrease
    forward: Vector  # (C,) L⁻¹ times the rows' excess at y*
    multipliers: Vector  # (C,)
    target: Vector  # (C,) scratch for the back substitution
    solved: Vector  # (C,) the multipliers that are best for this set, whatever their signs
    y: Vector  # (T·m,)
    watched: Indices  # (C,) the rows that were last seen violated


def mean_model(A: Matrix, B: Matrix, weights: Array) -> MeanModel:
    (n, m) = B.shape
    T = len(weights) - 1
    gains, roots = square_root_riccati(A, B, weights)
    whitening = np.linalg.inv(np.sqrt(2) * roots)
    stages = np.block([[gains, whitening], [A + B @ gains, B @ whitening]])
    responses = np.zeros((T + 1, n + m, T * m))
    for k, stage in enumerate(stages):
        outputs = stage[:, :n] @ responses[k, :n]
        outputs[:, k * m : (k + 1) * m] += stage[:, n:]
        responses[k, n:] = outputs[:m]
        responses[k + 1, :n] = outputs[m:]
    return MeanModel(n, padded(stages.swapaxes(1, 2)), padded(responses))


def blank_active_set(model: MeanModel) -> ActiveSet:
    variables = model.responses.shape[2]
    capacity = 3 * variables + 64  # Soft rows are never dependent, so more can be active than variables.
    basis = untouched((capacity, variables))
    factor = untouched((capacity, capacity))
    forward, multipliers, target, solved = untouched((4, capacity))
    (rows, reaches, watched) = np.zeros((3, capacity), np.int64)
    y = untouched((variables,))
    return ActiveSet(rows, factor, basis, reaches, forward, multipliers, target, solved, y, watched)


@inlined
def _roll_out(model: MeanModel, y: Vector, points: Vector) -> None:
    """Fill in a flattened trajectory, which is zero but for x_0."""
    n = model.states
    width = model.stages.shape[1]
    if (n, width - n) == USUAL:
        _roll_out_sized(model.stages, y, points, USUAL[0], USUAL[1])
    else:
        _roll_out_sized(model.stages, y, points, n, width - n)


@inlined
def _roll_out_sized(stages: Array, y: Vector, points: Vector, n: int, m: int) -> None:
    stages = shaped(stages, n + m, whole_vectors(n + m))
    for k in range(len(stages)):
        state = points[k * (n + m) :]
        following = points[k * (n + m) + n :]
        add_product(following, 1.0, y[k * m :], stages[k, n:], m, n + m)
        add_product(following, 1.0, state, stages[k], n, n + m)


@routine
def unconstrained_trajectory(
    model: MeanModel, start: Vector, forces: Matrix, y: Vector, trajectory: Matrix
) -> None:
    """Minimise the model's cost − Σ_k forces[k] · (x_k, u_k), with no rows. It overwrites ``forces``."""
    n = model.states
    width = forces.shape[1]
    pulls = flattened(forces)
    points = flattened(trajectory)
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
def _reach(model: MeanModel, row: Row) -> int:
    """The number of entries of y that the row depends on."""
    return whole_vectors(min(row.step + 1, len(model.stages)) * (model.stages.shape[1] - model.states))


@routine
def _subtract_basis(out: Vector, weights: Vector, basis: Matrix, reaches: Indices, size: int) -> None:
    """out −= weights · basis[:size], by strips of columns, so as to skip the rows that do not reach each."""
    first = 0
    end = reaches[size - 1] if size else 0
    for start in range(0, end, STRIP):
        while reaches[first] <= start:
            first += 1
        length = min(STRIP, end - start)
        add_product(out[start:], -1.0, weights[first:], basis[first:, start:], size - first, length)


@inlined
def _append(
    active: ActiveSet, size: int, model: MeanModel, programme: Programme, index: int, unconstrained: Matrix
) -> None:
    """Add row ``index`` to the active set, by one step of Gram-Schmidt."""
    row = programme.rows[index]
    direction = active.basis[size]
    new = active.factor[size]
    active.rows[size] = index
    active.multipliers[size] = programme.multipliers[index]
    row.active = True
    own = _reach(model, row)
    reach = active.reaches[size] = max(own, active.reaches[size - 1] if size else 0)
    entries = programme.directions[index, row.first :]
    responses = model.responses[row.step, row.first :]
    direction[:] = 0.0
    add_product(direction, 1.0, entries, responses, row.last - row.first, own)
    squares = inner(direction, direction, own)
    excess = excess_of(programme, index, unconstrained)
    for other in range(size):
        entry = new[other] = inner(direction, active.basis[other], min(own, active.reaches[other]))
        squares = squares - entry**2
        excess = excess - entry * active.forward[other]
    _subtract_basis(direction, new, active.basis, active.reaches, size)
    scale = new[size] = 1 / np.sqrt(max(squares, 0.0) + row.compliance)
    active.forward[size] = scale * excess
    for j in range(reach):
        direction[j] *= scale


@inlined
def _remove(active: ActiveSet, size: int, place: int) -> None:
    """Drop the active row at ``place``, and restore the factor's triangle by Givens rotations."""
    factor = active.factor
    basis = active.basis
    forward = active.forward
    for i in range(place, size - 1):
        assign(factor[i, : i + 2], factor[i + 1, : i + 2])
        active.rows[i] = active.rows[i + 1]
        active.reaches[i] = active.reaches[i + 1]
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
    factor = active.factor
    multipliers = active.multipliers
    target = active.target
    while True:
        assign(target[:size], active.forward[:size])
        length = 1.0
        blocking = -1
        for i in range(size - 1, -1, -1):
            solved = target[i] * factor[i, i]
            # This spoils the entries from i on, but whole vectors are quicker than exact lengths.
            add_scaled(target, -solved, factor[i], whole_vectors(i))
            active.solved[i] = solved
            if solved < 0.0 and multipliers[i] <= length * (multipliers[i] - solved):
                length = multipliers[i] / (multipliers[i] - solved)
                blocking = i
        for i in range(size):
            multipliers[i] += length * (active.solved[i] - multipliers[i])
        if blocking < 0:
            return size
        dropped = active.rows[blocking]
        programme.rows[dropped].active = False
        programme.multipliers[dropped] = 0.0
        _remove(active, size, blocking)
        size -= 1


@inlined
def _project(model: MeanModel, active: ActiveSet, size: int, unconstrained: Vector, points: Vector) -> None:
    """Find the flattened trajectory to which the active rows push the unconstrained one."""
    y = active.y
    y[:] = 0.0
    points[:] = 0.0
    if size:
        _subtract_basis(y, active.forward, active.basis, active.reaches, size)
        _roll_out(model, y, points)
    add_scaled(points, 1.0, unconstrained, len(unconstrained))


@inlined
def _conflict(active: ActiveSet, size: int, programme: Programme, give: float) -> bool:
    """Whether the active rows alone press a hard one more than ``give`` past its bound."""
    conflict = False
    for i in range(size):
        row = programme.rows[unsigned(active.rows[i])]
        conflict |= row.hard and active.multipliers[i] * row.compliance > give
    return conflict


@routine
def solve_mean(
    model: MeanModel,
    unconstrained: Matrix,
    programme: Programme,
    count: int,
    active: ActiveSet,
    trajectory: Matrix,
    give: float,
) -> int:
    """Find the ``trajectory`` that is best for the first ``count`` rows, given the best for none.

    A tiny compliance makes a row hard. Hard rows that conflict would take many iterations to weigh against
    each other, so the solve stops once one is pressed more than ``give`` past its bound. It starts from the
    rows' multipliers, and leaves theirs and their excess. Returns how many rows are active.
    """
    rows = programme.rows
    watched = active.watched
    capacity = len(active.rows)
    size = 0
    watching = 0
    unmoved = flattened(unconstrained)
    points = flattened(trajectory)
    index = next_above(programme.multipliers, 0, count, 0.0)
    while index < count and size < capacity // 2:
        _append(active, size, model, programme, index, unconstrained)
        index = next_above(programme.multipliers, index + 1, count, 0.0)
        size += 1
    programme.multipliers[index:count] = 0.0

    for iterations_left in range(20 * capacity, -1, -1):
        size = _dual_step(active, size, programme)
        _project(model, active, size, unmoved, points)
        # Most rows are far from binding. Only those last seen violated are tested at every iteration.
        worst = TOLERANCE
        entering = -1
        exhausted = size == capacity or not iterations_left or _conflict(active, size, programme, give)
        suspects = watched[: 0 if exhausted else watching]
        watching = 0
        for index in suspects:
            excess = excess_of(programme, index, trajectory)
            if excess > TOLERANCE and not rows[index].active:
                watched[unsigned(watching)] = index
                watching += 1
                if excess > worst:
                    worst = excess
                    entering = index
        if entering < 0:
            put_excess(programme, count, trajectory)
            index = next_above(programme.excess, 0, count, TOLERANCE)
            while index < count:
                if not rows[index].active:
                    watched[min(watching, capacity - 1)] = index
                    watching += 1
                    if programme.excess[index] > worst:
                        worst = programme.excess[index]
                        entering = index
                index = next_above(programme.excess, index + 1, count, TOLERANCE)
        if entering < 0 or exhausted:
            break
        _append(active, size, model, programme, entering, unconstrained)
        size += 1

    for i in range(size):
        rows[active.rows[i]].active = False
        programme.multipliers[active.rows[i]] = active.multipliers[i]
    return size
