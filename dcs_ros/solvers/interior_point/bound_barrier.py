"""The final covariance bound's part of an interior-point iteration: Σ_T + S = bound, with S and Y ≻ 0.

Matrices here span the bounded states only. They are so small that a call to LAPACK would cost more than its
work, and take seconds to compile.
"""

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.jit.decorators import routine
from dcs_ros.solvers.interior_point.row_barrier import Errors


@routine
def _invert(matrix: Matrix) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan sweeps. Any other is left half done."""
    size = len(matrix)
    for k in range(size):
        pivot = matrix[k, k]
        matrix[k, k] = 1.0
        if not pivot > 0.0:
            return
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@routine
def _is_positive(matrix: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite. Its lower triangle is read, and overwritten."""
    for k in range(len(matrix) - 1, -1, -1):
        if not matrix[k, k] > 0.0:
            return False
        for i in range(k):
            factor = matrix[k, i] / matrix[k, k]
            for j in range(i + 1):
                matrix[i, j] -= factor * matrix[k, j]
    return True


@routine
def greatest_ratio(matrix: Matrix, sign: float, unit: Matrix, floor: float) -> float:
    """The least t ≥ ``floor`` with sign × matrix ≺ t × unit, by bisection on t − floor to within 2 %."""
    trial = np.empty(unit.shape)
    low = 1e-10
    high = 1e20
    above = 0.0
    while high > 1.02 * low:
        for i in range(len(unit)):
            for j in range(i + 1):
                trial[i, j] = (floor + above) * unit[i, j] - sign * matrix[i, j]
        if _is_positive(trial):
            high = above
        else:
            low = max(low, above)
        above = np.sqrt(low * high)
    return floor + high


@routine
def measure_bound(
    covariance: Matrix, bounded: Indices, bound: Matrix, slack_and_multiplier: Array
) -> tuple[Matrix, Errors]:
    """Return the residual Σ_T + S − bound, and the errors. The violation is a share of the bound."""
    residual = np.empty(bound.shape)
    gap = 0.0
    weighted_error = 0.0
    for i in range(len(bound)):
        for j in range(len(bound)):
            residual[i, j] = covariance[bounded[i], bounded[j]] - bound[i, j]
    violation = greatest_ratio(residual, 1.0, bound, 0.0)
    for i in range(len(bound)):
        for j in range(len(bound)):
            residual[i, j] += slack_and_multiplier[0, i, j]
            gap += slack_and_multiplier[0, i, j] * slack_and_multiplier[1, i, j]
            weighted_error += residual[i, j] * slack_and_multiplier[1, i, j]
    return residual, Errors(gap, abs(weighted_error), weighted_error - gap, violation)


@routine
def _multiplier_change(Y: Matrix, inverse: Matrix, residual: Matrix, barrier: float, out: Matrix) -> None:
    """The symmetric part of (barrier I + Y residual) S⁻¹ − Y."""
    size = len(Y)
    for i in range(size):
        for j in range(size):
            out[i, j] = barrier * inverse[i, j] - Y[i, j]
    for i in range(size):
        for k in range(size):
            half = 0.0
            for j in range(size):
                half += Y[i, j] * residual[j, k] / 2
            for j in range(size):
                out[i, j] += half * inverse[k, j]
                out[j, i] += half * inverse[k, j]


@routine
def model_bound(
    slack_and_multiplier: Array, residual: Matrix, barrier: float, entries: Indices, form: Matrix
) -> Matrix:
    """Fill in the last stage's quadratic form in δΣ, and return S⁻¹.

    ``entries`` has a line for each bounded entry of δΣ: its place in the form, then its row and column here.
    """
    Y = slack_and_multiplier[1]
    inverse = slack_and_multiplier[0].copy()
    push = np.empty(residual.shape)
    _invert(inverse)
    _multiplier_change(Y, inverse, residual, barrier, push)
    for first in range(len(entries)):
        place = entries[first, 0]
        i = entries[first, 1]
        j = entries[first, 2]
        count = 1.0 if i == j else 2.0
        form[place, 0] = count * push[i, j]
        for second in range(len(entries)):
            a, b = entries[second, 1], entries[second, 2]
            both_ways = Y[j, a] * inverse[b, i] + Y[i, a] * inverse[b, j]
            if a != b:
                both_ways += Y[j, b] * inverse[a, i] + Y[i, b] * inverse[a, j]
            form[place, entries[second, 0]] = count * both_ways / 2
    return inverse


@routine
def step_bound(
    slack_and_multiplier: Array,
    inverse: Matrix,
    residual: Matrix,
    barrier: float,
    entries: Indices,
    last_stage: Vector,
) -> Array:
    """The change in S and in Y that goes with the last stage's change."""
    change = np.empty(slack_and_multiplier.shape)
    moved = residual.copy()
    for entry in range(len(entries)):
        i, j = entries[entry, 1], entries[entry, 2]
        moved[i, j] = moved[j, i] = residual[i, j] + last_stage[entries[entry, 0]]
    for i in range(len(moved)):
        for j in range(len(moved)):
            change[0, i, j] = -moved[i, j]
    _multiplier_change(slack_and_multiplier[1], inverse, moved, barrier, change[1])
    return change


@routine
def lift_bound(slack_and_multiplier: Array, bound: Matrix, give: float, barrier: float) -> Array:
    """Move S and Y away from zero, until their product is about ``barrier`` or more in every direction."""
    size = len(bound)
    lifted = slack_and_multiplier.copy()
    unit = bound.copy()
    other = np.empty(bound.shape)
    for side in range(2):
        floor = np.sqrt(barrier * give if side == 0 else barrier / give)
        for i in range(size):
            for j in range(size):
                other[i, j] = slack_and_multiplier[side, i, j] + floor * unit[i, j]
        _invert(other)
        for i in range(size):
            for j in range(size):
                lifted[1 - side, i, j] += barrier * (other[i, j] + other[j, i]) / 2
        _invert(unit)
    return lifted
