"""The rows of the mean's quadratic programme: direction · (x_k, u_k) ≤ bound, at one step k each.

The limits come first. Each is a run of rows, one for each step, so a few flat loops serve them all.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import unsigned
from dcs_ros.jit.records import Int32, Record, Table, blank
from dcs_ros.solvers.rows import Rows

SPAN = 3


class Row(Record):
    """One row, apart from its direction, bound and multiplier, which are in flat arrays for speed."""

    step: Annotated[int, np.uint32]
    # The direction is zero outside the columns from first to last. They span at least SPAN.
    first: Annotated[int, np.uint16]
    last: Annotated[int, np.uint16]
    active: bool
    hard: bool
    source: Int32  # which named constraint it belongs to
    compliance: float  # above zero: exceeding the bound by e costs e² / (2 compliance)
    # The row's margin, as in Rows. The mean's solver does not read these.
    quantile: float
    curvature: float
    extra_variance: float


class Programme(NamedTuple):
    """Room for R rows, of which the first so many are in use."""

    runs: int  # how many limits there are
    rows: Table[Row]  # (R,)
    directions: Matrix  # (R, n+m)
    bounds: Vector  # (R,) on the mean, with the margins taken off
    multipliers: Vector  # (R,)
    excess: Vector  # (R,) by which the latest trajectory is over each bound


def in_runs(limits: Rows, horizon: int) -> Rows:
    """The rows of ``limit_rows``, sorted limit by limit instead of step by step."""
    return limits.select(np.arange(limits.size).reshape(horizon, -1).T.ravel())


def programme_with(given: Rows, runs: int, capacity: int) -> Programme:
    """A programme of the ``given`` rows, which begin with this many ``runs``, with room for ``capacity``
    more.
    """
    size = given.size + capacity
    width = given.direction.shape[1]
    programme = Programme(runs, blank(Row, size), np.zeros((size, width)), *np.zeros((3, size)))
    rows = programme.rows[: given.size]
    used = given.direction != 0
    programme.directions[: given.size] = given.direction
    programme.bounds[: given.size] = given.bound
    rows["first"] = np.minimum(used.argmax(axis=1), width - SPAN)
    rows["last"] = np.maximum(width - used[:, ::-1].argmax(axis=1), rows["first"] + SPAN)
    for name in ("step", "source", "compliance", "quantile", "curvature", "extra_variance"):
        rows[name] = getattr(given, name)
    return programme


@inlined
def along(programme: Programme, index: int, vectors: Matrix, which: int) -> float:
    """A row's direction, times one of these ``vectors``."""
    row = programme.rows[unsigned(index)]
    direction = programme.directions[unsigned(index)]
    total = 0.0
    vector = vectors[unsigned(which)]
    for j in range(SPAN):
        total += direction[row.first + j] * vector[row.first + j]
    if row.last > row.first + SPAN:
        for j in range(row.first + SPAN, row.last):
            total += direction[j] * vector[j]
    return float(total)


@inlined
def excess_of(programme: Programme, index: int, trajectory: Matrix) -> float:
    step = programme.rows[unsigned(index)].step
    bound = programme.bounds[unsigned(index)]
    return float(along(programme, index, trajectory, step) - bound)


@inlined
def variance_of(programme: Programme, index: int, covariance: Array) -> float:
    """The variance of the quantity that a row bounds."""
    row = programme.rows[index]
    total = 0.0
    for i in range(row.first, row.last):
        total += programme.directions[index, i] * along(programme, index, covariance[row.step], i)
    return max(total, 0.0)


@inlined
def put_excess(programme: Programme, count: int, trajectory: Matrix) -> None:
    """Find by how much the trajectory exceeds the bound of each of the first ``count`` rows."""
    T = len(trajectory) - 1
    excess = programme.excess
    for index in range(programme.runs * T):
        excess[index] = -programme.bounds[index]
    for run in range(programme.runs):
        row = programme.rows[run * T]
        direction = programme.directions[run * T]
        totals = excess[run * T :]
        points = trajectory[row.step :]
        for j in range(row.first, row.last):
            entry = direction[j]
            column = points[:, j]
            if entry != 0.0:
                for k in range(T):
                    totals[k] += entry * column[k]
    for index in range(programme.runs * T, count):
        excess[index] = excess_of(programme, index, trajectory)


@routine
def put_margins(programme: Programme, covariance: Array, margins: Vector) -> None:
    """How far inside its bound the mean must stay, for each row of the runs."""
    T = len(covariance) - 1
    margins[:] = 0.0
    for run in range(programme.runs):
        row = programme.rows[run * T]
        direction = programme.directions[run * T]
        totals = margins[run * T :]
        points = covariance[row.step :]
        for i in range(row.first, row.last):
            for j in range(row.first, row.last if direction[i] != 0.0 else row.first):
                entry = row.quantile**2 * direction[i] * direction[j]
                column = points[:, i, j]
                if entry != 0.0:
                    for k in range(T):
                        totals[k] += entry * column[k]
    for index in range(len(margins)):
        margins[index] = np.sqrt(abs(margins[index]))


@routine
def shift_multipliers(multipliers: Vector, horizon: int, steps: int) -> None:
    """Make the runs' multipliers a guess for a horizon that starts ``steps`` later.

    A plan that brakes at its very end is cut short by the horizon, and the next will brake as late.
    """
    braking = False
    for last in range(horizon - 1, len(multipliers), horizon):
        braking |= multipliers[last] > 0.0
    for first in range(0, len(multipliers), horizon):
        run = multipliers[first:]
        for k in range(min(horizon // 2 if braking else horizon, horizon - steps)):
            run[k] = run[unsigned(k + steps)]
