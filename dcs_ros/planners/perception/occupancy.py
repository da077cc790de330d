"""Sorts point clouds into cubes, and joins those into few boxes.

A cube is occupied from its first point on. It fades once it has been in range for ``memory`` seconds without
another. One that is out of range is remembered, or a drone would fly back into a pocket that it had left.
"""

import math

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.jit.records import blank
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.guidance.space.obstacle_tree import clearances_at, obstacle_tree
from dcs_ros.planners.perception.percepts import Cloud, Sensed, centers_at
from dcs_ros.scenario import Drone
from dcs_ros.scenario.sensing import CloudSpec

MOST_CUBES = 30_000  # that are remembered. The furthest go first
LONGEST_GAP = 1.0  # s between two clouds that counts towards fading
_BITS = 21  # of a cube's key, for each axis
_PLACES = 1 << (_BITS * np.arange(2, -1, -1))


class Occupancy:
    """One drone's occupied cubes, in the order of their keys."""

    def __init__(self, spec: CloudSpec, reach: float, drone: Drone) -> None:
        self._side = spec.resolution
        self._memory = spec.memory
        self._reach = reach
        self._radius = drone.radius
        self._axes = drone.model.dimension
        self._diagonal = spec.resolution * math.sqrt(self._axes)
        # The cubes are aligned with the world's origin, and counted from far below the drone's start.
        self._first = np.floor(drone.position(drone.start) / self._side).astype(np.int64) - 2 ** (_BITS - 1)
        self._keys = np.zeros(0, np.int64)
        self._since = np.zeros(0, np.int64)  # the step at which each was first occupied
        self._unseen = np.zeros(0)  # s for which each has been in range with no point
        self._time = -math.inf  # of the latest cloud
        self._boxes: Sensed | None = None
        self.sight = (
            0.0  # m from the latest viewpoint, within which a later cloud of the same scene adds nothing
        )

    def add(self, step: int, cloud: Cloud, viewpoint: Vector, moving: Sensed) -> None:
        """Take in a cloud, but for its points on the drone itself and on the ``moving`` things."""
        hit = self._keys_of(cloud.points, viewpoint)
        if len(moving):
            tree = obstacle_tree(centers_at(moving, cloud.time), moving["half_size"], moving["radius"])
            hit = hit[clearances_at(tree, self._centers(hit), self._diagonal) > self._diagonal / 2]
        places = np.searchsorted(self._keys, hit)
        old = np.append(self._keys, -1)[places] == hit
        new = places[~old]
        keys = np.insert(self._keys, new, hit[~old])
        since = np.insert(self._since, new, step)
        distances = np.linalg.norm(self._centers(keys) - viewpoint, axis=1)
        gap = min(max(cloud.time - self._time, 0.0), LONGEST_GAP)
        unseen = np.insert(self._unseen, new, 0.0) + gap * (distances < self._reach)
        unseen[np.searchsorted(keys, hit)] = 0.0

        kept = unseen <= self._memory
        reach = self._reach
        if kept.sum() > MOST_CUBES:
            furthest = np.partition(distances[kept], MOST_CUBES)[MOST_CUBES]
            kept &= distances < furthest
            reach = min(reach, furthest)
        self.sight = reach - self._diagonal
        self._time = max(self._time, cloud.time)
        if not np.array_equal(keys[kept], self._keys):
            self._boxes = None
        self._keys, self._since, self._unseen = keys[kept], since[kept], unseen[kept]

    def boxes(self, number: int) -> Sensed:
        """Boxes that fill the cubes exactly. It is the same table until they change."""
        if self._boxes is None:
            low = _cubes(self._keys)
            high, since = low + 1, self._since
            for axis in (2, 1, 0) if len(low) else ():
                low, high, since = _join_along(axis, low, high, since)
            self._boxes = blank(SensedObstacle, len(low))
            self._boxes["center"] = self._in_metres((low + high) / 2)
            self._boxes["half_size"] = self._side * (high - low) / 2
            self._boxes["half_size"][:, self._axes :] = ENDLESS
            self._boxes["since"] = since
            self._boxes["number"] = number
        return self._boxes

    def _keys_of(self, points: Matrix, viewpoint: Vector) -> Indices:
        """The keys, in order, of the cubes with a point that is in range and not on the drone."""
        columns = points.T[: self._axes]
        offsets = columns - viewpoint[: self._axes, None]
        squares = np.einsum("ij,ij->j", offsets, offsets)
        wanted = (self._radius**2 < squares) & (squares <= self._reach**2)
        keys = np.zeros(wanted.sum(), np.int64)
        for along, first, place in zip(columns, self._first, _PLACES, strict=False):
            keys += place * (np.floor(along[wanted] / self._side).astype(np.int64) - first).clip(
                0, 2**_BITS - 2
            )
        keys.sort()
        return keys[np.diff(keys, prepend=-1) > 0]

    def _centers(self, keys: Indices) -> Matrix:
        return self._in_metres(_cubes(keys).astype(float) + 0.5)

    def _in_metres(self, cubes: Matrix) -> Matrix:
        points = self._side * (cubes + self._first)
        points[:, self._axes :] = 0.0
        return points


def _cubes(keys: Indices) -> Indices:
    return np.column_stack([(keys >> shift) & (2**_BITS - 1) for shift in (2 * _BITS, _BITS, 0)])


def _join_along(axis: int, low: Indices, high: Indices, since: Indices) -> tuple[Indices, Indices, Indices]:
    """Join each row of boxes that touch along ``axis`` and are alike across it."""
    across = _PLACES * (np.arange(3) != axis)
    corner, opposite = low @ across, high @ across
    order = np.lexsort((low[:, axis], opposite, corner))
    low, high = low[order], high[order]
    apart = (
        (np.diff(corner[order]) != 0) | (np.diff(opposite[order]) != 0) | (low[1:, axis] != high[:-1, axis])
    )
    firsts = np.flatnonzero(np.append(True, apart))
    return low[firsts], high[np.append(firsts[1:], len(low)) - 1], np.maximum.reduceat(since[order], firsts)
