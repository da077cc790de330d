"""The mean's quadratic programme for given margins, by a dual active-set method.

With K_k the LQR gains of the mean's own cost, write u_k = K_k x_k + S_k y_k, where S_k whitens the input's
curvature. The cost is then ½|y − y*|², and the programme is a projection. Only the active rows are ever
expressed in y; with none active, the answer is the LQR's.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Record, Records, Vector, record
from dcs_ros.kernels import assign, inlined, routine
from dcs_ros.steering.lqr import USUAL, riccati
from dcs_ros.steering.rows import Rows

TOLERANCE = 1e-6
SPAN = 3

# direction · (x_k, u_k) ≤ bound at k = step, where the direction is zero outside the columns first to last.
# Those are at least SPAN, which is all that most rows need.
ROW = record(
    step=np.uint32,
    first=np.uint16,
    last=np.uint16,
    active=bool,
    hard=bool,
    bound=float,
    compliance=float,  # above zero: exceeding the bound by e costs e² / (2 compliance)
    multiplier=float,
    excess=float,
    # What the bound was worked out from. The solver does not read these.
    source=np.int32,
    quantile=float,
    curvature=float,
    variance=float,
)


class MeanModel(NamedTuple):
    states: int
    stages: Array  # for each step, the matrix that takes (x_k, y_k) to (x_{k+1}, u_k)
    responses: Array  # for each step, the gradient in y of each entry of (x_k, u_k)


class Programme(NamedTuple):
    """Room for rows, of which some number are in use."""

    rows: Records
    directions: Matrix


class ActiveSet(NamedTuple):
    """The active rows, their directions in y, and the Cholesky factor of Gram matrix plus compliance."""

    rows: Indices
    reaches: Indices  # how many entries of y each depends on. The rest of its direction is not kept
    directions: Matrix
    factor: Matrix
    free_excess: Vector  # of each, at y*
    multipliers: Vector
    target: Vector
    y: Vector


def mean_model(A: Matrix, B: Matrix, weights: Array) -> MeanModel:
    (n, m), T = B.shape, len(weights) - 1
    gains, curvatures = riccati(A, B, weights)
    whitening = np.linalg.inv(np.linalg.cholesky(2 * curvatures)).swapaxes(1, 2)
    stages = np.block([[A + B @ gains, B @ whitening], [gains, whitening]])
    responses = np.zeros((T + 1, n + m, T * m))
    for k, stage in enumerate(stages):
        outputs = stage[:, :n] @ responses[k, :n]
        outputs[:, k * m : (k + 1) * m] += stage[:, n:]
        responses[k + 1, :n], responses[k, n:] = outputs[:n], outputs[n:]
    return MeanModel(n, np.ascontiguousarray(stages), responses)


def programme_with(limits: Rows, capacity: int) -> Programme:
    """These rows, yet to be given their bounds, and room for ``capacity`` more."""
    size, width = limits.size + capacity, limits.direction.shape[1]
    programme = Programme(np.zeros(size, ROW), np.zeros((size, width)))
    rows, used = programme.rows[: limits.size], limits.direction != 0
    programme.directions[: limits.size] = limits.direction
    rows["first"] = np.minimum(used.argmax(axis=1), used.shape[1] - SPAN)
    rows["last"] = np.maximum(used.shape[1] - used[:, ::-1].argmax(axis=1), rows["first"] + SPAN)
    rows["step"], rows["quantile"], rows["source"] = limits.step, limits.quantile, limits.source
    return programme


def blank_active_set(model: MeanModel) -> ActiveSet:
    variables = model.responses.shape[2]
    capacity = 3 * variables + 64  # Soft rows are never dependent, so more can be active than variables.
    directions, factor = np.zeros((capacity, variables)), np.zeros((capacity, capacity))
    excess, multipliers, target = np.zeros((3, capacity))
    (rows, reaches), y = np.zeros((2, capacity), np.int64), np.zeros(variables)
    return ActiveSet(rows, reaches, directions, factor, excess, multipliers, target, y)


@routine
def _roll_out(model: MeanModel, y: Vector, trajectory: Matrix) -> None:
    """Fill in (x_k, u_k) from x_0."""
    n, width = model.states, trajectory.shape[1]
    if (n, width - n) == USUAL:
        _roll_out_sized(model.stages, y, trajectory, USUAL[0], USUAL[1])
    else:
        _roll_out_sized(model.stages, y, trajectory, n, width - n)


@inlined
def _roll_out_sized(stages: Array, y: Vector, trajectory: Matrix, n: int, m: int) -> None:
    for k in range(len(stages)):
        for i in range(n + m):
            total = 0.0
            for j in range(n):
                total += stages[k, i, j] * trajectory[k, j]
            for j in range(m):
                total += stages[k, i, n + j] * y[k * m + j]
            trajectory[k + (i < n), i] = total


@routine
def free_trajectory(model: MeanModel, start: Vector, forces: Matrix, y: Vector, trajectory: Matrix) -> None:
    """Minimise the model's cost − Σ_k forces[k] · (x_k, u_k), with no rows. It overwrites ``forces``."""
    n, width = model.states, forces.shape[1]
    y[:] = 0.0
    for k in range(len(model.stages) - 1, -1, -1):
        for i in range(width):
            force = forces[k + (i < n), i]
            for j in range(n):
                forces[k, j] += force * model.stages[k, i, j]
            for j in range(width - n):
                y[k * (width - n) + j] += force * model.stages[k, i, n + j]
    trajectory[-1] = 0.0
    for j in range(n):
        trajectory[0, j] = start[j]
    _roll_out(model, y, trajectory)


