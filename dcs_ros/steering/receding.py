"""Covariance steering over a receding horizon: one alternation of gains and mean for each solve.

The gains come from the multipliers of the steps before, so over time they converge as they would in a
full solve. The mean is then solved exactly for the margins of those gains, and so whether a plan keeps its
constraints never rests on convergence.

A plan starts one step of noise after a known state, and ends at rest. The cost is scaled so that being one
metre from the reference costs about 1 to go. Compliances and multipliers then mean the same for every drone.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Record, Records, Vector
from dcs_ros.kernels import assign, inlined, routine
from dcs_ros.steering.lqr import propagate_jointly, riccati_step
from dcs_ros.steering.mean_qp import MeanModel, Programme, along, free_trajectory, mean_model
from dcs_ros.steering.problem import System
from dcs_ros.steering.rows import Rows
from dcs_ros.steering.station import hold_station, tightest_station

# Hard rows are stiff springs, and aim this far inside their bounds so that their give does not break them.
# Near steps are the stiffest: if the rows conflict, the far ones give, which later plans can still mend.
NEAR_COMPLIANCE, FAR_COMPLIANCE = 1e-10, 1e-7
AIM_INSIDE = 2e-4
REST_WEIGHT = 1e7
REST_TOLERANCE = 1e-2  # the most that any state may still change in a second at the end of a plan
# The share of the latest multipliers in the gains' weights. Below 1, it damps the alternation.
LEARNING_RATE = 0.3
TAIL = 5  # steps past the horizon over which the last step's constraints are priced too
FINE = 20  # steps, each of which is drawn to the reference
UNBROKEN, RESTLESS = -1, -2  # in place of a broken row's source


class Regulator(NamedTuple):
    """All that is constant in the problems of one kind of drone."""

    mean: MeanModel
    dynamics: Matrix  # [A B]
    noise: Matrix
    estimation_error: Matrix
    weights: Array  # on (x_k, u_k): of a step, and of the end
    pull: Array  # at each step, the force on (x_k, u_k) for each metre of the reference
    shares: Vector  # for how many steps each step's position counts
    drift: Matrix  # the change in a second of a state with no input
    compliance: Vector  # of a hard row at each step
    tight_gain: Matrix
    greatest_weight: float  # on position. Squeezing the covariance harder could not be kept up
    positions: int


class Policy(NamedTuple):
    """For each step: the mean of (x, u), the gain, and the covariance of (x, u). The last gain holds on."""

    trajectory: Matrix
    feedback: Array
    covariance: Array


class Verdict(NamedTuple):
    broken: int  # the source of the hard row that is furthest over its bound; or UNBROKEN, or RESTLESS
    step: int  # of that row
    strain: float  # the hard rows' excesses, weighted by their stiffness
    hindrance: int  # the source whose rows push hardest; UNBROKEN if none does


def _shares(horizon: int) -> Vector:
    """Far ahead, a few steps stand for those before them in the mean's cost of position.

    A plan that rests against a row would otherwise make that row active at every step of a long horizon.
    """
    shares, step = (np.arange(horizon + 1) <= FINE).astype(float), FINE
    while step < horizon:
        last, step = step, min(step + step // 3, horizon)
        shares[step] = step - last
    shares[-1] = 1.0  # The cost to go has the rest.
    return shares


def regulator_for(system: System, limits: Rows, positions: int, horizon: int, dt: float) -> Regulator:
    station, (n, m) = hold_station(system), system.B.shape
    unit = np.linalg.eigvalsh(station.cost_to_go[:positions, :positions])[-1]
    weights = np.zeros((2, n + m, n + m))
    weights[0, :n, :n], weights[0, n:, n:] = station.Q / unit, system.R / unit
    weights[1, :n, :n] = station.cost_to_go / unit
    shares, scales = _shares(horizon), np.ones((horizon + 1, n + m))
    scales[:, :positions] = np.sqrt(shares)[:, None]
    stopping = weights[[0] * horizon + [1]] * scales[:, :, None] * scales[:, None]
    drift, pull = (system.A - np.eye(n)) / dt, 2 * stopping[:, :, :positions]
    stopping[-1, :n, :n] += REST_WEIGHT * drift.T @ drift
    tight = tightest_station(system, station, limits, positions)
    return Regulator(
        mean_model(system.A, system.B, stopping),
        np.hstack([system.A, system.B]),
        np.ascontiguousarray(system.noise),
        np.ascontiguousarray(system.estimation_error),
        weights,
        pull,
        shares,
        np.ascontiguousarray(drift),
        np.geomspace(NEAR_COMPLIANCE, FAR_COMPLIANCE, horizon + 1),
        np.ascontiguousarray(tight.gain),
        float(max((tight.Q - station.Q)[0, 0] / unit, 1e-12)),
        positions,
    )


@routine
def best_gains(regulator: Regulator, learned: Array, feedback: Array, scratch: Array) -> None:
    """The LQR whose weights include what was ``learned`` of the rows."""
    T, (weight, to_go) = len(feedback) - 1, (scratch[0], scratch[1])
    _add(regulator.weights[1], learned[T], to_go)
    for k in range(T + TAIL - 1, -1, -1):
        _add(regulator.weights[0], learned[min(k, T)], weight)
        riccati_step(regulator.dynamics, weight, to_go, feedback[min(k, T)], scratch[2])


@routine
def _add(left: Matrix, right: Matrix, out: Matrix) -> None:
    first, second, total = left.flat, right.flat, out.flat
    for place in range(out.size):
        total[place] = first[place] + second[place]


@routine
def spread(regulator: Regulator, policy: Policy, scratch: Matrix) -> None:
    """Fill in the covariances. The feedback acts on the estimate, and the rows on the true state."""
    covariance, error = policy.covariance, regulator.estimation_error
    propagate_jointly(
        regulator.dynamics, regulator.noise, regulator.noise, policy.feedback, covariance, scratch
    )
    for i in range(len(error)):
        for j in range(len(error)):
            if error[i, j] != 0.0:
                for k in range(len(covariance)):
                    covariance[k, i, j] += error[i, j]


@routine
def aim(
    regulator: Regulator, start: Vector, reference: Matrix, forces: Matrix, y: Vector, free: Matrix
) -> None:
    """The ``free`` trajectory: drawn towards a ``reference`` position at each step, with no rows."""
    for k in range(len(forces)):
        for i in range(forces.shape[1]):
            total = 0.0
            for axis in range(regulator.positions):
                total += regulator.pull[k, i, axis] * reference[k, axis]
            forces[k, i] = total
    free_trajectory(regulator.mean, start, forces, y, free)


@inlined
def variance_of(programme: Programme, index: int, covariance: Array) -> float:
    row, directions, total = programme.rows[index], programme.directions, 0.0
    for i in range(row.first, row.last):
        if directions[index, i] != 0.0:
            total += directions[index, i] * along(programme, index, covariance[row.step], i)
    return max(total, 0.0)


@inlined
def tighten(row: Record, bound: float, variance: float, compliance: float, stiffest: Vector) -> None:
    """Bound the mean by what the row's variance leaves. With no ``compliance``, the row is hard."""
    row.hard, row.variance, row.compliance = compliance == 0.0, variance, compliance + stiffest[row.step]
    row.bound = bound - row.curvature * variance - AIM_INSIDE * row.hard
    if row.quantile != 0.0:
        row.bound -= row.quantile * np.sqrt(variance)


