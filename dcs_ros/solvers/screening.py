"""Leaves out of a solve the rows that the last answer was far from.

The problem is convex, so an answer that keeps the rows left out is the answer with them too. If it breaks
one, the solve is repeated with every row that it came near.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.jit.uncounted import uncounted
from dcs_ros.solvers.interior_point.row_barrier import room_at
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.problem import Problem, Solution, Solver, System
from dcs_ros.solvers.rows import Rows, blank_rows

NEAR = 0.5  # of room, in a row's own unit; with more, the row is left out until it is needed


@uncounted
def _put_room(rows: Rows, mean: Matrix, covariance: Array, room: Vector) -> None:
    for row in range(len(room)):
        direction = rows.direction[row]
        joint = covariance[rows.step[row]]
        variance = 0.0
        for i in range(len(joint)):
            for j in range(len(joint) if direction[i] != 0.0 else 0):
                variance += direction[i] * joint[i, j] * direction[j]
        room[row] = room_at(rows, row, mean, max(variance, 0.0))


@kernel
def room_in(rows: Rows, mean: Matrix, covariance: Array) -> Vector:
    """How far inside each of ``rows`` a distribution is. It need span only the entries that they act on."""
    room = np.empty(len(rows.step))
    _put_room(rows, mean, covariance, room)
    return room


@routine
def admit_near(room: Vector, used: Mask) -> bool:
    """Mark as used the rows with little ``room``. Return whether one that was not used is broken."""
    broken = False
    for row in range(len(room)):
        broken = broken or not (used[row] or room[row] >= 0.0)
        used[row] = used[row] or not room[row] >= NEAR
    return broken


@uncounted
def copy_rows(rows: Rows, which: Indices, out: Rows, first: int) -> None:
    """Copy the rows ``which`` into ``out``, from its row ``first`` on."""
    for index in range(len(which)):
        row, place = which[index], first + index
        out.step[place] = rows.step[row]
        out.bound[place] = rows.bound[row]
        out.quantile[place] = rows.quantile[row]
        out.curvature[place] = rows.curvature[row]
        out.extra_variance[place] = rows.extra_variance[row]
        out.compliance[place] = rows.compliance[row]
        out.source[place] = rows.source[row]
        for i in range(rows.direction.shape[1]):
            out.direction[place, i] = rows.direction[row, i]


@routine
def used_rows(rows: Rows, used: Mask) -> Rows:
    """Return a copy of the rows that are used."""
    which = np.empty(len(used), np.int64)
    count = 0
    for row in range(len(used)):
        which[count] = row
        count += used[row]
    out = blank_rows(count, rows.direction.shape[1])
    copy_rows(rows, which[:count], out, 0)
    return out


class ScreenedSeries:
    """Solves for the same systems under changing rows, with a solver that keeps nothing between its calls."""

    def __init__(self, solver: Solver, systems: tuple[System, ...], horizon: int) -> None:
        self._solver = solver
        self._systems = systems
        self._horizon = horizon
        self._last: Sequence[Policy] = ()

    def __call__(self, rows: Rows, tolerance: float = 0.0) -> Solution:
        """Solve under ``rows``, exactly whatever the ``tolerance``."""
        used = self._room(rows) < NEAR if self._last else np.ones(rows.size, bool)
        seconds = 0.0
        while True:
            which = np.flatnonzero(used)
            solution = self._solver(Problem(self._systems, self._horizon, rows.select(which)))
            seconds += solution.seconds
            if solution.status != "solved":
                named = tuple(int(which[row]) for row in solution.conflict.rows)
                return replace(solution, conflict=replace(solution.conflict, rows=named), seconds=seconds)
            self._last = solution.policies
            if not admit_near(self._room(rows), used):
                return replace(solution, seconds=seconds)

    def _room(self, rows: Rows) -> Vector:
        """The room that the last answer has in each row."""
        sizes = [system.B.shape[part] for part in (0, 1) for system in self._systems]
        columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        mean = np.zeros((self._horizon + 1, sum(sizes)))
        covariance = np.zeros((*mean.shape, sum(sizes)))
        for policy, states, inputs in zip(self._last, columns, columns[len(self._last) :], strict=False):
            mean[:, states] = policy.mean
            mean[:-1, inputs] = policy.feedforward
            own = np.r_[states, inputs]
            covariance[:, own[:, None], own] = policy.joint_covariance
        return room_in(rows, mean, covariance)