@inlined
def along(programme: Programme, index: int, vectors: Matrix, which: int) -> float:
    """A row's direction, times one of these ``vectors``."""
    row, total = programme.rows[index], 0.0
    for j in range(SPAN):
        total += programme.directions[index, row.first + j] * vectors[which, row.first + j]
    if row.last > row.first + SPAN:
        for j in range(row.first + SPAN, row.last):
            total += programme.directions[index, j] * vectors[which, j]
    return float(total)


@inlined
def _excess(programme: Programme, index: int, trajectory: Matrix) -> float:
    row = programme.rows[index]
    return float(along(programme, index, trajectory, row.step) - row.bound)


@routine
def _reach(model: MeanModel, row: Record) -> int:
    """The number of entries of y that the row depends on."""
    return int(min(row.step + 1, len(model.stages)) * (model.stages.shape[1] - model.states))


@routine
def _append(active: ActiveSet, size: int, model: MeanModel, programme: Programme, index: int) -> None:
    row, directions, factor = programme.rows[index], active.directions, active.factor
    active.rows[size], active.multipliers[size], row.active = index, row.multiplier, True
    reach, direction = _reach(model, row), directions[size]
    direction[:reach], active.reaches[size] = 0.0, reach
    for column in range(row.first, row.last):
        entry, response = programme.directions[index, column], model.responses[row.step, column]
        for j in range(reach if entry != 0.0 else 0):
            direction[j] += entry * response[j]
    for other in range(size + 1):
        total = 0.0
        for j in range(min(reach, active.reaches[other])):
            total += direction[j] * directions[other, j]
        for j in range(other):
            total -= factor[size, j] * factor[other, j]
        if other < size:
            factor[size, other] = total / factor[other, other]
        else:
            factor[size, size] = np.sqrt(max(total, 0.0) + row.compliance)


@routine
def _remove(active: ActiveSet, size: int, place: int) -> None:
    """Close the gap, and restore the factor's triangle by Givens rotations."""
    factor = active.factor
    for i in range(place, size - 1):
        active.rows[i] = active.rows[i + 1]
        active.free_excess[i] = active.free_excess[i + 1]
        active.multipliers[i] = active.multipliers[i + 1]
        reach = active.reaches[i] = active.reaches[i + 1]
        assign(active.directions[i, :reach], active.directions[i + 1, :reach])
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(place, size - 1):
        length = np.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, size - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = cos * left + sin * right, cos * right - sin * left