@routine
def judge(regulator: Regulator, rows: Records, active: Indices, last: Vector) -> Verdict:
    """What a solve came to, whose trajectory ends in ``last``."""
    broken, step, worst, strain = UNBROKEN, 0, AIM_INSIDE, 0.0
    for i in range(len(regulator.drift)):
        change = 0.0
        for j in range(len(regulator.drift)):
            change += regulator.drift[i, j] * last[j]
        if not abs(change) < REST_TOLERANCE:
            broken = RESTLESS
    for index in range(len(rows)):
        if rows[index].hard and not rows[index].excess <= worst:
            broken, step, worst = rows[index].source, rows[index].step, rows[index].excess
    hindrance, strongest = UNBROKEN, 0.0
    for index in active:
        row, push = rows[index], 0.0
        strain += row.hard * row.excess * row.multiplier
        for other in active:
            push += rows[other].multiplier * (rows[other].source == row.source)
        if push > strongest:
            hindrance, strongest = row.source, push
    return Verdict(broken, step, strain, hindrance)


@routine
def carry_over(learned: Array, steps: int) -> None:
    """Move the learned weights to a horizon that starts ``steps`` later."""
    for k in range(len(learned) - 1 if steps else 0):
        assign(learned[k], learned[min(k + steps, len(learned) - 1)])


@routine
def learn(regulator: Regulator, programme: Programme, active: Indices, latest: Array, learned: Array) -> None:
    """Weigh each active row's variance by what it costs the mean: λ (curvature + z / 2σ)."""
    latest[:] = 0.0
    for index in active:
        row, direction = programme.rows[index], programme.directions[index]
        slope = row.curvature + row.quantile / (2 * np.sqrt(row.variance + 1e-6))
        for i in range(row.first, row.last):
            for j in range(row.first, row.last):
                latest[row.step, i, j] += min(row.multiplier, 10.0) * slope * direction[i] * direction[j]
    for k in range(len(latest)):
        _cap(latest[k], regulator.positions, regulator.greatest_weight)
    old, new = learned.flat, latest.flat
    for place in range(learned.size):
        old[place] += LEARNING_RATE * (new[place] - old[place])


@routine
def _cap(weight: Matrix, positions: int, greatest: float) -> None:
    strongest = greatest
    for i in range(positions):
        total = 0.0
        for j in range(positions):
            total += abs(weight[i, j])
        strongest = max(strongest, total)
    for i in range(positions if strongest > greatest else 0):
        for j in range(positions):
            weight[i, j] *= greatest / strongest
