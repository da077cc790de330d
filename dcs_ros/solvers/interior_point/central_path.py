"""The interior-point method's iterations, from a start to the optimum."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.solvers.interior_point.bound_barrier import (
    greatest_ratio,
    measure_bound,
    model_bound,
    step_bound,
)
from dcs_ros.solvers.interior_point.feedback import (
    Feedback,
    blank_feedback,
    expected_cost,
    find_feedback,
    put_variances,
    weigh_rows,
)
from dcs_ros.solvers.interior_point.newton import Sweep, blank_sweep, newton_step, place_of
from dcs_ros.solvers.interior_point.row_barrier import (
    MARGIN,
    MULTIPLIER,
    Errors,
    measure_rows,
    model_rows,
    step_rows,
)
from dcs_ros.solvers.interior_point.stacked import Layout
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
    """How far the policy at an iterate is from meeting the constraints."""

    variances: Vector  # of each row
    excess: Vector  # of each row over its bound, with the margin as the iterate has it
    bound_residual: Matrix
    errors: Errors


@inlined
def _evaluate(layout: Layout, rows: Rows, point: Iterate, feedback: Feedback) -> Evaluation:
    """Fill in the ``feedback`` that the multipliers of ``point`` give, and return its errors."""
    T = len(point.trajectory) - 1
    bounded = layout.bounded
    slopes = np.empty(len(rows.step))
    for row in range(len(slopes)):
        tangent = rows.quantile[row] * rows.quantile[row] / (2 * point.rows[MARGIN, row])
        slopes[row] = point.rows[MULTIPLIER, row] * (rows.curvature[row] + tangent)
    weigh_rows(rows, slopes, feedback.weights)
    for i in range(len(bounded)):
        for j in range(len(bounded)):
            feedback.weights[T, bounded[i], bounded[j]] += point.bound[1, i, j]
    find_feedback(layout, feedback)

    variances = np.empty(len(slopes))
    put_variances(rows, feedback.covariance, variances)
    excess, of_rows = measure_rows(rows, point.rows, point.trajectory, variances)
    residual, of_bound = measure_bound(feedback.covariance[T], bounded, layout.goal_covariance, point.bound)
    dual_term = of_rows.dual_term + of_bound.dual_term
    violation = max(of_rows.violation, of_bound.violation)
    for i in range(len(layout.dynamics)):
        miss = point.trajectory[T, i] - layout.reference[i]
        dual_term += point.goal_force[i] * miss
        violation = max(violation, abs(miss))
    errors = Errors(
        of_rows.gap + of_bound.gap, of_rows.weighted_error + of_bound.weighted_error, dual_term, violation
    )
    return Evaluation(variances, excess, residual, errors)


@routine
def _add(values: Vector, length: float, change: Vector) -> None:
    for i in range(len(values)):
        values[i] += length * change[i]


@inlined
def _advance(
    layout: Layout,
    rows: Rows,
    point: Iterate,
    feedback: Feedback,
    state: Evaluation,
    sweep: Sweep,
    barrier: float,
    unit: float,
) -> float:
    """Take a Newton step, in place, towards the point where each slack times its multiplier is ``barrier``.

    Returns its length: the most, up to 1, that keeps them all positive.
    """
    T = len(point.trajectory) - 1
    n = len(layout.dynamics)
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

    newton_step(layout, feedback, point.trajectory, rows, model, final, sweep)

    step = sweep.step
    table, shrink = step_rows(point.rows, model, margins, sweep.changes[0], sweep.changes[1], barrier)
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
            point.trajectory[k, i] += length * step[k, place_of(layout, i)]
    _add(point.rows.reshape(-1), length, table.reshape(-1))
    _add(point.bound.reshape(-1), length, pair.reshape(-1))
    return length


@routine
def count_barriers(layout: Layout, rows: Rows) -> int:
    """The number of slacks and margins, or 1 if there are none."""
    count = len(layout.bounded)
    for row in range(len(rows.step)):
        count += 2 if rows.quantile[row] > 0.0 else 1
    return max(count, 1)


@routine
def follow_path(
    layout: Layout, rows: Rows, point: Iterate, unit: float, effort: Effort
) -> tuple[int, int, Array, Array]:
    """Move ``point`` to the optimum. Returns the outcome, the iterations, the gains and the covariances.

    ``unit`` is the cost without constraints.
    """
    barriers = count_barriers(layout, rows)
    length = effort.first_step
    stale = 1.0
    iteration = 0
    feedback = blank_feedback(layout, len(point.trajectory) - 1)
    sweep = blank_sweep(layout, rows, len(point.trajectory) - 1)
    gains = feedback.gains
    covariance = feedback.covariance
    while True:
        state = _evaluate(layout, rows, point, feedback)
        gap, weighted_error, dual_term, violation = state.errors
        cost = expected_cost(layout, point.trajectory, covariance)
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
        length = _advance(layout, rows, point, feedback, state, sweep, target / barriers, unit)
        stale = stale * (1 - length)
        iteration = iteration + 1