@routine
def _settle(active: ActiveSet, size: int, rows: Records) -> int:
    """Move the multipliers to their optimum on the active set, dropping each row whose own reaches zero."""
    factor, multipliers, target = active.factor, active.multipliers, active.target
    while True:
        for i in range(size):
            total = active.free_excess[i]
            for j in range(i):
                total -= factor[i, j] * target[j]
            target[i] = total / factor[i, i]
        for i in range(size - 1, -1, -1):
            solved = target[i] = target[i] / factor[i, i]
            for j in range(i):
                target[j] -= factor[i, j] * solved
        length, blocking = 1.0, -1
        for i in range(size):
            if target[i] < 0.0 and multipliers[i] <= length * (multipliers[i] - target[i]):
                length, blocking = multipliers[i] / (multipliers[i] - target[i]), i
        for i in range(size):
            multipliers[i] += length * (target[i] - multipliers[i])
        if blocking < 0:
            return size
        dropped = rows[active.rows[blocking]]
        dropped.active, dropped.multiplier = False, 0.0
        _remove(active, size, blocking)
        size -= 1


@routine
def _project(model: MeanModel, active: ActiveSet, size: int, free: Matrix, trajectory: Matrix) -> None:
    """The trajectory to which the active rows' multipliers push the free one."""
    y = active.y
    y[:] = 0.0
    for i in range(size):
        multiplier = active.multipliers[i]
        for j in range(active.reaches[i]):
            y[j] -= multiplier * active.directions[i, j]
    trajectory[0], trajectory[-1] = 0.0, 0.0
    _roll_out(model, y, trajectory)
    moved, unmoved = trajectory.flat, free.flat
    for place in range(free.size):
        moved[place] += unmoved[place]


@routine
def solve_mean(
    model: MeanModel,
    free: Matrix,
    programme: Programme,
    count: int,
    active: ActiveSet,
    watched: Indices,
    trajectory: Matrix,
) -> int:
    """Find the ``trajectory`` that is best for the first ``count`` rows, given the best for none.

    A tiny compliance makes a row hard, and rows that cannot all hold give the least violating answer. It
    starts from the rows' multipliers, and leaves theirs and their excess. Returns how many rows are active.
    """
    rows, capacity, size, watching = programme.rows, len(active.rows), 0, 0
    for index in range(count):
        row = rows[index]
        if row.multiplier > 0.0 and size < capacity // 2:
            _append(active, size, model, programme, index)
            active.free_excess[size] = _excess(programme, index, free)
            size += 1
        else:
            row.active, row.multiplier = False, 0.0

    for _ in range(20 * capacity):
        size = _settle(active, size, rows)
        _project(model, active, size, free, trajectory)
        # Most rows are far from binding. Only those last seen violated are tested at every iteration.
        worst, entering = TOLERANCE, -1
        for index in watched[:watching]:
            if not rows[index].active:
                excess = _excess(programme, index, trajectory)
                if excess > worst:
                    worst, entering = excess, index
        if entering < 0:
            watching = 0
            for index in range(count):
                excess = rows[index].excess = _excess(programme, index, trajectory)
                if excess > TOLERANCE and not rows[index].active:
                    watched[watching] = index
                    watching += 1
                    if excess > worst:
                        worst, entering = excess, index
        if entering < 0 or size == capacity:
            break
        _append(active, size, model, programme, entering)
        active.free_excess[size] = _excess(programme, entering, free)
        size += 1

    if entering >= 0:
        for index in range(count):
            rows[index].excess = _excess(programme, index, trajectory)
    for i in range(size):
        rows[active.rows[i]].multiplier = active.multipliers[i]
    return size
