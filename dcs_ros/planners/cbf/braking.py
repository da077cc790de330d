"""The stopping point q = p + τv, which turns a double integrator into a single one.

With T = τ + dt/2, a step moves it by dt (v + Tu). So the input u = −v/T holds it still, and the drone flies
straight to it. A drone whose p and q are inside any number of fixed walls can therefore stay inside them all.
Noise moves q too, so it keeps a margin for one step's noise, and a buffer for what one step cannot undo.
"""

import math

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.models.linear import double_integrator
from dcs_ros.models.obstacles import in_space
from dcs_ros.planners.base import FlightPlan
from dcs_ros.planners.cbf.walls import Motion, Walls, fixed_walls
from dcs_ros.planners.steering.settings import ASSUMED_SPEED
from dcs_ros.scenario import Drone, Scenario

SAMPLES = 4  # points in each step of a path to rest, so that it does not jump a thin obstacle
LONGEST_STOP = 200  # steps of such a path, whatever speed the odometry gives


class Braking:
    """One drone's way of stopping, and its margins for noise. Raises InputError if it has none."""

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self._scenario = scenario
        self._model = drone.model
        d = scenario.dimension
        dt = scenario.dt
        z = scenario.quantile
        _check_model(scenario, drone)
        self.workspace, velocities, self._inputs = _split_limits(drone, d, scenario.length_scale)
        velocity_std = np.sqrt(drone.noise.diagonal()[d:])
        self.velocities = velocities + np.outer([1, -1], z * velocity_std)  # bounds on the mean [m/s]
        if (self.velocities[0] >= 0).any() or (self.velocities[1] <= 0).any():
            raise scenario.error(
                ("limits", "velocity"),
                f"noise alone would take {drone.name} over its speed limit at safety.risk. Raise either.",
            )
        authority = np.minimum(-self._inputs[0], self._inputs[1])
        if (authority <= z * velocity_std / dt).any():
            raise scenario.error(
                ("limits", "acceleration"),
                f"{drone.name} needs more than {(z * velocity_std / dt).max():.3g} m/s² each way for a "
                "barrier to hold against its noise at safety.risk. Raise either.",
            )
        speed = np.abs(self.velocities).max(axis=0)
        self.lag, buffers = _tightest_lag(z**2 * drone.noise, speed, authority, dt)  # T [s]
        self.time = self.lag - dt / 2  # τ [s]

        to_position = np.eye(3, d) @ np.eye(d, 2 * d)
        to_stop = np.kron([1, self.time], np.eye(3, d))
        spreads = [z**2 * each @ drone.noise @ each.T for each in (to_position, to_stop)]
        self._spreads = np.array([*spreads, np.diag(in_space(buffers) ** 2)])
        self.least_margin = float(self.margins(np.eye(d, 3))[1].min())  # m, of the stopping point
        self._hold_gain = -(np.eye(d, 2 * d, d) + to_stop[:d] / dt) / self.lag
        closed = drone.model.A + drone.model.B @ self._hold_gain
        covariances = [np.zeros_like(drone.noise)]
        for _ in range(scenario.horizon):
            covariances.append(closed @ covariances[-1] @ closed.T + drone.noise)
        self._covariances = np.array(covariances)

    def stop(self, state: Vector) -> Vector:
        """Return the stopping point q = p + τv [m]."""
        position, velocity = state.reshape(2, -1)
        return in_space(position + self.time * velocity)

    def control(self, state: Vector) -> Vector:
        """Return the input [m/s²] that holds the stopping point still."""
        return -state[self._scenario.dimension :] / self.lag

    def margins(self, normals: Matrix) -> Matrix:
        """Return three rows [m]: z √(aᵀΣa) for one step's noise on the position, the same for the stopping
        point, and the stopping point's buffer.
        """
        return np.sqrt(np.maximum(((normals @ self._spreads) * normals).sum(axis=2), 0))

    def reach(self, normals: Matrix, motion: Motion) -> Vector:
        """The greatest offset [m] of a fixed wall with each normal that the drone is inside of."""
        return np.asarray(np.minimum(*(self._along(normals, motion))))

    def room(self, walls: Walls, motion: Motion) -> Vector:
        """Return how far [m] the drone is inside each wall, beyond its margins.

        It may adopt a wall whose room is not negative.
        """
        position, stop = self._along(walls.normals, motion)
        return np.asarray(np.minimum(position, stop - self.time * walls.speeds) - walls.offsets)

    def _along(self, normals: Matrix, motion: Motion) -> Matrix:
        position_margin, stop_margin, buffer = self.margins(normals)
        return np.array(
            [normals @ motion.position - position_margin, normals @ motion.stop - stop_margin - buffer]
        )

    def input_range(self, state: Vector) -> Matrix:
        """Return the least and greatest input [m/s²] that keep the limit on acceleration and, where possible,
        that on speed.
        """
        velocity = state[self._scenario.dimension :]
        return np.asarray(np.clip((self.velocities - velocity) / self._scenario.dt, *self._inputs))

    def excess_speed(self, state: Vector) -> float:
        """Return how far [m/s] even full braking leaves the drone over its limit at the next step, or 0."""
        velocity = state[self._scenario.dimension :] + self._scenario.dt * self.full(state)
        return float(np.abs(velocity - np.clip(velocity, *self.velocities)).max())

    def full(self, state: Vector) -> Vector:
        """Return the input [m/s²] of full braking, which stops each axis as soon as its limit allows."""
        return np.asarray(np.clip(-state[self._scenario.dimension :] / self._scenario.dt, *self._inputs))

    def paths_to_rest(self, state: Vector, controls: Matrix) -> tuple[Array, Vector]:
        """Return the path [m] of each of ``controls`` followed by full braking, and the times from now [s].

        The paths have the shape (controls, times, 3), and leave out the present position.
        """
        dt = self._scenario.dt
        position, velocity = state.reshape(2, -1)
        first = (velocity + dt * controls)[:, None]
        speed = np.abs(first)
        loss = np.minimum(dt * np.where(first > 0, -self._inputs[0], self._inputs[1]), speed)  # in a step
        steps = min(math.ceil((speed / np.where(loss > 0, loss, 1)).max()), LONGEST_STOP)
        later = np.sign(first) * np.maximum(speed - np.arange(steps + 1)[:, None] * loss, 0)
        changes = np.diff(later, axis=1, prepend=np.broadcast_to(velocity, first.shape))
        changes = np.repeat(changes / SAMPLES, SAMPLES, axis=1)
        means = velocity + changes.cumsum(axis=1) - changes / 2
        times = dt / SAMPLES * np.arange(1, means.shape[1] + 1)
        return in_space(position + dt / SAMPLES * means.cumsum(axis=1)), times

    def plan(self, step: int, state: Vector, control: Vector) -> FlightPlan:
        """Apply ``control``, then hold the stopping point: what the vehicle flies if no command comes."""
        horizon = self._scenario.horizon
        following = self._model.step(state, control)
        rest = self._model.at_rest(self.stop(following))
        decay = (1 - self._scenario.dt / self.lag) ** np.arange(horizon - 1)
        mean = np.vstack([state, rest + np.outer(decay, following - rest), rest])
        feedforward = np.vstack([control, (mean[1:-1] - rest) @ self._hold_gain.T])
        feedback = np.tile(self._hold_gain, (horizon, 1, 1))
        return FlightPlan(step, mean, self._covariances, feedforward, feedback, self._hold_gain)


