"""One drone's cost and limits over the horizon, and the margins that its noise asks for.

These methods plan a mean alone. A fixed LQR gain holds the drone to it, and every constraint is tightened by
z standard deviations of what that gain leaves, which keeps ``safety.risk`` for a linear model.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.errors import InfeasibleError
from dcs_ros.planners.base import FlightPlan
from dcs_ros.planners.mpc.course import Course, Track
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.stationary import hold_station

# Noise can carry a drone into a margin, and no input takes it out at once. It has this long [s] to leave.
RECOVERY_TIME = 0.8


def staged(own: Array, previous: Array) -> sparse.csr_matrix:
    """The rows that apply ``own[k]`` to stage k of z, and ``previous[k]`` to the stage before."""
    pairs = np.concatenate([previous, own], axis=2)
    steps, height, width = own.shape
    pairs[0, :, :width] = 0
    stage, row, column = places = np.nonzero(pairs)
    starts = np.searchsorted(row + stage * height, np.arange(steps * height + 1))
    entries = pairs[places], column + (stage - 1) * width, starts
    return sparse.csr_matrix(entries, (steps * height, steps * width))


class Horizon:
    """Holds one kind of drone's cost, tightened limits and feedback gain over the horizon."""

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self.drone = drone
        self.steps = scenario.horizon
        self.model = drone.model
        n, m, T = self.model.states, self.model.inputs, self.steps
        station = hold_station(replace(system_of(drone), bounded=np.zeros(0, np.int64)))
        self._gain = station.gain
        closed = self.model.A + self.model.B @ station.gain
        powers = [np.eye(n)]
        for _ in range(T):
            powers.append(closed @ powers[-1])
        self._decay = np.array(powers)
        # A plan starts one step after the last measurement, so its first state already has one step's noise.
        self._covariance = np.cumsum(self._decay @ drone.noise @ self._decay.swapaxes(1, 2), axis=0)
        d = self.model.dimension
        scale = scenario.scale[: self.model.dimension]
        spreads = np.concatenate([self._covariance, [station.covariance]])[:, :d, :d]
        variances = np.linalg.eigvalsh(spreads * np.outer(scale, scale))[:, -1]
        self._variances = np.pad(variances, (0, T), "edge")
        self.lenience = np.maximum(1 - (np.arange(T + 1) * scenario.dt / RECOVERY_TIME) ** 2, 0)

        # The last state is at rest, and the LQR's cost-to-go weights the distance that is left.
        self.weight = sparse.block_diag([drone.R, drone.Q] * (T - 1) + [drone.R, station.cost_to_go], "csr")
        self.weight.eliminate_zeros()
        # What one unit of each entry of a stage is worth. It makes torques and positions comparable.
        self.units = np.sqrt(
            np.r_[
                drone.R.diagonal(),
                np.maximum(drone.Q.diagonal(), 1e-3 * station.cost_to_go.diagonal()) + 1e-12,
            ]
        )
        self.points = np.arange(T)[:, None] * (m + n) + m + np.arange(d)
        self.resting = np.arange(T * (m + n) - n + d, T * (m + n))
        self._limit_rows(scenario.quantile)

    def _limit_rows(self, quantile: float) -> None:
        """Build the tightened limits.

        One on the state alone holds for x_{k+1}, and any other for (x_k, u_k).
        """
        limits = self.drone.limits
        n = self.model.states
        T = self.steps
        on_state = limits.directions[:, :n]
        on_input = limits.directions[:, n:]
        self._of_state = of_state = np.asarray(~on_input.any(axis=1))
        self._carried = on_state * ~of_state[:, None]
        own = np.hstack([on_input, on_state * of_state[:, None]])
        previous = np.hstack([np.zeros_like(on_input), self._carried])
        self.limits = staged(np.tile(own, (T, 1, 1)), np.tile(previous, (T, 1, 1)))

        flown = on_state + on_input @ self._gain
        margins = quantile * np.sqrt(
            np.maximum(np.einsum("ra,kab,rb->kr", flown, self._covariance, flown), 0)
        )
        self._bounds = limits.bounds - np.where(of_state, margins[1:], margins[:-1])
        # Rows on the position alone can be met by moving. The others must allow rest.
        on_position = on_state[:, : self.model.dimension].any(axis=1)
        opposite = np.isclose(limits.directions[:, None], -limits.directions).all(axis=2)
        last = self._bounds[-1]
        for row in np.flatnonzero(
            (~on_position & (last <= 0)) | (opposite & (last[:, None] + last <= 0)).any(1)
        ):
            raise InfeasibleError(
                f"its noise leaves no room within {limits.names[row]}. Widen that, or raise safety.risk."
            )

    def limit_bounds(self, guess: Course) -> Vector:
        """The f of ``limits @ z ≤ f``, for a plan that starts where ``guess`` does."""
        bounds = self._bounds.copy()
        bounds[0] -= self._carried @ guess.states[0]
        excess = np.maximum((self.limits @ guess.stages.ravel()).reshape(bounds.shape) - bounds, 0)
        return np.asarray(bounds + excess * self._of_state * self.lenience[1:, None]).ravel()

    def reference(self, targets: Matrix) -> Vector:
        """Return the z that costs nothing, given the reference positions [m] of steps 0 to T."""
        reference = np.zeros(self.weight.shape[0])
        reference[self.points] = targets[1:, : self.model.dimension]
        return reference

    def variances(self, age: int) -> Vector:
        """The largest variance [m²] of the scaled position, from ``age`` steps into a plan and for T more."""
        first = min(max(age, 0), self.steps + 1)
        return np.asarray(self._variances[first : first + self.steps + 1])

    def hovering(self, step: int, state: Vector) -> Course:
        states = np.tile(self.model.at_rest(state), (self.steps + 1, 1))
        return Course(step, states, np.zeros((self.steps, self.model.inputs)))

    def rejoining(self, course: Course, step: int, start: Vector) -> Course:
        """Return the course that the feedback flies from ``start`` at ``step`` back onto ``course``."""
        course = course.starting_at(step)
        errors = self._decay @ (start - course.states[0])
        return Course(step, course.states + errors, course.inputs + errors[:-1] @ self._gain.T)

    def along(self, track: Track, step: int) -> Course:
        """Return a course with the positions of ``track`` from ``step`` on, and zeros for all else."""
        states = np.array([self.model.at_rest(position) for position in track.starting_at(step)])
        return Course(step, states, np.zeros((self.steps, self.model.inputs)))

    def track(self, course: Course) -> Track:
        return Track(course.step, self.drone.position(course.states))

    def policy(self, course: Course) -> FlightPlan:
        feedback = np.tile(self._gain, (self.steps, 1, 1))
        return FlightPlan(course.step, course.states, self._covariance, course.inputs, feedback, self._gain)
