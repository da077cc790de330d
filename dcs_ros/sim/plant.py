"""The simulated world: the true state of each drone, and of each obstacle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.obstacles import Obstacle, in_space
from dcs_ros.models.quadrotor import Quadrotor
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.sim.autopilot import Autopilot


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

    @property
    def measurement(self) -> Vector:
        """What the drone's sensors report at this step."""
        return self.state.copy()

    def _draw(self, root: Matrix) -> Vector:
        return root @ self._random.standard_normal(len(root))

    def step(self, control: Vector) -> None:
        self.state = self._move(control) + self._draw(self._noise)

    def _move(self, control: Vector) -> Vector:
        return self.drone.model.step(self.state, control)


class QuadrotorPlant(ModelPlant):
    """The nonlinear quadrotor, within its rotors' limits, for a drone whose model is a quadrotor's."""

    def _move(self, control: Vector) -> Vector:
        frame = self.drone.airframe
        assert frame is not None
        thrusts = control if self.drone.rotor_input else np.linalg.solve(frame.mixer, control)
        return frame.advance(
            self.state, frame.mixer @ np.clip(thrusts, *frame.rotor_range()), self.drone.model.dt
        )


class AutopilotPlant(ModelPlant):
    """A Crazyflie under an inner loop, for a drone whose model is a point. Its attitude stays hidden."""

    def __init__(self, drone: Drone, index: int, seed: int) -> None:
        super().__init__(drone, index, seed)
        self._autopilot = Autopilot(Quadrotor())
        self._body = np.zeros(12)

    def _move(self, control: Vector) -> Vector:
        model, d = self.drone.model, self.drone.model.dimension
        seen = np.r_[:d, 3 : 3 + d]
        self._body[seen] = self.state
        self._body = self._autopilot.fly(
            self._body, in_space(model.acceleration(self.state, control)), model.dt
        )
        return self._body[seen]


def _quadrotor(drone: Drone, index: int, seed: int) -> ModelPlant:
    if drone.airframe:
        return QuadrotorPlant(drone, index, seed)
    if drone.model.states != 2 * drone.model.dimension:
        raise InputError(
            f"the quadrotor plant cannot stand for {drone.name}, whose linear model has states other than "
            "position and velocity. Use --plant model."
        )
    return AutopilotPlant(drone, index, seed)


PLANTS: dict[str, Callable[[Drone, int, int], ModelPlant]] = {"model": ModelPlant, "quadrotor": _quadrotor}


def make_plant(name: str, scenario: Scenario, index: int, seed: int) -> ModelPlant:
    """Every plant draws the same noise from the same seed."""
    if name not in PLANTS:
        raise InputError(f'there is no plant "{name}". Use one of {", ".join(PLANTS)}.')
    return PLANTS[name](scenario.drones[index], index, seed)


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
