"""The simulated world: the true state of each drone, and of each obstacle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.obstacles import Obstacle, in_space
from dcs_ros.models.quadrotor import Quadrotor
from dcs_ros.models.response import Response, response_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.sim.autopilot import Autopilot
from dcs_ros.sim.sensor import SimulatedSensor
from dcs_ros.sim.wander import true_wind


def _root(covariance: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


class ModelPlant:
    """A drone that obeys its own model, with the scenario's noise, lag, wind and sensor.

    Its noise depends on no other drone. Its gusts are those of the whole team.
    """

    def __init__(self, drone: Drone, index: int, seed: int) -> None:
        self.drone = drone
        self._random = np.random.default_rng([seed, 0, index])
        self._noise = _root(drone.noise)
        self.state = drone.start + self._draw(_root(drone.start_covariance))
        self._sensor = SimulatedSensor(drone, self.state, index, seed) if drone.sensor else None
        self.air = true_wind(drone, drone.model.dt, seed)
        self._response: Response | None = None
        if drone.lag is not None or drone.wind:
            self._response = response_of(drone.model, drone.lag, drone.wind.drag if drone.wind else 0.0)
            self._inner_loop = np.zeros(self._response.states - drone.model.states)

    @property
    def measurement(self) -> Vector:
        """What the drone's sensors report at this step."""
        return (self._sensor.measurement if self._sensor else self.state).copy()

    def _draw(self, root: Matrix) -> Vector:
        return root @ self._random.standard_normal(len(root))

    def step(self, control: Vector) -> None:
        self.state = self._move(control) + self._draw(self._noise)
        self.air.step()
        if self._sensor:
            self._sensor.record(self.state)

    def _move(self, control: Vector) -> Vector:
        if self._response is None:
            return self.drone.model.step(self.state, control)
        following = self._response.step(np.concatenate([self.state, self._inner_loop]), control)
        if self.drone.wind:
            following += self._response.by_wind @ self.air.value
        state, self._inner_loop = np.split(following, [len(self.state)])
        return state

    def _drift(self) -> Vector:
        """Return what the wind adds to the state in this step, for a body with no aerodynamics of its own."""
        wind = self.drone.wind
        n = len(self.state)
        d = self.drone.model.dimension
        if not (wind and self._response):
            return np.zeros(n)
        return self._response.by_wind[:n] @ (self.air.value - self.state[d : 2 * d])


class QuadrotorPlant(ModelPlant):
    """The nonlinear quadrotor, within its rotors' limits, for a drone whose model is a quadrotor's."""

    def _move(self, control: Vector) -> Vector:
        frame = self.drone.airframe
        assert frame is not None
        thrusts = control if self.drone.rotor_input else np.linalg.solve(frame.mixer, control)
        wrench = frame.mixer @ np.clip(thrusts, *frame.rotor_range())
        return frame.advance(self.state, wrench, self.drone.model.dt) + self._drift()


class AutopilotPlant(ModelPlant):
    """A Crazyflie under an inner loop, for a drone whose model is a point. Its attitude stays hidden."""

    def __init__(self, drone: Drone, index: int, seed: int) -> None:
        super().__init__(drone, index, seed)
        self._autopilot = Autopilot(Quadrotor())
        self._body = np.zeros(12)

    def _move(self, control: Vector) -> Vector:
        model = self.drone.model
        d = self.drone.model.dimension
        seen = np.r_[:d, 3 : 3 + d]
        self._body[seen] = self.state
        self._body = self._autopilot.fly(
            self._body, in_space(model.acceleration(self.state, control)), model.dt
        )
        return self._body[seen] + self._drift()


class StockRotorpyPlant(ModelPlant):
    """RotorPy's Crazyflie under RotorPy's own attitude controller, for a drone whose model is a point."""

    def __init__(self, drone: Drone, index: int, seed: int) -> None:
        from dcs_ros.sim.rotorpy_vehicle import RotorpyVehicle

        if drone.model.states != 2 * drone.model.dimension:
            raise InputError(
                f"RotorPy's Crazyflie follows an acceleration, so it cannot stand for {drone.name}, whose "
                "model has states other than position and velocity. Use a double_integrator or another plant."
            )
        super().__init__(drone, index, seed)
        self._vehicle = RotorpyVehicle(drone.position(self.state))

    def _move(self, control: Vector) -> Vector:
        model = self.drone.model
        vehicle = self._vehicle
        d = self.drone.model.dimension
        vehicle.position = in_space(self.state[:d])
        vehicle.velocity = in_space(self.state[d:])
        self._fly(in_space(model.acceleration(self.state, control)), model.dt)
        return np.concatenate([vehicle.position[:d], vehicle.velocity[:d]])

    def _fly(self, acceleration: Vector, dt: float) -> None:
        self._vehicle.step(acceleration, dt, wind=in_space(self.air.value))


class RotorpyPlant(StockRotorpyPlant):
    """The same Crazyflie under our inner loop, which lags a third as much."""

    def _fly(self, acceleration: Vector, dt: float) -> None:
        self._vehicle.track(acceleration, dt, in_space(self.air.value))


def _quadrotor(drone: Drone, index: int, seed: int) -> ModelPlant:
    if drone.airframe:
        return QuadrotorPlant(drone, index, seed)
    if drone.model.states != 2 * drone.model.dimension:
        raise InputError(
            f"the quadrotor plant cannot stand for {drone.name}, whose linear model has states other than "
            "position and velocity. Use --plant model."
        )
    return AutopilotPlant(drone, index, seed)


PLANTS: dict[str, Callable[[Drone, int, int], ModelPlant]] = {
    "model": ModelPlant,
    "quadrotor": _quadrotor,
    "rotorpy": RotorpyPlant,
    "rotorpy-stock": StockRotorpyPlant,
}


def make_plant(name: str, scenario: Scenario, index: int, seed: int) -> ModelPlant:
    """Make the plant ``name`` for drone ``index``. Every kind draws the same noise from the same seed."""
    if name not in PLANTS:
        raise InputError(f'there is no plant "{name}". Use one of {", ".join(PLANTS)}.')
    return PLANTS[name](scenario.drones[index], index, seed)


def true_obstacles(scenario: Scenario, seed: int) -> list[Obstacle]:
    """Draw each obstacle's true motion from its prediction. The drones know only the prediction."""
    errors = in_space(
        np.random.default_rng([seed, 1]).standard_normal((len(scenario.obstacles), 2, scenario.dimension))
    )
    return [
        replace(
            each, center=each.center + each.position_std * a, velocity=each.velocity + each.velocity_std * b
        )
        for each, (a, b) in zip(scenario.obstacles, errors, strict=True)
    ]
