"""All that one drone has learned of obstacles, and the space in which it can be sure to lack none."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.jit.records import blank
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.base import State
from dcs_ros.planners.perception.occupancy import Occupancy
from dcs_ros.planners.perception.percepts import (
    BadData,
    Cloud,
    Percept,
    Sensed,
    Sighting,
    Tracks,
    distances_to,
    joined,
)
from dcs_ros.planners.perception.tracked import TrackedObjects
from dcs_ros.reading.text import quoted
from dcs_ros.scenario import Drone, Scenario

SILENCE = 1.0  # s after which a scan is too old to fly on, or three steps if those are longer
MOST_WAITING = 128  # percepts, which is more than one step brings
MOST_STANDING = 4000  # obstacles that a route goes round
CLOUD = 10_000_000  # numbers all that is made from clouds. The scenario's come before it, and tracks after
_NOTHING = blank(SensedObstacle, 0)


def longest_silence(scenario: Scenario) -> float:
    return max(SILENCE, 3 * scenario.dt)


class Knowledge:
    """Takes one drone's percepts at any time, and acts on them at the start of each step."""

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        sensor = drone.perception
        assert sensor is not None
        self._dt = scenario.dt
        self._silence = longest_silence(scenario)
        self._range = sensor.range or math.inf
        self._occupancy = sensor.cloud and Occupancy(sensor.cloud, self._range, drone)
        self._tracked = sensor.objects and TrackedObjects(
            sensor.objects.memory, CLOUD + 1, scenario.dimension
        )
        self._source = (
            f"point cloud on {quoted(sensor.cloud.topic)}" if sensor.cloud else "simulated sighting"
        )
        self._percepts: list[Percept] = []
        self._sighted = _NOTHING
        self._numbers: set[int] = set()  # of those
        self._track: deque[tuple[float, Vector]] = deque(maxlen=math.ceil(self._silence / scenario.dt) + 2)
        self._scanned = -math.inf  # s, the time of the latest scan
        self._bad = (-math.inf, "")  # the latest time at which data was refused, and why
        self._now = 0.0
        self.standing = _NOTHING  # These two are replaced when they change, and never changed in place.
        self.obstacles = _NOTHING  # those that stand, and those that move
        self.viewpoint = drone.position(drone.start)  # from which the latest scan was made
        self.sight = math.inf  # m, within which that scan showed all. Infinite if there has been none

    @property
    def blind(self) -> bool:
        """Whether it has a range, and no scan that is recent enough to fly on."""
        return self._range < math.inf and self._now - self._scanned > self._silence

    @property
    def finding(self) -> tuple[State, str] | None:
        """What the drone's report should say of its sensor."""
        if self._now - self._bad[0] <= self._silence:
            return State.BAD_SENSOR_DATA, self._bad[1]
        if self.blind:
            since = f"since {self._scanned:.1f} s" if self._scanned > -math.inf else "yet"
            return State.SENSOR_SILENT, f"no usable {self._source} {since}, so it holds"
        return None

    def name(self, number: int) -> str:
        if number < CLOUD:
            return f"obstacles[{number}]"
        return self._tracked.name(number) if self._tracked and number > CLOUD else "a part of the point cloud"

    def take(self, percept: Percept) -> None:
        """Keep a percept for the next step. As that may be long in coming, a cloud replaces the last."""
        if isinstance(percept, Cloud):
            self._percepts = [each for each in self._percepts if not isinstance(each, Cloud)]
        self._percepts = [*self._percepts[1 - MOST_WAITING :], percept]

    def update(self, step: int, position: Vector, teammates: Callable[[], Sensed]) -> None:
        """Begin a step at ``position``. ``teammates`` gives the room that the other drones take up."""
        self._now = step * self._dt
        self._track.append((self._now, position))
        percepts, self._percepts = self._percepts, []
        before = self._parts()
        if self._tracked:
            self._tracked.update(step, self._now, position, [p for p in percepts if isinstance(p, Tracks)])
        for percept in percepts:
            if isinstance(percept, Sighting):
                self._take_sighting(step, percept)
            elif isinstance(percept, Cloud) and self._occupancy:
                # What moves is avoided as such, and would leave a trail of cubes.
                moving = joined(teammates(), self._sighted[self._sighted["moves"]], self._parts()[2])
                self._occupancy.add(step, percept, self._position_at(percept.time), moving)
                self._note_scan(percept.time, self._occupancy.sight)
            elif isinstance(percept, BadData):
                self._bad = self._now, percept.reason
        sighted, cubes, _ = parts = self._parts()
        if sighted is not before[0] or cubes is not before[1]:
            self.standing = self._nearest_of(joined(sighted[~sighted["moves"]], cubes), MOST_STANDING)[0]
        if any(new is not old for new, old in zip(parts, before, strict=True)):
            self.obstacles = joined(*parts)

    def nearest(self, most: int) -> tuple[Sensed, float]:
        """The obstacles nearest to the viewpoint, and the distance [m] within which there are no others.

        Up to half of them are those that move, however far off, since they will not wait to be approached.
        """
        return self._nearest_of(self.obstacles, most)

    def _nearest_of(self, obstacles: Sensed, most: int) -> tuple[Sensed, float]:
        if len(obstacles) <= most:
            return obstacles, self.sight
        distances = distances_to(obstacles, self.viewpoint, self._now)
        moving = np.flatnonzero(obstacles["moves"])
        distances[moving[distances[moving].argsort()[: most // 2]]] = -np.inf
        order = distances.argpartition(most)
        return obstacles[np.sort(order[:most])], min(self.sight, distances[order[most]])

    def _parts(self) -> tuple[Sensed, Sensed, Sensed]:
        return (
            self._sighted,
            self._occupancy.boxes(CLOUD) if self._occupancy else _NOTHING,
            self._tracked.obstacles if self._tracked else _NOTHING,
        )

    def _take_sighting(self, step: int, sighting: Sighting) -> None:
        numbers = sighting.obstacles["number"].tolist()
        if not self._numbers.issuperset(numbers):
            new = sighting.obstacles[[number not in self._numbers for number in numbers]]
            new["since"] = step
            self._numbers.update(numbers)
            self._sighted = joined(self._sighted, new)
        if sighting.complete:
            self._note_scan(sighting.time, self._range)

    def _note_scan(self, time: float, sight: float) -> None:
        if time >= self._scanned:
            self._scanned = time
            self.viewpoint = self._position_at(time)
            self.sight = sight

    def _position_at(self, time: float) -> Vector:
        if time >= self._now:
            return self._track[-1][1]
        times, positions = zip(*self._track, strict=True)
        places: Matrix = np.array(positions)
        return np.array([np.interp(time, times, along) for along in places.T])
