"""What a valid scenario stands for: matrices, limits and geometry, with every default filled in."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.gaussian import beyond
from dcs_ros.models.kalman import Observed, observed
from dcs_ros.models.linear import LinearModel
from dcs_ros.models.obstacles import Obstacle, in_space
from dcs_ros.models.quadrotor import Quadrotor
from dcs_ros.models.reference import Reference
from dcs_ros.models.response import Response, response_of
from dcs_ros.models.sensing import Sensor, Wind
from dcs_ros.models.separation import downwash_scale
from dcs_ros.scenario.arrival import default_tolerance
from dcs_ros.scenario.document import Document, Key
from dcs_ros.scenario.flight_risk import excursion_deviations
from dcs_ros.scenario.hardware import MonitorSpec, SiteSpec, VehicleSpec
from dcs_ros.scenario.schema import NetworkSpec, PlannerSpec, ScenarioSpec
from dcs_ros.scenario.sensing import SensorSpec

USUAL_RADIUS = 0.15  # m, of a drone at the default safety.distance


@dataclass(frozen=True, eq=False)
class CovarianceBound:
    """Bounds the covariance of the states at ``indices`` by ``matrix``, in the semidefinite order."""

    indices: Indices
    matrix: Matrix

    def ratio(self, covariance: Matrix) -> float:
        """The largest ratio of ``covariance`` to the bound, over all directions; at most 1 when it holds."""
        root = np.linalg.cholesky(self.matrix)
        part = covariance[np.ix_(self.indices, self.indices)]
        return float(np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, part).T))[-1])


@dataclass(frozen=True, eq=False)
class Limits:
    """``directions @ (x, u) ≤ bounds``, one row for each side of each limit."""

    names: tuple[str, ...]
    directions: Matrix
    bounds: Vector
    speed: Vector  # m/s on each world axis; infinite where free
    acceleration: Vector  # m/s², likewise
    workspace: Matrix  # the least and the greatest position, likewise
    # m/s³ on each input. Its rows need the previous command, so a filter adds them
    jerk: Vector | None = None
    norm_speed: float = np.inf  # m/s, on the velocity's norm. It has no row, and ``speed`` is no more than it


@dataclass(frozen=True, eq=False)
class Waypoint:
    time: float
    position: Vector


@dataclass(frozen=True, eq=False)
class Drone:
    """One member of the team. Its cost is E Σ (x − goal)ᵀQ(x − goal) + uᵀRu."""

    name: str
    model: LinearModel
    noise: Matrix
    Q: Matrix
    R: Matrix
    limits: Limits
    radius: float
    start: Vector
    start_covariance: Matrix
    goal: Vector
    goal_covariance: CovarianceBound | None
    waypoints: tuple[Waypoint, ...]
    airframe: Quadrotor | None = None  # if the model is a quadrotor's
    rotor_input: bool = False  # whether its input is then the rotors' thrusts, and not the wrench
    sensor: Sensor | None = None  # with none, the whole state is measured exactly and at once
    lag: Vector | None = None  # s on each axis, with which its acceleration follows the command
    wind: Wind | None = None
    estimation_error: Matrix | None = None  # only in the drone that a planner sees behind a Kalman filter
    perception: SensorSpec | None = None  # its ``sensor`` block, if that senses obstacles
    reference: Reference | None = None  # which it follows before it flies to its goal

    @property
    def estimated(self) -> bool:
        """Whether it needs a Kalman filter between its measurements and its planner."""
        return self.sensor is not None or self.responds_otherwise

    @property
    def responds_otherwise(self) -> bool:
        """Whether its ``response`` differs from its ``model``."""
        return not (self.lag is None and self.wind is None and self.limits.jerk is None)

    @property
    def biased(self) -> bool:
        return bool(self.sensor and self.sensor.bias)

    def response(self) -> Response:
        """Return its model with the lag, the drag, and the previous command if its jerk is limited."""
        response = response_of(self.model, self.lag, self.wind.drag if self.wind else 0.0)
        return response if self.limits.jerk is None else response.with_previous_command()

    def observed(self) -> Observed:
        """Return the system that its filter estimates."""
        return observed(
            self.response(), self.noise, self.sensor or Sensor.exact(self.model.states), self.wind
        )

    def position(self, state: Vector) -> Vector:
        """The position in a state, or in each of a stack of states, in three dimensions."""
        return in_space(state[..., : self.model.dimension])


@dataclass(frozen=True, eq=False)
class Scenario:
    """A validated scenario. Make one with :func:`dcs_ros.load_scenario`."""

    name: str
    drones: tuple[Drone, ...]
    obstacles: tuple[Obstacle, ...]
    _spec: ScenarioSpec
    _document: Document
    _quantile: float | None = (
        None  # set in a copy whose margins do not follow from its own drones and duration
    )

    @property
    def dt(self) -> float:
        return self._spec.dt

    @property
    def horizon(self) -> int:
        return self._spec.horizon

    @property
    def duration(self) -> float:
        return self._spec.duration

    @property
    def steps(self) -> int:
        """The number of steps after which a flight gives up."""
        return max(math.ceil(self.duration / self.dt - 1e-9), 1)

    @property
    def risk(self) -> float:
        """The largest probability of breaking one constraint at one step, given or from ``flight_risk``."""
        return self._spec.safety.risk or beyond(self.quantile)

    @property
    def flight_risk(self) -> float | None:
        return self._spec.safety.flight_risk

    @property
    def awaits_orders(self) -> bool:
        """Whether no drone has anywhere to go, so that a launch hovers until it is given goals."""
        return self._spec.awaits_orders

    @property
    def network(self) -> NetworkSpec:
        return self._spec.network

    @property
    def planner(self) -> PlannerSpec:
        return self._spec.planner

    @cached_property
    def monitor(self) -> MonitorSpec:
        return self._spec.monitor or MonitorSpec()

    @property
    def site(self) -> SiteSpec | None:
        return self._spec.site

    @cached_property
    def vehicles(self) -> dict[int, VehicleSpec]:
        """The ``vehicle`` block of each drone that has one, by the drone's index."""
        return {index: entry.vehicle for index, entry in enumerate(self._spec.drones) if entry.vehicle}

    @property
    def dimension(self) -> int:
        return self.drones[0].model.dimension

    @cached_property
    def quantile(self) -> float:
        """z, the number of standard deviations that leaves ``risk`` in one tail."""
        if self.flight_risk is None:
            return -NormalDist().inv_cdf(self.risk)
        return self._quantile or excursion_deviations(self, self.flight_risk, one_plan=False)

    def for_one_plan(self) -> "Scenario":
        """Return the scenario with its ``flight_risk`` spent on a single plan over the horizon."""
        if self.flight_risk is None:
            return self
        return replace(self, _quantile=excursion_deviations(self, self.flight_risk, one_plan=True))

    @cached_property
    def as_known(self) -> "Scenario":
        """The scenario that the planners are given, which lacks the obstacles that they have yet to sense."""
        known = tuple(obstacle for obstacle in self.obstacles if obstacle.known)
        return self if len(known) == len(self.obstacles) else replace(self, obstacles=known)

    @cached_property
    def pair_quantile(self) -> float:
        """z for a margin between two uncertain things, where it multiplies √(σᵢ² + σⱼ²).

        That root times √2 is at least σᵢ + σⱼ. With this factor each of the two keeps ``quantile`` of its own
        deviations, and the bound holds whatever their correlation.
        """
        lasting = any(drone.biased or (drone.wind and drone.wind.gusts) for drone in self.drones)
        return self.quantile * (math.sqrt(2) if self.flight_risk or lasting else 1.0)

    @cached_property
    def goal_tolerance(self) -> float:
        """A team has arrived when every drone is this near [m] its goal at one step."""
        return self._spec.goal_tolerance or default_tolerance(self.drones)

    @cached_property
    def length_scale(self) -> float:
        """The size of the drones relative to the usual one, by their mean radius. It is 1 for points."""
        return round(float(self.radii.mean()) / USUAL_RADIUS, 9) or 1.0

    @cached_property
    def scale(self) -> Vector:
        """Multiply positions by this before measuring the distance between two drones."""
        return downwash_scale(self._spec.safety.downwash)

    @cached_property
    def centroid_region(self) -> Matrix | None:
        """The least and the greatest position of the team's centroid, in the scenario's dimension."""
        region = self._spec.safety.centroid
        return None if region is None else np.array([region.min, region.max], float)

    @cached_property
    def radii(self) -> Vector:
        return np.array([drone.radius for drone in self.drones])

    @cached_property
    def starts(self) -> Matrix:
        return np.array([drone.position(drone.start) for drone in self.drones])

    @cached_property
    def goals(self) -> Matrix:
        return np.array([drone.position(drone.goal) for drone in self.drones])

    @cached_property
    def indices(self) -> dict[str, int]:
        """The place of each drone in ``drones``, by name."""
        return {drone.name: index for index, drone in enumerate(self.drones)}

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for two scenarios exactly when they describe the same flight."""
        return hashlib.sha256(self._spec.model_dump_json(exclude={"name"}).encode()).hexdigest()[:16]

    def key_of(self, drone: Drone, block: str) -> Key:
        """Return the key of the drone's ``block``: in its own entry if it has one, or else the team's."""
        index = self.indices[drone.name]
        return (block,) if getattr(self._spec.drones[index], block) is None else ("drones", index, block)

    def reference_key(self, drone: Drone) -> Key:
        key = self.key_of(drone, "reference")
        return key if len(key) > 1 else ("formation_path",)

    def refuse_estimation(self, problem: str) -> None:
        """Raise InputError at the first ``sensor``, ``inner_loop``, ``wind`` or ``limits.jerk`` in effect."""
        for drone in self.drones:
            if drone.sensor or drone.lag is not None:
                raise self.error(self.key_of(drone, "sensor" if drone.sensor else "inner_loop"), problem)
            if drone.wind:
                raise self.error(("wind",), problem)
            if drone.limits.jerk is not None:
                raise self.error(self.limit_key(drone, "jerk"), problem)

    def refuse_perception(self, problem: str) -> None:
        """Raise InputError at the first key with which a drone learns of obstacles in flight."""
        for drone in self.drones:
            if sensor := drone.perception:
                raise self.error(
                    (*self.key_of(drone, "sensor"), "range" if sensor.range else "objects"), problem
                )

    def refuse_norm_speed(self, problem: str) -> None:
        """Raise InputError at the first ``limits.speed``."""
        for drone in self.drones:
            if drone.limits.norm_speed < np.inf:
                raise self.error(
                    self.limit_key(drone, "speed"), f"{problem} Use limits.velocity, which is per axis."
                )

    def limit_key(self, drone: Drone, name: str) -> Key:
        own = self._spec.drones[self.indices[drone.name]].limits
        return (*self.key_of(drone, "limits"), name) if own and getattr(own, name) else ("limits", name)

    def error(self, key: Key, problem: str) -> InputError:
        """An error that points at the line of ``key`` in the file."""
        return self._document.error(key, problem)
