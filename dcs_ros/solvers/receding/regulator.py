"""What is constant in one kind of drone's receding-horizon problems.

A plan starts one step of noise after a known state, and ends at rest. The cost is scaled so that being one
metre from the reference costs about 1 to go. Compliances and multipliers then mean the same for every drone.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import routine
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.receding.mean_qp import MeanModel, mean_model, unconstrained_trajectory
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.stationary import hold_station, tightest_station

# Hard rows are stiff springs. Near steps are the stiffest, so that if the rows conflict, the far ones give.
NEAR_COMPLIANCE, FAR_COMPLIANCE = 1e-10, 1e-7
REST_WEIGHT = 1e7
DENSE_STEPS = 20  # steps, each of which is drawn to the reference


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
    tight_covariance: Matrix  # (n, n) of the true state, when that gain holds it
    greatest_weight: float  # on position. Squeezing the covariance harder could not be kept up
    positions: int
    scale: float  # the size of the scenario, which every tolerance in metres is multiplied by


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


def stage_weights(weights: Array, shares: Vector, positions: int) -> Array:
    """The weight on (x_k, u_k) at each step, from a Regulator's ``weights`` and ``shares``."""
    scales = np.ones((len(shares), weights.shape[1]))
    scales[:, :positions] = np.sqrt(shares)[:, None]
    return np.asarray(weights[[0] * (len(shares) - 1) + [1]] * scales[:, :, None] * scales[:, None])


def regulator_for(
    system: System,
    limits: Rows,
    positions: int,
    horizon: int,
    dt: float,
    *,
    scale: float = 1.0,
    steered: bool = True,
) -> Regulator:
    """Unless the gains are ``steered``, the stiffest are the cost's own."""
    station = hold_station(system)
    (n, m) = system.B.shape
    unit = np.linalg.eigvalsh(station.cost_to_go[:positions, :positions])[-1]
    weights = np.zeros((2, n + m, n + m))
    weights[0, :n, :n] = station.Q / unit
    weights[0, n:, n:] = system.R / unit
    weights[1, :n, :n] = station.cost_to_go / unit
    shares = _shares(horizon)
    stopping = stage_weights(weights, shares, positions)
    drift = (system.A - np.eye(n)) / dt
    pull = 2 * stopping[:, :, :positions]
    stopping[-1, :n, :n] += REST_WEIGHT * drift.T @ drift
    tight = tightest_station(system, station, limits, positions) if steered else station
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
        np.ascontiguousarray(tight.covariance + system.estimation_error),
        float(max((tight.Q - station.Q)[0, 0] / unit, 1e-12)),
        positions,
        float(scale),
    )


@routine
def unconstrained_mean(
    regulator: Regulator,
    start: Vector,
    reference: Matrix,
    motion_forces: Matrix,
    forces: Matrix,
    y: Vector,
    unconstrained: Matrix,
) -> None:
    """Find the trajectory from ``start`` that follows the ``reference`` best with no rows.

    ``motion_forces`` is the pull of the reference's velocities and inputs, and is empty if it has none.
    ``forces`` and ``y`` are scratch.
    """
    for k in range(len(forces)):
        for i in range(forces.shape[1]):
            total = 0.0
            for axis in range(regulator.positions):
                total += regulator.pull[k, i, axis] * reference[k, axis]
            forces[k, i] = total
    for k in range(len(motion_forces)):
        for i in range(forces.shape[1]):
            forces[k, i] += motion_forces[k, i]
    unconstrained_trajectory(regulator.mean, start, forces, y, unconstrained)
