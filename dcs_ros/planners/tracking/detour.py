"""Mends a reference where fixed obstacles block it, or hide it from the drone."""

import math
from collections.abc import Callable

import numpy as np

from dcs_ros.arrays import Mask, Matrix, Vector
from dcs_ros.models.reference import Reference
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import ObstacleTree, clearances_at, retract_all, widths
from dcs_ros.scenario import Drone, Scenario

EASING = 1.0  # s before a blocked part at which a drone leaves its reference, and after it to rejoin
FURTHEST_LOOK = 20.0  # s ahead, for the end of a blocked part
HURRY = 0.9  # of its top speed, at which a drone makes up for lost time
GRAZING = 0.98  # of a clearance, which a straight leg between two points that have it may dip to

Way = Callable[[Vector, Vector], Matrix | None]  # the corners from a position to a target, if any are known


class Detours:
    """Gives the positions to follow in place of a reference's own.

    A point that is too near an obstacle is moved out, so that a drone slides along it. Where the points then
    do not join up, the drone takes the shortest way to where they do again, and paces itself to be on time.
    """

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self._needs = needs = team_needs(scenario)[scenario.indices[drone.name]]
        self._walls = drone.limits.workspace + np.array([[-needs.radius], [needs.radius]])
        self._dt = scenario.dt
        self._easing = math.ceil(EASING / scenario.dt)
        self._steps = scenario.horizon + self._easing + 1
        self._rejoin: tuple[float, Vector] | None = None  # when and where

    @property
    def active(self) -> bool:
        return self._rejoin is not None

    def mend(
        self, reference: Reference, obstacles: ObstacleTree, now: float, path: Matrix, way: Way
    ) -> Matrix:
        """Return a position for each point of the drone's planned ``path``, which starts at ``now`` [s]."""
        times, points, blocked = self._look(reference, obstacles, now, self._steps)
        hidden = ~self._joined(obstacles, path, points[: len(path)])
        if not (hidden.any() or blocked.any()):
            self._rejoin = None
            return points[: len(path)]
        while (last := self._last_blocked(blocked, hidden)) + self._easing >= len(times) - 1:
            if times[-1] > min(now + FURTHEST_LOOK, reference.end + EASING):
                break
            times, points, blocked = self._look(reference, obstacles, now, 2 * len(times))
        rejoin, target = self._choose_rejoin(times, points, last)
        first = int(np.flatnonzero(np.r_[blocked, True])[0])
        leave = 0 if hidden[0] else max(min([first, *np.flatnonzero(hidden)]) - self._easing, 0)
        corners = way(points[leave] if leave else path[0], target)
        if corners is None:
            return points[: len(path)]
        flown = np.r_[0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
        seconds = max(rejoin - times[leave], flown[-1] / (HURRY * self._needs.speed), self._dt)
        after = times > rejoin
        delay = times[leave] + seconds - rejoin
        mended = Reference(
            np.r_[times[:leave], times[leave] + seconds * flown / (flown[-1] + 1e-12), times[after] + delay],
            np.vstack([points[:leave], corners, points[after]]),
        )
        return mended.at(times[: len(path)])

    def _look(
        self, reference: Reference, obstacles: ObstacleTree, now: float, steps: int
    ) -> tuple[Vector, Matrix, Mask]:
        """Return the times, the points once they are clear of obstacles, and which legs are blocked."""
        times = now + self._dt * np.arange(steps + 1)
        points = reference.at(times)
        retract_all(obstacles, self._walls, points, self._needs.fair, np.full(steps + 1, self._needs.pitch))
        return times, points, ~self._joined(obstacles, points[:-1], points[1:])

    def _joined(self, obstacles: ObstacleTree, starts: Matrix, ends: Matrix) -> Mask:
        """Whether the drone has room on the straight way from each start to its end."""
        needs = self._needs
        wanted = GRAZING * clearances_at(obstacles, starts, needs.least).clip(needs.radius)
        return np.asarray(widths(obstacles, starts, ends, needs.least, 0.0) >= wanted)

    def _last_blocked(self, blocked: Mask, hidden: Mask) -> int:
        """The last step of the first blocked part, with any that follow too soon to rejoin between."""
        steps = np.union1d(np.flatnonzero(blocked) + 1, np.flatnonzero(hidden)[:1])
        return int(steps[np.flatnonzero(np.diff(steps, append=np.inf) > 2 * self._easing)[0]])

    def _choose_rejoin(self, times: Vector, points: Matrix, last: int) -> tuple[float, Vector]:
        """Keep the place at which to rejoin while it serves, as each new one needs a new search."""
        if self._rejoin:
            time, target = self._rejoin
            there = Reference(times, points).at(time)
            if time > times[last] and math.dist(there, target) < self._needs.pitch / 2:
                return self._rejoin
        step = min(last + self._easing, len(times) - 1)
        self._rejoin = float(times[step]), points[step].copy()
        return self._rejoin
