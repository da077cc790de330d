"""The gains of a receding-horizon plan: those of an LQR whose weights include what the rows cost.

The weights come from the multipliers of the steps before, so over time the gains converge as they would in a
full solve. The mean is then solved exactly for the margins of those gains, and so whether a plan keeps its
constraints never rests on convergence.
"""

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix
from dcs_ros.jit.decorators import assign, routine
from dcs_ros.jit.intrinsics import flattened
from dcs_ros.solvers.lqr import riccati_step
from dcs_ros.solvers.receding.qp_rows import Programme, variance_of
from dcs_ros.solvers.receding.regulator import Regulator

# The share of the latest multipliers in the gains' weights. Below 1, it damps the alternation.
RELAXATION = 0.3
NEGLIGIBLE = 0.05  # of the cost's own weights. Dual weights that have faded below it are dropped
TAIL_STEPS = 5  # steps past the horizon over which the last step's constraints are weighted too


@routine
def best_gains(
    regulator: Regulator, dual_weights: Array, weighted_steps: int, feedback: Array, scratch: Array
) -> None:
    """Fill in the gains of the LQR whose weights are the cost's plus the ``dual_weights``.

    Those are zero from ``weighted_steps`` on, so there the stationary gain is the answer.
    """
    T = len(feedback) - 1
    (weight, to_go) = (scratch[0], scratch[1])
    for k in range(weighted_steps, T + 1):
        assign(feedback[k], regulator.gain)
    _add(regulator.weights[1], dual_weights[T], to_go)
    for k in range(T + TAIL_STEPS - 1 if weighted_steps > T else weighted_steps - 1, -1, -1):
        _add(regulator.weights[0], dual_weights[min(k, T)], weight)
        riccati_step(regulator.dynamics, weight, to_go, feedback[min(k, T)], scratch[2])


@routine
def _add(left: Matrix, right: Matrix, out: Matrix) -> None:
    first = left.flat
    second = right.flat
    total = out.flat
    for place in range(out.size):
        total[place] = first[place] + second[place]


@routine
def shift_dual_weights(dual_weights: Array, weighted_steps: int, steps: int) -> int:
    """Move the dual weights to a horizon that starts ``steps`` later. Returns the new ``weighted_steps``."""
    for k in range(min(weighted_steps, len(dual_weights) - 1) if steps else 0):
        assign(dual_weights[k], dual_weights[min(k + steps, len(dual_weights) - 1)])
    return weighted_steps if weighted_steps == len(dual_weights) else max(weighted_steps - steps, 0)


@routine
def update_dual_weights(
    regulator: Regulator,
    programme: Programme,
    active: Indices,
    conflicting: bool,
    covariance: Array,
    latest: Array,
    dual_weights: Array,
    weighted_steps: int,
) -> int:
    """Move the gains' weights towards what the variance of each active row costs the mean.

        W_k ← W_k + RELAXATION (Σ λ (curvature + z / 2σ) hhᵀ − W_k)

    The sum is over the active rows h of step k, with multipliers λ and deviations σ. If the rows are
    ``conflicting``, only the position counts: the limits on the input are then pressed by the conflict, and
    the softer gains that they ask for would make it worse. ``latest`` is scratch. Returns the new
    ``weighted_steps``.
    """
    binding = 0
    for index in active:
        binding = max(binding, programme.rows[index].step + 1)
    weighted_steps = max(weighted_steps, binding)
    old, new = flattened(dual_weights[:weighted_steps]), flattened(latest[:weighted_steps])
    new[:] = 0.0
    for index in active:
        row = programme.rows[index]
        direction = programme.directions[index]
        variance = variance_of(programme, index, covariance) + row.extra_variance
        slope = row.curvature + row.quantile / (2 * np.sqrt(variance + (1e-3 * regulator.scale) ** 2))
        weight = min(programme.multipliers[index], 10.0 * regulator.scale) * slope
        last = min(int(row.last), regulator.positions) if conflicting else int(row.last)
        for i in range(row.first, last):
            for j in range(row.first, last):
                latest[row.step, i, j] += weight * direction[i] * direction[j]
    for k in range(weighted_steps):
        _cap(latest[k], regulator.positions, regulator.greatest_weight)
    for place in range(len(old)):
        old[place] += RELAXATION * (new[place] - old[place])
    while weighted_steps > binding and _is_negligible(dual_weights[weighted_steps - 1], regulator.weights[0]):
        weighted_steps -= 1
        flattened(dual_weights[weighted_steps])[:] = 0.0
    return weighted_steps


@routine
def _is_negligible(dual_weights: Matrix, weight: Matrix) -> bool:
    negligible = True
    for i in range(len(weight)):
        negligible &= dual_weights[i, i] <= NEGLIGIBLE * weight[i, i] + 1e-9
    return negligible


@routine
def _cap(weight: Matrix, positions: int, greatest: float) -> None:
    """Scale the position's block of ``weight`` down, if it is stronger than ``greatest`` in any direction."""
    strongest = greatest
    for i in range(positions):
        total = 0.0
        for j in range(positions):
            total += abs(weight[i, j])
        strongest = max(strongest, total)
    for i in range(positions if strongest > greatest else 0):
        for j in range(positions):
            weight[i, j] *= greatest / strongest
