"""The interior-point method's iterations, in one kernel: from Python, calls would cost more than the sums."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import inlined, kernel, routine
from dcs_ros.solvers.interior_point.bound_barrier import (
    greatest_ratio,
    measure_bound,
    model_bound,
    step_bound,
)
from dcs_ros.solvers.interior_point.newton import Linearisation, newton_step
from dcs_ros.solvers.interior_point.row_barrier import (
    MARGIN,
    MULTIPLIER,
    Errors,
    measure_rows,
    model_rows,
    step_rows,
)
from dcs_ros.solvers.interior_point.stacked import Layout, expected_cost
from dcs_ros.solvers.lqr import add_row_weights, propagate, riccati, row_variances
from dcs_ros.solvers.rows import Rows

TO_BOUNDARY = 0.98
GOAL_STIFFNESS = 1e8  # in units of the cost without constraints
# With no feasible plan, the multipliers raise the Lagrangian without end while the steps shrink to nothing.
HOPELESS_RATIO = 1e3
STALLED_STEP = 1e-3
SOLVED, INFEASIBLE, NOT_CONVERGED = range(3)


class Iterate(NamedTuple):
    """The primal and dual variables of the interior-point method."""

    trajectory: Matrix  # the means (x_k, u_k)
    goal_force: Vector  # multiplies the final mean's equality
    rows: Matrix  # the table of row_barrier.py
    bound: Array  # goal covariance − final covariance, and its multiplier


class Effort(NamedTuple):
    """The tolerances and the iteration limit at which a solve stops."""

    gap: float  # as a share of the cost
    violation: float  # in each constraint's own unit
    stale: float  # the share of the start's dual error that may be left
    iterations: int
    first_step: float  # the length that the start is expected to allow


class Evaluation(NamedTuple):
    """The policy at an iterate, and how far it is from meeting the constraints."""

    at: Linearisation
    variances: Vector  # of each row
    excess: Vector  # of each row over its bound, with the margin as the iterate has it
    bound_residual: Matrix
    errors: Errors


@inlined
def _evaluate(layout: Layout, rows: Rows, point: Iterate) -> Evaluation:
    """Find the LQR gains that the multipliers of ``point`` give, their covariances, and the errors."""
    T = len(point.trajectory) - 1
    width = len(layout.weight)
    bounded = layout.bounded
    weights = np.zeros((T + 1, width, width))
    slopes = np.empty(len(rows.step))
    for row in range(len(slopes)):
        tangent = rows.quantile[row] * rows.quantile[row] / (2 * point.rows[MARGIN, row])
        slopes[row] = point.rows[MULTIPLIER, row] * (rows.curvature[row] + tangent)
    add_row_weights(rows, slopes, weights)
    for k in range(T + 1):
        for i in range(width):
            for j in range(width):
                weights[k, i, j] = weights[k, i, j] * layout.linked[i, j] + (k < T) * layout.weight[i, j]
    for i in range(len(bounded)):
        for j in range(len(bounded)):
            weights[T, bounded[i], bounded[j]] += point.bound[1, i, j] * layout.linked[bounded[i], bounded[j]]
    gains, curvatures = riccati(layout.A, layout.B, weights)
    covariance = propagate(layout.A, layout.B, layout.noise, layout.start_covariance, gains)

    variances = row_variances(rows, gains, covariance)
    excess, of_rows = measure_rows(rows, point.rows, point.trajectory, variances)
    residual, of_bound = measure_bound(covariance[T], bounded, layout.goal_covariance, point.bound)
    dual_term = of_rows.dual_term + of_bound.dual_term
    violation = max(of_rows.violation, of_bound.violation)
    for i in range(len(layout.A)):
        miss = point.trajectory[T, i] - layout.reference[i]
        dual_term += point.goal_force[i] * miss
        violation = max(violation, abs(miss))
    errors = Errors(
        of_rows.gap + of_bound.gap, of_rows.weighted_error + of_bound.weighted_error, dual_term, violation
    )
    at = Linearisation(
        layout.A, layout.B, gains, curvatures, covariance, layout.covariance_entries, layout.gain_entries
    )
    return Evaluation(at, variances, excess, residual, errors)


@routine
def _add(values: Vector, length: float, change: Vector) -> None:
    for i in range(len(values)):
        values[i] += length * change[i]


@inlined
def _advance(
    layout: Layout, rows: Rows, point: Iterate, state: Evaluation, barrier: float, unit: float
) -> float:
    """Take a Newton step, in place, towards the point where each slack times its multiplier is ``barrier``.

    Returns its length: the most, up to 1, that keeps them all positive.
    """
    T = len(point.trajectory) - 1
    n = len(layout.A)
    goal_stiffness = GOAL_STIFFNESS * unit
    states = 1 + n + len(layout.covariance_entries)
    model, margins = model_rows(rows, point.rows, state.variances, state.excess, barrier)
    final = np.zeros((states, states))
    for i in range(n):
        final[1 + i, 1 + i] = goal_stiffness
        final[1 + i, 0] = point.goal_force[i] + goal_stiffness * (
            point.trajectory[T, i] - layout.reference[i]
        )
    inverse = model_bound(point.bound, state.bound_residual, barrier, layout.bound_entries, final)

    step, U, V = newton_step(state.at, rows, model, layout.weight, point.trajectory, layout.reference, final)

    table, shrink = step_rows(point.rows, model, margins, U, V, barrier)
    pair = step_bound(point.bound, inverse, state.bound_residual, barrier, layout.bound_entries, step[T])
    shrink = max(shrink, TO_BOUNDARY)
    for side in range(2):
        shrink = greatest_ratio(pair[side], -1.0, point.bound[side], shrink)
    length = TO_BOUNDARY / shrink
    for i in range(n):
        miss = point.trajectory[T, i] - layout.reference[i] + step[T, 1 + i]
        point.goal_force[i] += length * goal_stiffness * miss
    for k in range(T + 1):
        for i in range(len(layout.reference)):
            point.trajectory[k, i] += length * step[k, 1 + i if i < n else states + i - n]
    _add(point.rows.reshape(-1), length, table.reshape(-1))
    _add(point.bound.reshape(-1), length, pair.reshape(-1))
    return length


@kernel
def follow_path(
    layout: Layout, rows: Rows, point: Iterate, unit: float, barriers: int, effort: Effort
) -> tuple[int, int, Array, Array]:
    """Move ``point`` to the optimum. Returns the outcome, the iterations, the gains and the covariances.

    ``unit`` is the cost without constraints, and ``barriers`` the number of slacks.
    """
    length = effort.first_step
    stale = 1.0
    iteration = 0
    while True:
        state = _evaluate(layout, rows, point)
        gains = state.at.gains
        covariance = state.at.covariance
        gap, weighted_error, dual_term, violation = state.errors
        cost = expected_cost(layout.weight, layout.reference, point.trajectory, gains, covariance)
        hopeless = HOPELESS_RATIO * (1.0 if length < STALLED_STEP else HOPELESS_RATIO) * unit
        if not np.isfinite(cost + gap):
            return NOT_CONVERGED, iteration, gains, covariance
        if gap < effort.gap * max(cost, unit) and violation < effort.violation and stale < effort.stale:
            return SOLVED, iteration, gains, covariance
        if cost + dual_term > hopeless + gap and violation > effort.violation:
            return INFEASIBLE, iteration, gains, covariance
        if iteration == effort.iterations:
            return NOT_CONVERGED, iteration, gains, covariance
        # The barrier keeps pace with the constraints' errors, or the steps would jam against the bounds.
        centring = min(max((1 - length) * (1 - length), 0.1), 0.9)
        target = max(max(centring * gap, 0.2 * weighted_error), 0.3 * effort.gap * unit)
        length = _advance(layout, rows, point, state, target / barriers, unit)
        stale = stale * (1 - length)
        iteration = iteration + 1
