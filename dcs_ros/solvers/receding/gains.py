"""Covariance steering over a receding horizon: one alternation of gains and mean for each solve.

The gains come from the multipliers of the steps before, so over time they converge as they would in a
full solve. The mean is then solved exactly for the margins of those gains, and so whether a plan keeps its
constraints never rests on convergence.

A plan starts one step of noise after a known state, and ends at rest. The cost is scaled so that being one
metre from the reference costs about 1 to go. Compliances and multipliers then mean the same for every drone.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import flattened, next_above
from dcs_ros.solvers.lqr import propagate_jointly, riccati_step
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.receding.mean_qp import MeanModel, mean_model, unconstrained_trajectory
from dcs_ros.solvers.receding.qp_rows import Programme, put_margins, variance_of
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.stationary import hold_station, tightest_station

# Hard rows are stiff springs, and aim this far inside their bounds so that their give does not break them.
# Near steps are the stiffest: if the rows conflict, the far ones give, which later plans can still mend.
NEAR_COMPLIANCE, FAR_COMPLIANCE = 1e-10, 1e-7
AIM_INSIDE = 2e-4
REST_WEIGHT = 1e7
REST_TOLERANCE = 1e-2  # the most that any state may still change in a second at the end of a plan
# The share of the latest multipliers in the gains' weights. Below 1, it damps the alternation.
RELAXATION = 0.3
NEGLIGIBLE = 0.05  # of the cost's own weights. Dual weights that have faded below it are dropped
TAIL_STEPS = 5  # steps past the horizon over which the last step's constraints are weighted too
DENSE_STEPS = 20  # steps, each of which is drawn to the reference
UNBROKEN, NOT_AT_REST = -1, -2  # in place of a broken row's source


class Regulator(NamedTuple):
    """All that is constant in the problems of one kind of drone."""

    mean: MeanModel
    dynamics: Matrix  # (n, n+m) [A B]
    transposed: Matrix  # (n+m, n)
    noise: Matrix  # (n, n)
    estimation_error: Matrix  # (n, n)
    weights: Array  # (2, n+m, n+m) on (x, u): of a step, and of the end
    pull: Array  # (T+1, n+m, positions) the force on (x_k, u_k) for each metre of the reference
    shares: Vector  # (T+1,) for how many steps each step's position counts
    drift: Matrix  # (n, n) the change in a second of a state with no input
    compliance: Vector  # (T+1,) of a hard row
    gain: Matrix  # (m, n) the best with no rows
    tight_gain: Matrix  # (m, n) the stiffest that the limits allow
    greatest_weight: float  # on position. Squeezing the covariance harder could not be kept up
    positions: int


class PolicyArrays(NamedTuple):
    """A policy u_k = ū_k + K_k (x_k − x̄_k) and its distribution. Past the end, the last gain holds on."""

    trajectory: Matrix  # (T+1, n+m) the mean (x̄, ū)
    feedback: Array  # (T+1, m, n) K
    covariance: Array  # (T+1, n+m, n+m) of (x, u)
    position_covariance: Array  # (T+1, 3, 3) that one's block for the position, padded with zeros
    margins: Vector  # (L,) of the limits' rows


class Feasibility(NamedTuple):
    """Whether a solution keeps its hard rows."""

    broken: int  # the source of the hard row that is furthest over its bound; or UNBROKEN, or RESTLESS
    step: int  # of that row
    violation: float  # the hard rows' excesses, weighted by their stiffness
    binding_source: int  # the source whose rows push hardest; UNBROKEN if none does


def _shares(horizon: int) -> Vector:
    """For how many steps each step's position counts. Far ahead, a few stand for those before them.

    A plan that rests against a row would otherwise make that row active at every step of a long horizon.
    """
    shares = (np.arange(horizon + 1) <= DENSE_STEPS).astype(float)
    step = DENSE_STEPS
    while step < horizon:
        last = step
        step = min(step + step // 3, horizon)
        shares[step] = step - last
    shares[-1] = 1.0  # The cost to go has the rest.
    return shares


def regulator_for(system: System, limits: Rows, positions: int, horizon: int, dt: float) -> Regulator:
    station = hold_station(system)
    (n, m) = system.B.shape
    unit = np.linalg.eigvalsh(station.cost_to_go[:positions, :positions])[-1]
    weights = np.zeros((2, n + m, n + m))
    weights[0, :n, :n] = station.Q / unit
    weights[0, n:, n:] = system.R / unit
    weights[1, :n, :n] = station.cost_to_go / unit
    shares = _shares(horizon)
    scales = np.ones((horizon + 1, n + m))
    scales[:, :positions] = np.sqrt(shares)[:, None]
    stopping = weights[[0] * horizon + [1]] * scales[:, :, None] * scales[:, None]
    drift = (system.A - np.eye(n)) / dt
    pull = 2 * stopping[:, :, :positions]
    stopping[-1, :n, :n] += REST_WEIGHT * drift.T @ drift
    tight = tightest_station(system, station, limits, positions)
    dynamics = np.ascontiguousarray(np.hstack([system.A, system.B]))
    return Regulator(
        mean_model(system.A, system.B, stopping),
        dynamics,
        dynamics.T.copy(),
        np.ascontiguousarray(system.noise),
        np.ascontiguousarray(system.estimation_error),
        weights,
        pull,
        shares,
        np.ascontiguousarray(drift),
        np.geomspace(NEAR_COMPLIANCE, FAR_COMPLIANCE, horizon + 1),
        np.ascontiguousarray(station.gain),
        np.ascontiguousarray(tight.gain),
        float(max((tight.Q - station.Q)[0, 0] / unit, 1e-12)),
        positions,
    )


@routine
def copy_policy(source: PolicyArrays, target: PolicyArrays) -> None:
    assign(target.trajectory, source.trajectory)
    assign(target.feedback, source.feedback)
    assign(target.covariance, source.covariance)
    assign(target.position_covariance, source.position_covariance)
    assign(target.margins, source.margins)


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
def propagate_covariance(
    regulator: Regulator, programme: Programme, policy: PolicyArrays, scratch: Matrix
) -> None:
    """Fill in the policy's covariances and the limits' margins, from its gains.

    The gains act on the estimate and the rows on the true state, so the estimate's error is added at the end.
    """
    covariance = policy.covariance
    error = regulator.estimation_error
    propagate_jointly(
        regulator.transposed, regulator.noise, regulator.noise, policy.feedback, covariance, scratch
    )
    for i in range(len(error)):
        for j in range(len(error)):
            if error[i, j] != 0.0:
                for k in range(len(covariance)):
                    covariance[k, i, j] += error[i, j]
    for i in range(regulator.positions):
        for j in range(regulator.positions):
            for k in range(len(covariance)):
                policy.position_covariance[k, i, j] = covariance[k, i, j]
    put_margins(programme, covariance, policy.margins)


@routine
def unconstrained_mean(
    regulator: Regulator, start: Vector, reference: Matrix, forces: Matrix, y: Vector, unconstrained: Matrix
) -> None:
    """Find the trajectory from ``start`` that follows the ``reference`` best with no rows. ``forces`` and
    ``y`` are scratch.
    """
    for k in range(len(forces)):
        for i in range(forces.shape[1]):
            total = 0.0
            for axis in range(regulator.positions):
                total += regulator.pull[k, i, axis] * reference[k, axis]
            forces[k, i] = total
    unconstrained_trajectory(regulator.mean, start, forces, y, unconstrained)


@inlined
def put_bound(programme: Programme, index: int, bound: float, compliance: float, stiffest: Vector) -> None:
    """Bound a row's mean. A row with no ``compliance`` is hard."""
    row = programme.rows[index]
    row.hard = compliance == 0.0
    row.compliance = compliance + stiffest[row.step]
    programme.bounds[index] = bound - AIM_INSIDE * row.hard


