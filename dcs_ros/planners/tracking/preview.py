"""Turns the positions that a drone should pass into a trajectory of its own model.

A cost on position alone lags behind a moving reference. So the cost is put on the deviation from a whole
trajectory of states and inputs, which is made in three linear steps:

1. Fit the model to the positions, and to some before them, from any state and with a small price on jerk.
2. Lead from the drone's own state to that fit, with an LQR that is stiffer than the drone's cost.
3. Brake over the last steps, since every plan has to end at rest.
"""

import math

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.models.linear import LinearModel
from dcs_ros.models.riccati import regulator as lqr
from dcs_ros.planners.guidance.space.needs import LEAD_TIME
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.receding.regulator import REST_WEIGHT, Regulator, stage_weights

BANDWIDTH = 10.0  # rad/s, above which the fit smooths the reference
PAST = 0.6  # s of positions before the first. Without them the fit would be poorest just where it is flown
SMOOTHING = 1e-4  # times the drone's own cost, on the changes that jerk does not show
STIFFNESS = 10.0  # times the drone's own weight on position, with which it rejoins the reference
BRAKING_SHARE = 0.5  # of the limit on acceleration
FASTEST = 2.0  # times its top speed on one axis, beyond which a reference is slowed
LEAD_SHARE = 1 / 3  # of the usual lead. With that stiffness, an error so large already asks for full speed


class Preview:
    """The three steps, as one linear map for a kind of drone."""

    def __init__(self, scenario: Scenario, drone: Drone, regulator: Regulator, lead: float) -> None:
        model = drone.model
        horizon = scenario.horizon
        self._furthest = LEAD_SHARE * lead
        self._longest_leg = FASTEST * lead / LEAD_TIME * scenario.dt
        self._dimension = d = model.dimension
        weights = regulator.weights[0]
        self.past = min(math.ceil(PAST / model.dt), horizon)  # steps
        fitted = _fit(model, self.past + horizon, weights)[self.past :]
        self.following = following = horizon - _braking_steps(scenario, drone)
        self._trajectory = _rejoin(model, fitted, weights, following)
        self._trajectory[following:] = (
            _stop(model, horizon - following, weights) @ (self._trajectory[following, : model.states])
        )
        self._motion_weights = 2 * stage_weights(regulator.weights, regulator.shares, d)[:, :, d:]

    def __call__(self, start: Vector, reference: Matrix, bends: Matrix, motion_forces: Matrix) -> None:
        """Replace the ``reference`` by the positions of the trajectory from ``start``, and fill in the pull
        of the rest of it.

        The positions before the first are its mirror image through that point, plus the ``bends``.
        """
        d = self._dimension
        after = reference[:, :d] - reference[0, :d]
        before = np.vstack([after[0], bends[:, :d] - after[1 : self.past + 1]])
        # A reference that jumps, or is far off, would make a fit that swings the other way first.
        legs = _no_longer_than(self._longest_leg, np.diff(np.vstack([before[:0:-1], after]), axis=0))
        offsets = np.vstack([np.zeros(d), legs.cumsum(axis=0)])
        offsets += _no_longer_than(self._furthest, reference[0, :d] - start[:d]) - offsets[self.past]
        trajectory = self._trajectory @ np.concatenate([offsets.ravel(), np.zeros(d), start[d:]])
        reference[:, :d] = start[:d] + trajectory[:, :d]
        motion_forces[:] = np.einsum("kij,kj->ki", self._motion_weights, trajectory[:, d:])


def _no_longer_than(length: float, vectors: Array) -> Array:
    return np.asarray(vectors * length / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(length))


def _braking_steps(scenario: Scenario, drone: Drone) -> int:
    """Enough to stop from full speed, and half the horizon at least; but none of the steps that are flown."""
    limits = drone.limits
    limited = np.isfinite(limits.speed) & np.isfinite(limits.acceleration)
    seconds = (limits.speed[limited] / (BRAKING_SHARE * limits.acceleration[limited])).max(initial=0.0)
    wanted = max(
        math.ceil(seconds / scenario.dt), scenario.horizon // 2, drone.model.states // drone.model.inputs + 1
    )
    return min(wanted, scenario.horizon - scenario.planner.replan_every)


def _responses(model: LinearModel, steps: int) -> Array:
    """(steps+1, n+m, n+steps·m) each (x_k, u_k), as a linear map of x_0 and all the inputs."""
    n, m = model.B.shape
    responses = np.zeros((steps + 1, n + m, n + steps * m))
    responses[0, :n, :n] = np.eye(n)
    for k in range(steps):
        responses[k, n:, n + k * m : n + (k + 1) * m] = np.eye(m)
        responses[k + 1, :n] = np.hstack([model.A, model.B]) @ responses[k]
    return responses


def _effort(weights: Matrix, dimension: int) -> Matrix:
    """A square root of the ``weights`` on all of (x, u) but the position and the velocity."""
    rest = 2 * dimension
    sizes, axes = np.linalg.eigh(weights[rest:, rest:])
    return np.pad((axes * np.sqrt(sizes.clip(0))).T, ((0, 0), (rest, 0)))


def _least_squares(rows: Matrix, wanted: Matrix) -> Matrix:
    """As ``lstsq``, for unknowns whose units differ by many orders, as torques and positions do."""
    sizes = np.linalg.norm(rows, axis=0)
    sizes[sizes == 0] = 1.0
    return np.asarray(np.linalg.lstsq(rows / sizes, wanted, rcond=1e-12)[0] / sizes[:, None])


def _fit(model: LinearModel, horizon: int, weights: Matrix) -> Array:
    """Step 1: each (x_k, u_k) of the fit, as a linear map of the positions."""
    d = model.dimension
    responses = _responses(model, horizon)
    changes = np.diff(responses[:-1], axis=0) / model.dt
    smoothing = SMOOTHING * _effort(weights, d) / np.sqrt(weights[:d, :d].max())
    blocks = responses[:, :d], model.acceleration_map @ changes / BANDWIDTH**3, smoothing @ changes
    rows = np.concatenate([block.reshape(-1, responses.shape[2]) for block in blocks])
    return responses @ _least_squares(rows, np.eye(len(rows), (horizon + 1) * d))


def _rejoin(model: LinearModel, fitted: Array, weights: Matrix, steps: int) -> Array:
    """Step 2: each (x_k, u_k) up to ``steps``, as a linear map of the positions and then of x_0."""
    n = model.states
    d = model.dimension
    Q = weights[:n, :n].copy()
    Q[:d, :d] *= STIFFNESS
    _, gain, _ = lqr(model.A, model.B, Q, weights[n:, n:], np.zeros((n, n)))
    trajectory = np.pad(fitted, ((0, 0), (0, 0), (0, n)))
    error = np.hstack([-fitted[0, :n], np.eye(n)])
    for k in range(steps + 1):
        trajectory[k] += np.vstack([error, gain @ error])
        error = (model.A + model.B @ gain) @ error
    return trajectory


def _stop(model: LinearModel, steps: int, weights: Matrix) -> Array:
    """Step 3: each (x_k, u_k) of the stop with the least effort, as a linear map of x_0."""
    n = model.states
    responses = _responses(model, steps)
    effort = _effort(weights, model.dimension)
    drift = (model.A - np.eye(n)) / model.dt
    rows = np.vstack([*(effort @ responses), np.sqrt(REST_WEIGHT) * drift @ responses[-1, :n]])
    return responses @ np.vstack([np.eye(n), -_least_squares(rows[:, n:], rows[:, :n])])
