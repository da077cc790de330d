"""A simulated drone's late and noisy measurements of its state, and its sightings of unknown obstacles."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.models.obstacles import Obstacle
from dcs_ros.planners.perception.percepts import Sighting, distances_to, exactly
from dcs_ros.scenario import Drone
from dcs_ros.sim.wander import true_bias


class SimulatedSensor:
    """Produces one drone's ``measurement``, which is shaped like the state with zeros where not measured.

    Its noise is a stream of its own, so a seed disturbs a drone in the same way with any sensor.
    """

    def __init__(self, drone: Drone, start: Vector, index: int, seed: int) -> None:
        assert drone.sensor is not None
        self._sensor = drone.sensor
        self._reading = drone.sensor.reading(drone.model)
        self._random = np.random.default_rng([seed, 7, index])
        self._bias = true_bias(drone, drone.model.dt, index, seed)
        self._history = np.resize(start, self._reading.shape[1])
        self.measurement = np.zeros_like(start)
        self.record(start)

    def record(self, state: Vector) -> None:
        self._history = np.concatenate([state, self._history[: -len(state)]])
        noise = self._random.normal(0.0, self._sensor.deviations)
        self.measurement[self._sensor.measured] = self._reading @ self._history + noise
        self.measurement[: len(self._bias.value)] += self._bias.value
        self._bias.step()


class RangeSensor:
    """Reports each unknown obstacle exactly while its surface is in range. Nothing hides one from it."""

    def __init__(self, true_obstacles: Sequence[Obstacle]) -> None:
        self._unknown = exactly([obstacle for obstacle in true_obstacles if not obstacle.known])

    def look(self, time: float, position: Vector, reach: float) -> Sighting:
        return Sighting(time, self._unknown[distances_to(self._unknown, position, time) <= reach])
