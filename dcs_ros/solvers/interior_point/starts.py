"""Where the interior-point method starts: from nothing, or from the answer to a similar problem."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.solvers.interior_point.bound_barrier import lift_bound
from dcs_ros.solvers.interior_point.central_path import Iterate, count_barriers
from dcs_ros.solvers.interior_point.feedback import (
    blank_feedback,
    expected_cost,
    find_feedback,
    put_variances,
)
from dcs_ros.solvers.interior_point.row_barrier import MARGIN, MARGIN_MULTIPLIER, MULTIPLIER, SLACK, room_at
from dcs_ros.solvers.interior_point.stacked import Layout, Stacked
from dcs_ros.solvers.lqr import riccati
from dcs_ros.solvers.rows import Rows

# A warm start takes every constraint to yield this far [its own unit, squared] to the unconstrained cost.
GIVE = 10.0
UPSET = 0.2  # its duality gap, as a share of what the change in the rows is worth


class Finish(NamedTuple):
    """The end of a solve, which the next one starts from."""

    rows: Rows
    point: Iterate
    gains: Array  # these two as in Feedback
    covariance: Array


def cold_start(stacked: Stacked, rows: Rows) -> tuple[Finish, float]:
    """Return the unconstrained optimum, with multipliers on the central path near it, and its cost."""
    system = stacked.system
    layout = stacked.layout
    trajectory = _unconstrained_mean(stacked)
    gains, covariance, cost, variances, barriers = _unconstrained_feedback(layout, rows, trajectory)
    unit = max(cost, 1e-6 * np.abs(layout.weight).max())

    barrier = unit / barriers
    conic = rows.quantile > 0
    spread = rows.margin(variances)
    room = rows.bound - np.einsum("ij,ij->i", rows.direction, trajectory[rows.step])
    slack = np.maximum(np.abs(room), 0.1) + spread
    margin = np.where(conic, spread + 0.1 * slack, 1.0)
    table = np.array([slack, barrier / slack, margin, conic * barrier / margin])
    pair = np.array([system.goal_covariance, barrier * np.linalg.inv(system.goal_covariance)])
    return Finish(rows, Iterate(trajectory, np.zeros(len(system.A)), table, pair), gains, covariance), unit


@kernel
def _unconstrained_feedback(
    layout: Layout, rows: Rows, trajectory: Matrix
) -> tuple[Array, Array, float, Vector, int]:
    """Return the LQR's gains and covariances, the cost, and the rows' variances and number of barriers."""
    feedback = blank_feedback(layout, len(trajectory) - 1)
    find_feedback(layout, feedback)
    variances = np.empty(len(rows.step))
    put_variances(rows, feedback.covariance, variances)
    cost = expected_cost(layout, trajectory, feedback.covariance)
    return feedback.gains, feedback.covariance, cost, variances, count_barriers(layout, rows)


@routine
def warm_start(layout: Layout, last: Finish, rows: Rows, unit: float, gap: float) -> Iterate:
    """Carry the end of one solve over to new ``rows``, with a duality gap of at least ``gap``.

    A row that was there before keeps its multiplier. Every slack and multiplier is then moved away from zero,
    in proportion to how much the problem has changed, so that rows can come into play or drop out without
    jamming the first steps.
    """
    point = last.point
    give = GIVE / unit
    kept = _carried(last.rows, point.rows[MULTIPLIER], rows, len(point.trajectory))
    variances = np.empty(len(kept))
    put_variances(rows, last.covariance, variances)
    table, barrier = _lift_rows(
        rows, kept, point.trajectory, variances, give, gap, count_barriers(layout, rows)
    )
    pair = lift_bound(point.bound, layout.goal_covariance, give, barrier)
    return Iterate(point.trajectory.copy(), point.goal_force.copy(), table, pair)


@routine
def _lift_rows(
    rows: Rows, kept: Vector, trajectory: Matrix, variances: Vector, give: float, gap: float, barriers: int
) -> tuple[Matrix, float]:
    """Choose the barrier; then, for each row, slack × λ = barrier and slack = room + give (λ − kept)."""
    table = np.zeros((4, len(kept)))
    upset = 0.0
    for row in range(len(kept)):
        room = room_at(rows, row, trajectory, variances[row]) + rows.compliance[row] * kept[row]
        upset += kept[row] * abs(room) + (room < 0.0) * room * room / give
        table[SLACK, row] = room - give * kept[row]
    barrier = max(UPSET * upset, gap) / barriers
    for row in range(len(kept)):
        lean = table[SLACK, row]
        greater = (np.sqrt(lean * lean + 4 * give * barrier) + abs(lean)) / 2
        slack = greater if lean > 0.0 else give * barrier / greater
        table[SLACK, row] = slack
        table[MULTIPLIER, row] = barrier / slack
        table[MARGIN, row] = 1.0
        if rows.quantile[row] > 0.0:
            margin = rows.quantile[row] * np.sqrt(variances[row] + rows.extra_variance[row]) + 0.01 * slack
            table[MARGIN, row] = margin
            table[MARGIN_MULTIPLIER, row] = barrier / margin
    return table, barrier


@routine
def _carried(before: Rows, values: Vector, rows: Rows, steps: int) -> Vector:
    """For the nth row of each source and step, the value of the nth such row of ``before``, or 0."""
    first = np.full(
        steps, -1
    )  # Each step has a linked list of the rows of ``before`` that are not yet taken.
    following = np.full(len(values), -1)
    for old in range(len(values) - 1, -1, -1):
        following[old] = first[before.step[old]]
        first[before.step[old]] = old
    carried = np.zeros(len(rows.step))
    for row in range(len(carried)):
        previous = -1
        old = first[rows.step[row]]
        while old >= 0 and before.source[old] != rows.source[row]:
            previous = old
            old = following[old]
        if old >= 0:
            carried[row] = values[old]
            if previous < 0:
                first[rows.step[row]] = following[old]
            else:
                following[previous] = following[old]
    return carried


def _unconstrained_mean(stacked: Stacked) -> Matrix:
    system = stacked.system
    n, m = system.B.shape
    # A constant last state carries the goal's drift, so that the LQR acts on the distance from the goal.
    A, B = np.eye(n + 1), np.zeros((n + 1, m))
    A[:n, :n] = system.A
    A[:n, n] = system.A @ system.goal - system.goal
    B[:n] = system.B
    weights = np.zeros((stacked.horizon + 1, n + 1 + m, n + 1 + m))
    weights[:-1, :n, :n] = system.Q
    weights[:-1, n + 1 :, n + 1 :] = system.R
    weights[-1, :n, :n] = 1e6 * _input_cost(system.B, system.R) * np.eye(n)
    gains, _ = riccati(A, B, weights)
    states = [np.append(system.start - system.goal, 1)]
    for closed_loop in A + B @ gains:
        states.append(closed_loop @ states[-1])
    path = np.array(states)
    trajectory = np.zeros((len(weights), n + m))
    trajectory[:, :n] = path[:, :n]
    trajectory[:-1, n:] = np.einsum("kij,kj->ki", gains, path[:-1])
    return trajectory + stacked.layout.reference


def _input_cost(B: Matrix, R: Matrix) -> float:
    """The cost of moving the state by one unit in one step, the cheapest way."""
    return 1 / max(np.linalg.eigvalsh(B @ np.linalg.solve(R, B.T))[-1], 1e-12)