def _tightest_lag(spread: Matrix, speed: Vector, authority: Vector, dt: float) -> tuple[float, Vector]:
    """Return the T [s] that lets the stopping point nearest to a wall, and its buffer [m] on each axis.

    ``spread`` is z²Σ. At full speed, the input that braking leaves over moves q by ρ = dt (T authority −
    speed) in a step. The noise of k steps moves it by up to s√k, so the buffer is the greatest s√k − kρ. A
    long T makes ρ large, but multiplies the noise on the velocity.
    """
    d = len(speed)
    on_position, on_velocity = spread.diagonal().reshape(2, d)

    def deviation(times: Matrix) -> Matrix:
        return np.asarray(np.sqrt(abs(on_position + 2 * times * spread.diagonal(d) + times**2 * on_velocity)))

    # The shortest T brakes with all the input. The longest undoes a step's noise at once, with no buffer.
    noise = np.sqrt(on_velocity) / dt
    undoing = (speed + np.sqrt(on_position) / dt + noise * dt / 2) / (authority - noise)
    shortest, longest = (max(float(each.max()), 1.5 * dt) for each in (speed / authority, undoing))
    lags = np.geomspace(shortest, longest, 65)[1:, None]
    recovery = np.maximum(dt * (lags * authority - speed), 1e-12)
    push = deviation(lags + dt / 2)  # The drone coasts on the noise for a step, as well.
    buffers = np.where(push > 2 * recovery, push**2 / (4 * recovery), np.maximum(push - recovery, 0))
    best = (deviation(lags - dt / 2) + buffers).max(axis=1).argmin()
    return float(lags[best, 0]), buffers[best]


def _check_model(scenario: Scenario, drone: Drone) -> None:
    model = drone.model
    wanted = double_integrator(scenario.dt, scenario.dimension)
    if model.B.shape != wanted.B.shape or not (
        np.allclose(model.A, wanted.A) and np.allclose(model.B, wanted.B)
    ):
        raise scenario.error(
            ("model",),
            f"the barriers of cbf and planner.safety_filter need a double_integrator, which {drone.name} is "
            "not. Change the model, or use steering with no filter.",
        )


def _split_limits(drone: Drone, d: int, length_scale: float) -> tuple[Walls, Matrix, Matrix]:
    """Split the limits into walls for the position and ranges for the velocity and the input.

    Each limit is on one entry of (x, u).
    """
    limits = drone.limits
    ranges = np.outer([-1, 1], np.full(3 * d, np.inf))
    for direction, bound in zip(limits.directions, limits.bounds, strict=True):
        entry = int(np.abs(direction).argmax())
        end, tighter = (1, min) if direction[entry] > 0 else (0, max)
        ranges[end, entry] = tighter(ranges[end, entry], bound / direction[entry])
    rows = np.flatnonzero(limits.directions[:, :d].any(axis=1))
    walls = fixed_walls(
        (limits.names[row] for row in rows), in_space(-limits.directions[rows, :d]), -limits.bounds[rows]
    )
    speed = ASSUMED_SPEED * length_scale
    velocities = np.nan_to_num(ranges[:, d : 2 * d], posinf=speed, neginf=-speed)
    return walls, velocities, ranges[:, 2 * d :]
