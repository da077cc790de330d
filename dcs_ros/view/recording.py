"""A flight or a plan, read back from its files. The report, the page and the bag all start from this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.tube import Tube, tube_of
from dcs_ros.logs.plans import TEAM_SAMPLES, Intentions, pack, spaced
from dcs_ros.logs.trajectory import Trajectory
from dcs_ros.models.obstacles import in_space
from dcs_ros.planners.perception.percepts import Sensed, distances_to, exactly
from dcs_ros.scenario import Scenario
from dcs_ros.sim.plant import true_obstacles
from dcs_ros.solvers.policy import Policy
from dcs_ros.view.sanity import sane
from dcs_ros.view.scene import Shape, Track, bounds_of, draw_scene, trail_length


@dataclass(frozen=True, eq=False)
class Recording:
    """All that a run left. One that was killed has no summary, and its files may end at different steps."""

    scenario: Scenario
    summary: Mapping[str, Any]
    trajectory: Trajectory
    intentions: Intentions | None = None  # Release 0.1.0 logged none.
    step_times: Matrix = field(default_factory=lambda: np.zeros((0, 2)))  # ms: the mean and the greatest
    policies: Mapping[str, Policy] = field(default_factory=dict)  # if this is a plan, and not a flight
    separations: Vector | None = None  # the referee's, where they are still at hand
    references: Array | None = None  # by step and drone, if any had one; NaN where it had none

    @classmethod
    def of_plan(
        cls, scenario: Scenario, summary: Mapping[str, Any], policies: Mapping[str, Policy]
    ) -> "Recording":
        """Make a recording that flies a plan's means, with what is left of the plan ahead at each step."""
        d = scenario.dimension
        count = len(scenario.drones)
        ordered = [policies[drone.name] for drone in scenario.drones]
        tubes = [tube_of(0, policy.mean, policy.covariance, d) for policy in ordered]
        positions = np.stack([tube.mean for tube in tubes], 1)
        covariances = np.stack([tube.covariance for tube in tubes], 1)
        velocities = np.stack([in_space(policy.mean[:, d : 2 * d]) for policy in ordered], 1)
        steps = np.arange(len(positions))
        trajectory = Trajectory(
            scenario.dt * steps.astype(float),
            positions,
            velocities,
            accelerations=np.diff(velocities, axis=0, append=velocities[-1:]) / scenario.dt,
            certified=np.ones((len(steps), count), bool),
            states=[["flying"] * count] * len(steps),
            details=[[""] * count] * len(steps),
        )
        ahead = spaced(1, len(steps) - 1, min(max(TEAM_SAMPLES // count, 4), 60))
        later = np.minimum(steps[:, None] + ahead, steps[-1])
        intentions = Intentions(
            ahead,
            goals=np.broadcast_to(scenario.goals, positions.shape),
            offsets=positions[later].swapaxes(1, 2) - positions[:, :, None],
            packed_covariances=pack(covariances)[later].swapaxes(1, 2),
            residuals=np.zeros((len(steps), count, 2)),
            neighbour_counts=np.zeros((len(steps), count), int),
            neighbour_lists=[np.zeros(0, int)] * len(steps),
        )
        return cls(scenario, summary, trajectory, intentions, policies=policies)

    @property
    def steps(self) -> int:
        return len(self.trajectory.times)

    @cached_property
    def sane_steps(self) -> int:
        """The number of steps before the flight diverged, or all of them."""
        return int(np.cumprod(sane(self.trajectory.positions).all(axis=1)).sum())

    @property
    def planned_steps(self) -> int:
        """How many of the first steps have their plans."""
        return min(len(self.intentions.goals), self.steps) if self.intentions else 0

    @property
    def outcome(self) -> str:
        status = self.summary.get("status", "unfinished")
        arrival = self.summary.get("arrival_time")
        return f"arrived in {arrival:g} s" if status == "arrived" and arrival is not None else str(status)

    @cached_property
    def bounds(self) -> Matrix:
        """The least and the greatest corner of all that there is to see."""
        return bounds_of(self.scenario, self.trajectory.positions.reshape(-1, 3))

    def goals(self, step: int) -> Matrix:
        if not (self.intentions and self.planned_steps):
            return self.scenario.goals
        return np.asarray(self.intentions.goals[min(step, self.planned_steps - 1)])

    def tracks(self, step: int) -> list[Track]:
        positions = self.trajectory.positions
        goals = self.goals(step)
        trails = positions[spaced(0, step, trail_length(len(goals)))]
        tracks = [
            Track(positions[step, index], goals[index], list(trails[:, index]), certified=certified)
            for index, certified in enumerate(self.trajectory.certified[step].tolist())
        ]
        unknown, first_steps = self._sightings
        for index, steps in first_steps.items():
            tracks[index].sensed = unknown[steps <= step]
        if self.intentions and step < self.planned_steps:
            means = positions[step, :, None] + self.intentions.offsets[step]
            parts = tracks, means, self.intentions.covariances(step), self.intentions.neighbours(step)
            for track, mean, covariance, neighbours in zip(*parts, strict=True):
                track.tube = Tube(step, mean, covariance) if sane(mean).all() else None
                track.neighbours = neighbours
        return tracks

    @cached_property
    def _sightings(self) -> tuple[Sensed, dict[int, Vector]]:
        """The unknown obstacles, and the step at which each came within range of each simulated sensor.

        What a drone read from clouds and trackers is not logged.
        """
        scenario = self.scenario
        launched = "lockstep" in self.summary
        ranges = {
            index: sensor.range
            for index, drone in enumerate(scenario.drones)
            if (sensor := drone.perception)
            and sensor.range
            and not (launched and (sensor.cloud or sensor.objects))
        }
        truth = true_obstacles(scenario, self.summary.get("seed", 0)) if ranges else []
        unknown = exactly([each for each in truth if not each.known])
        first = np.full((len(ranges), len(unknown)), np.inf)
        reach = np.array(list(ranges.values()))[:, None]
        for step in reversed(range(self.sane_steps if first.size else 0)):
            positions = self.trajectory.positions[step, list(ranges)]
            first[distances_to(unknown, positions, self.trajectory.times[step]) <= reach] = step
        return unknown, dict(zip(ranges, first, strict=True))

    def scene(self, step: int, probability: float) -> Iterator[Shape]:
        """Return the shapes at ``step``.

        A diverged flight stays as it last was: a NaN marker crashes RViz.
        """
        step = min(step, max(self.sane_steps - 1, 0))
        return draw_scene(self.scenario, self.tracks(step), float(self.trajectory.times[step]), probability)
