"""The simulated world: the true state of each drone, and of each obstacle."""

from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.obstacles import Obstacle, in_space
from dcs_ros.scenario import Drone, Scenario


def _root(covariance: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


class ModelPlant:
    """A drone that obeys its own model, with the scenario's noise. Its noise depends on no other drone."""

    def __init__(self, drone: Drone, index: int, seed: int) -> None:
        self.drone = drone
        self._random = np.random.default_rng([seed, 0, index])
        self._noise = _root(drone.noise)
        self.state = drone.start + self._draw(_root(drone.start_covariance))

    def _draw(self, root: Matrix) -> Vector:
        return root @ self._random.standard_normal(len(root))

    def step(self, control: Vector) -> None:
        self.state = self.drone.model.step(self.state, control) + self._draw(self._noise)


def make_plant(name: str, scenario: Scenario, index: int, seed: int) -> ModelPlant:
    if name != "model":
        raise InputError(f'there is no plant "{name}". Use model.')
    return ModelPlant(scenario.drones[index], index, seed)


def true_obstacles(scenario: Scenario, seed: int) -> list[Obstacle]:
    """One draw from each obstacle's prediction. The drones know only the prediction."""
    errors = in_space(
        np.random.default_rng([seed, 1]).standard_normal((len(scenario.obstacles), 2, scenario.dimension))
    )
    return [
        replace(
            each, center=each.center + each.position_std * a, velocity=each.velocity + each.velocity_std * b
        )
        for each, (a, b) in zip(scenario.obstacles, errors, strict=True)
    ]
