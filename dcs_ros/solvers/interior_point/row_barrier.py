"""The rows' part of an interior-point iteration: their errors, their quadratic model, and their step."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.jit.decorators import routine
from dcs_ros.solvers.interior_point.newton import RowModel
from dcs_ros.solvers.rows import Rows

# The lines of a table of row variables, which has a column for each row. All stay positive, except that a
# row with no quantile has no use for a margin: it keeps a margin of 1, with a multiplier of 0.
SLACK, MULTIPLIER, MARGIN, MARGIN_MULTIPLIER = range(4)


class Errors(NamedTuple):
    """How far some of the constraints are from the conditions of an optimum."""

    gap: float  # Σ slack × multiplier
    weighted_error: float  # Σ multiplier × |excess + slack|
    dual_term: float  # their part of the Lagrangian
    violation: float  # the greatest excess


class MarginModel(NamedTuple):
    """A margin changes by drift + by_variance V + by_multiplier δλ."""

    drift: Vector
    by_variance: Vector
    by_multiplier: Vector


@routine
def room_at(rows: Rows, row: int, means: Matrix, variance: float) -> float:
    """How far inside its bound a row is. ``means`` may leave out the inputs, if the row does."""
    room = rows.bound[row] - rows.curvature[row] * variance
    for i in range(means.shape[1]):
        room -= rows.direction[row, i] * means[rows.step[row], i]
    return float(room - rows.quantile[row] * np.sqrt(variance + rows.extra_variance[row]))


@routine
def measure_rows(rows: Rows, table: Matrix, trajectory: Matrix, variances: Vector) -> tuple[Vector, Errors]:
    """Return each row's excess over its bound, with the margin as the table has it, and the errors."""
    excess = np.empty(len(variances))
    gap = 0.0
    weighted_error = 0.0
    dual_term = 0.0
    violation = 0.0
    for row in range(len(excess)):
        slack = table[SLACK, row]
        multiplier = table[MULTIPLIER, row]
        margin = table[MARGIN, row]
        exact = -room_at(rows, row, trajectory, variances[row]) - rows.compliance[row] * multiplier
        excess[row] = exact
        if rows.quantile[row] > 0.0:
            overshoot = margin - rows.quantile[row] * np.sqrt(variances[row] + rows.extra_variance[row])
            excess[row] += overshoot * overshoot / (2 * margin)
        gap += slack * multiplier + margin * table[MARGIN_MULTIPLIER, row]
        weighted_error += multiplier * abs(excess[row] + slack)
        dual_term += multiplier * exact
        violation = max(violation, exact)
    return excess, Errors(gap, weighted_error, dual_term, violation)


@routine
def model_rows(
    rows: Rows, table: Matrix, variances: Vector, excess: Vector, barrier: float
) -> tuple[RowModel, MarginModel]:
    """Eliminate each row's slack, margin and multipliers in favour of its U and V."""
    out = np.zeros((8, len(excess)))
    model = RowModel(out[0], out[1], out[2], out[3], out[4])
    margins = MarginModel(out[5], out[6], out[7])
    for row in range(len(excess)):
        multiplier = table[MULTIPLIER, row]
        margin = table[MARGIN, row]
        slope = rows.curvature[row]
        give = table[SLACK, row] / multiplier + rows.compliance[row]
        error = excess[row] + barrier / multiplier
        variance_force = 0.0
        if rows.quantile[row] > 0.0:
            tangent = rows.quantile[row] * rows.quantile[row] / (2 * margin)
            filled = 2 * tangent * (variances[row] + rows.extra_variance[row]) / margin
            by_margin = (1 - filled) / 2
            coupling = multiplier * tangent / margin
            curvature = (multiplier * filled + table[MARGIN_MULTIPLIER, row]) / margin
            drift = (barrier / margin - multiplier * by_margin) / curvature
            margins.drift[row] = drift
            margins.by_variance[row] = coupling / curvature
            margins.by_multiplier[row] = -by_margin / curvature
            model.relief[row] = coupling * coupling / curvature
            variance_force = -coupling * drift
            slope += tangent + by_margin * coupling / curvature
            give += by_margin * by_margin / curvature
            error += by_margin * drift
        model.stiffness[row] = 1 / give
        model.slope[row] = slope
        model.mean_force[row] = multiplier + error / give
        model.variance_force[row] = variance_force + slope * error / give
    return model, margins


@routine
def step_rows(
    table: Matrix, model: RowModel, margins: MarginModel, U: Vector, V: Vector, barrier: float
) -> tuple[Matrix, float]:
    """Return the change in the table, and the greatest share of itself that any entry would lose."""
    change = np.zeros(table.shape)
    shrink = 0.0
    for row in range(len(U)):
        multiplier = table[MULTIPLIER, row]
        margin = table[MARGIN, row]
        wanted = model.mean_force[row] + model.stiffness[row] * (U[row] + model.slope[row] * V[row])
        change[MULTIPLIER, row] = wanted - multiplier
        change[SLACK, row] = (barrier - table[SLACK, row] * wanted) / multiplier
        has_margin = table[MARGIN_MULTIPLIER, row] > 0.0
        if has_margin:
            moved = margins.drift[row] + margins.by_variance[row] * V[row]
            moved += margins.by_multiplier[row] * (wanted - multiplier)
            change[MARGIN, row] = moved
            change[MARGIN_MULTIPLIER, row] = (
                barrier - table[MARGIN_MULTIPLIER, row] * (margin + moved)
            ) / margin
        for line in range(4 if has_margin else 2):
            shrink = max(shrink, -change[line, row] / table[line, row])
    return change, shrink
