"""Where the interior-point method starts: from nothing, or from the answer to a similar problem."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.jit.decorators import kernel
from dcs_ros.solvers.interior_point.bound_barrier import lift_bound
from dcs_ros.solvers.interior_point.central_path import Iterate
from dcs_ros.solvers.interior_point.row_barrier import MARGIN, MARGIN_MULTIPLIER, MULTIPLIER, SLACK, room_at
from dcs_ros.solvers.interior_point.stacked import Stacked, expected_cost
from dcs_ros.solvers.lqr import propagate, riccati, row_variances
from dcs_ros.solvers.rows import Rows

# A warm start takes every constraint to yield this far [its own unit, squared] to the unconstrained cost.
GIVE = 10.0
UPSET = 0.2  # its duality gap, as a share of what the change in the rows is worth


class Finish(NamedTuple):
    """The end of a solve, which the next one starts from."""

    rows: Rows
    point: Iterate
    gains: Array
    covariance: Array


def cold_start(stacked: Stacked, rows: Rows, barriers: int) -> tuple[Iterate, float]:
    """Return the unconstrained optimum, with multipliers on the central path near it, and its cost."""
    system = stacked.system
    layout = stacked.layout
    trajectory = _unconstrained_mean(stacked)
    weights = np.zeros((stacked.horizon + 1, *layout.weight.shape))
    weights[:-1] = layout.weight
    gains, _ = riccati(system.A, system.B, weights)
    covariance = propagate(system.A, system.B, system.noise, system.start_covariance, gains)
    cost = expected_cost(layout.weight, layout.reference, trajectory, gains, covariance)
    unit = max(cost, 1e-6 * np.abs(layout.weight).max())

    barrier = unit / barriers
    conic = rows.quantile > 0
    spread = rows.margin(row_variances(rows, gains, covariance))
    room = rows.bound - np.einsum("ij,ij->i", rows.direction, trajectory[rows.step])
    slack = np.maximum(np.abs(room), 0.1) + spread
    margin = np.where(conic, spread + 0.1 * slack, 1.0)
    table = np.array([slack, barrier / slack, margin, conic * barrier / margin])
    pair = np.array([system.goal_covariance, barrier * np.linalg.inv(system.goal_covariance)])
    return Iterate(trajectory, np.zeros(len(system.A)), table, pair), unit


def warm_start(stacked: Stacked, last: Finish, rows: Rows, barriers: int, unit: float, gap: float) -> Iterate:
    """Carry the end of one solve over to new ``rows``, with a duality gap of at least ``gap``.

    A row that was there before keeps its multiplier. Every slack and multiplier is then moved away from zero,
    in proportion to how much the problem has changed, so that rows can come into play or drop out without
    jamming the first steps.
    """
    point = last.point
    give = GIVE / unit
    kept = point.rows[MULTIPLIER]
    if not _same_places(last.rows, rows):
        kept = np.append(kept, 0.0)[_predecessors(last.rows, rows)]
    variances = row_variances(rows, last.gains, last.covariance)
    table, barrier = _lift_rows(rows, kept, point.trajectory, variances, give, gap, barriers)
    pair = lift_bound(point.bound, stacked.system.goal_covariance, give, barrier)
    return Iterate(point.trajectory.copy(), point.goal_force.copy(), table, pair)


@kernel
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


def _same_places(before: Rows, rows: Rows) -> bool:
    return before.step.tobytes() == rows.step.tobytes() and before.source.tobytes() == rows.source.tobytes()


def _predecessors(before: Rows, rows: Rows) -> Indices:
    """For the nth row of each source and step, the nth such row of ``before``, or −1."""
    old, new = ((each.source << 32) + each.step for each in (before, rows))
    old_order = np.argsort(old, kind="stable")
    new_order = np.argsort(new, kind="stable")
    old, new = old[old_order], new[new_order]
    place = np.searchsorted(old, new) + np.arange(rows.size) - np.searchsorted(new, new)
    found = np.full(rows.size, -1)
    matched = place < np.searchsorted(old, new, side="right")
    found[new_order[matched]] = old_order[place[matched]]
    return found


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
