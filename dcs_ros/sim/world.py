"""The plants, the referee and the log together: all of a flight but the drones' own logic."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.logs.trajectory import TrajectoryLog
from dcs_ros.models.obstacles import in_space
from dcs_ros.planners.base import FlightPlan, Report, State, limit_jerk, saturate_all
from dcs_ros.planners.perception.percepts import Sighting
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Scenario
from dcs_ros.sim.plant import make_plant, true_obstacles
from dcs_ros.sim.referee import Referee
from dcs_ros.sim.result import Flight
from dcs_ros.sim.sensor import RangeSensor
from dcs_ros.sim.series import Series
from dcs_ros.solvers.stationary import hold_station


class World:
    """Steps the plants, asks the referee and writes the log.

    ``dcs sim`` and the plant node both use it, so they differ only in how messages travel.
    """

    def __init__(self, scenario: Scenario, seed: int, plant: str, *, stay: bool = False) -> None:
        self.scenario = scenario
        self._seed = seed
        self.plants = [make_plant(plant, scenario, index, seed) for index in range(len(scenario.drones))]
        self.referee = Referee(scenario, seed, stay=stay)
        self.step = 0
        alike = defaultdict(list)
        for index, drone in enumerate(scenario.drones):
            alike[drone.model, drone.limits].append(index)
        self._alike = list(alike.values())
        self._log: TrajectoryLog | None = None
        self._applied: dict[int, Vector] = {}  # each drone's latest command
        self._hover_gains: dict[int, Matrix] = {}
        self._motion = Series(len(scenario.drones), 3, 3)
        self._covariances = Series(len(scenario.drones), 3, 3)
        self._uncertified: Counter[str] = Counter()
        self._surprises: dict[str, None] = {}  # a set, in the order of time
        self._ranges = {
            index: drone.perception.range
            for index, drone in enumerate(scenario.drones)
            if drone.perception and drone.perception.range
        }
        self._sensor = RangeSensor(true_obstacles(scenario, seed) if self._ranges else ())
        self._cpu_seconds = 0.0
        self._drone_steps = 0

    @property
    def over(self) -> bool:
        return self.referee.status is not None

    def measured_positions(self) -> Matrix:
        return in_space(np.array([plant.measurement[: self.scenario.dimension] for plant in self.plants]))

    def sightings(self) -> Iterator[tuple[int, Sighting]]:
        """Yield the index of each drone that has a ``sensor.range``, and what it senses at this step."""
        for index, reach in self._ranges.items():
            position = self.scenario.drones[index].position(self.plants[index].state)
            yield index, self._sensor.look(self.step * self.scenario.dt, position, reach)

    def log_to(self, path: Path) -> None:
        self._log = TrajectoryLog(path, self.scenario)

    def advance(
        self,
        controls: Sequence[Vector | None],
        plans: Sequence[FlightPlan | None],
        reports: Sequence[Report],
        cpu_seconds: Vector | float,
    ) -> None:
        """Log this step and, unless the flight is over, fly it.

        A vehicle that got no control follows the last plan that it was given, as its failsafe. The CPU
        time is of each drone, or one for all.
        """
        d = self.scenario.dimension
        count = len(self.plants)
        motion, covariances = np.zeros((2, count, 3, 3))
        applied = self._applied
        for members in self._alike:
            drone = self.scenario.drones[members[0]]
            states = np.array([self.plants[i].state for i in members])
            given = [self._failsafe(i, plans[i]) if controls[i] is None else controls[i] for i in members]
            inputs = saturate_all(drone, states, np.array(given))
            if drone.limits.jerk is not None:
                inputs = limit_jerk(drone, np.array([applied.get(i, np.zeros(d)) for i in members]), inputs)
            applied |= zip(members, inputs, strict=True)
            motion[members, :2, :d] = states[:, : 2 * d].reshape(-1, 2, d)
            motion[members, 2, :d] = np.hstack([states, inputs]) @ drone.model.acceleration_map.T
        for index, plan in enumerate(plans):
            if plan:
                covariances[index, :d, :d] = plan.covariance[len(plan.covariance) // 2, :d, :d]
        seconds = np.broadcast_to(cpu_seconds, count)
        self._motion.append(motion)
        self._covariances.append(covariances)
        for index in (index for index, report in enumerate(reports) if not report.certified):
            self._uncertified[reports[index].state.value] += 1
            if reports[index].state is State.SURPRISED:
                self._surprises[f"{self.scenario.drones[index].name}: {reports[index].detail}"] = None
        if self._log:
            self._log.write(self.step, motion.reshape(count, 9), plans, reports, self.referee.goals, seconds)
        if self.referee.arrival_time is None:
            self._cpu_seconds += float(seconds.sum())
            self._drone_steps += count
        self.referee.watch(self.step, motion[:, 0], reports)
        if self._log:
            self._log.references.write(self.step * self.scenario.dt, self.referee.tracking.points)
        if not self.over:
            for index, plant in enumerate(self.plants):
                plant.step(applied[index])
            self.step += 1

    def _failsafe(self, index: int, plan: FlightPlan | None) -> Vector:
        """Return the control of a vehicle with no command: it follows its plan, or else holds its start."""
        drone = self.scenario.drones[index]
        state = self.plants[index].state
        if plan:
            return plan.control(self.step, state)
        if index not in self._hover_gains:
            self._hover_gains[index] = hold_station(system_of(drone)).gain
        return self._hover_gains[index] @ (state - drone.model.at_rest(drone.start))

    def finish(self, interruption: str = "the flight was interrupted.") -> Flight:
        """Close the log. A flight that is not over yet was aborted, unless the team had already arrived."""
        referee = self.referee
        if referee.arrival_time is not None:
            referee.end("arrived", "")
        referee.end("aborted", interruption)
        assert referee.status is not None
        if self._log:
            self._log.close()
        motion = self._motion.read()
        separations = referee.separations.read()
        return Flight(
            status=referee.status,
            reason=referee.reason,
            seed=self._seed,
            arrival_time=referee.arrival_time,
            min_separation=float(separations.min()) if len(separations) else None,
            min_clearance=float(referee.clearance) if np.isfinite(referee.clearance) else None,
            steps=max(len(motion) - 1, 0),
            uncertified_steps=self._uncertified.total(),
            missed_waypoints=tuple(referee.missed_waypoints),
            tracking_error_rms=referee.tracking.rms,
            tracking_error_max=referee.tracking.greatest,
            tracking_misses=referee.tracking.misses,
            uncertified_by_cause=dict(self._uncertified),
            surprises=tuple(self._surprises),
            cpu_ms_per_drone_step=1e3 * self._cpu_seconds / max(self._drone_steps, 1),
            times=self.scenario.dt * np.arange(len(motion), dtype=float),
            positions=motion[:, :, 0],
            velocities=motion[:, :, 1],
            accelerations=motion[:, :, 2],
            position_covariances=self._covariances.read(),
            separations=separations,
        )
