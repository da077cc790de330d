"""A vehicle's body, the air round it and its sensors. It is flown in the vehicle's own frame."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.hil.control import TICK
from dcs_ros.hil.estimator import Estimator
from dcs_ros.models.obstacles import in_space
from dcs_ros.models.quadrotor import GRAVITY
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.resolved import Drone
from dcs_ros.sim.rotorpy_vehicle import RotorpyVehicle
from dcs_ros.sim.wander import true_bias, true_wind

WEIGHT = np.array([0.0, 0.0, GRAVITY])  # m/s², the thrust that a hover needs


@dataclass(frozen=True, eq=False)
class Measurement:
    """What the sensors report, in the vehicle's own east-north-up frame."""

    position: Vector
    velocity: Vector
    orientation: Vector  # the quaternion (x, y, z, w), from the body
    rate: Vector  # rad/s, in the body frame


class Airframe:
    """A simulated body with its sensors. It starts on the ground, with its nose along the world's x axis."""

    def __init__(self, scenario: Scenario, index: int, seed: int) -> None:
        spec = scenario.vehicles[index]
        drone = scenario.drones[index]
        cos, sin = math.cos(spec.heading), math.sin(spec.heading)
        ground = np.array(spec.ground_below(scenario.starts[index].tolist()))
        # An autopilot with a satellite receiver puts its origin where it was switched on.
        self.origin = ground if scenario.site and spec.has_autopilot else np.array(spec.origin)
        self._to_world = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        self.home = (ground - self.origin) @ self._to_world
        self.body = RotorpyVehicle(self.home, yaw=-spec.heading, ground=self.home[2])
        self.hardest_touchdown = 0.0  # m/s
        self.drag = 0.0  # 1/s, on top of the body's own
        self._command = np.zeros(3)
        self._air = true_wind(drone, TICK, seed)
        self._bias = true_bias(drone, TICK, index, seed)

        self._random = np.random.default_rng([seed, index])
        self.estimator = Estimator(self._random)
        self.noise = 0.0  # m and m/s, that the estimate has where the scenario's sensor has less
        self._deviations = _deviations(drone)
        self.position_covariance, self.velocity_covariance = (
            self._to_world.T * deviation**2 @ self._to_world for deviation in self._deviations
        )
        delay = round(drone.sensor.latency / TICK) if drone.sensor else 0
        self.latency = delay * TICK
        self._readings = deque([self._measure()], maxlen=delay + 1)

    @property
    def measurement(self) -> Measurement:
        return self._readings[0]

    @property
    def position(self) -> Vector:
        """Where the vehicle believes that it is."""
        return self.body.position + self.estimator.error

    @property
    def height(self) -> float:
        return float(self.body.position[2] - self.home[2])

    @property
    def motion(self) -> Vector:
        """The true position and velocity, and the commanded acceleration, in the world frame."""
        rows = np.array([self.body.position, self.body.velocity, self._command]) @ self._to_world.T
        rows[0] += self.origin
        return rows.ravel()

    def advance(self, acceleration: Vector | None, yaw: float | None, thrust_ratio: float = 1.0) -> None:
        """Simulate one tick. An acceleration of None means that the motors are off.

        The thrust for its mass is ``thrust_ratio`` times what the controller counts on.
        """
        self._command = np.zeros(3) if acceleration is None else acceleration
        velocity = self.body.velocity
        if acceleration is not None:
            acceleration = thrust_ratio * (acceleration + WEIGHT) - WEIGHT - self.drag * velocity
        self.body.step(acceleration, TICK, yaw=yaw, wind=in_space(self._air.value) @ self._to_world)
        self._air.step()
        self._bias.step()
        if self.body.on_ground:
            self.hardest_touchdown = max(self.hardest_touchdown, math.hypot(*velocity))
        self._readings.append(self._measure())

    def _measure(self) -> Measurement:
        body = self.body
        noise = (
            np.maximum(self._deviations, self.noise) * self._random.standard_normal((2, 3)) @ self._to_world
        )
        noise[0] += in_space(self._bias.value) @ self._to_world
        return Measurement(self.position + noise[0], body.velocity + noise[1], body.orientation, body.rate)


def _deviations(drone: Drone) -> Matrix:
    """Return standard deviations on the world's axes: a row for the position and one for the velocity."""
    by_state = np.zeros(drone.model.states)
    dimension = drone.model.dimension
    if drone.sensor:
        by_state[drone.sensor.measured] = drone.sensor.deviations
    return in_space(by_state[: 2 * dimension].reshape(2, dimension))