@routine
def check_feasibility(
    regulator: Regulator, programme: Programme, count: int, active: Indices, last: Vector
) -> Feasibility:
    """Test the solution of the first ``count`` rows against those that are hard, and that its ``last`` point
    is at rest.
    """
    rows = programme.rows
    excess = programme.excess
    multipliers = programme.multipliers
    broken = UNBROKEN
    step = 0
    worst = AIM_INSIDE
    violation = 0.0
    for i in range(len(regulator.drift)):
        change = 0.0
        for j in range(len(regulator.drift)):
            change += regulator.drift[i, j] * last[j]
        if not abs(change) < REST_TOLERANCE:
            broken = NOT_AT_REST
    index = next_above(excess, 0, count, worst)
    while index < count:
        if rows[index].hard:
            broken = rows[index].source
            step = rows[index].step
            worst = excess[index]
        index = next_above(excess, index + 1, count, worst)
    binding_source = UNBROKEN
    strongest = 0.0
    source = UNBROKEN
    push = 0.0
    for index in active:
        violation += rows[index].hard * excess[index] * multipliers[index]
        if rows[index].source != source:
            source = rows[index].source
            push = 0.0
            for other in active:
                push += multipliers[other] * (rows[other].source == source)
            if push > strongest:
                binding_source = source
                strongest = push
    return Feasibility(broken, step, violation, binding_source)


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
    covariance: Array,
    latest: Array,
    dual_weights: Array,
    weighted_steps: int,
) -> int:
    """Move the gains' weights towards what the variance of each active row costs the mean.

        W_k ← W_k + RELAXATION (Σ λ (curvature + z / 2σ) hhᵀ − W_k)

    The sum is over the active rows h of step k, with multipliers λ and deviations σ. ``latest`` is scratch.
    Returns the new ``weighted_steps``.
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
        slope = row.curvature + row.quantile / (2 * np.sqrt(variance + 1e-6))
        weight = min(programme.multipliers[index], 10.0) * slope
        for i in range(row.first, row.last):
            for j in range(row.first, row.last):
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
