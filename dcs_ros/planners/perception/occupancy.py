"""Sorts point clouds into cubes, and joins those into few boxes.

A cube is occupied from its first point on. It fades once it has been in range for ``memory`` seconds without
another. One that is out of range is remembered, or a drone would fly back into a pocket that it had left.

The boxes are padded. Near the drone, a point within that padding counts for the cube beside it. Otherwise one
stray return could thicken a wall by a whole cube just as the drone flew along it.
"""

import math

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Vector
from dcs_ros.jit.records import blank
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.guidance.space.obstacle_tree import clearances_at, obstacle_tree
from dcs_ros.planners.perception.percepts import Cloud, Sensed, centers_at
from dcs_ros.scenario import Drone
from dcs_ros.scenario.sensing import CloudSpec

MOST_CUBES = 30_000  # that are remembered. The furthest go first
LONGEST_GAP = 1.0  # s between two clouds that counts towards fading
NEAR = 0.5  # of the range, within which a point in the padding adds no cube
MOST_STRAYS = 10_000  # points of one cloud that are tried for that
_BITS = 21  # of a cube's key, for each axis
_PLACES = 1 << (_BITS * np.arange(2, -1, -1))


class Occupancy:
    """One drone's occupied cubes, in the order of their keys."""

    def __init__(self, spec: CloudSpec, reach: float, drone: Drone) -> None:
        self._side = spec.resolution
        self._padding = spec.padding
        self._memory = spec.memory
        self._reach = reach
        self._radius = drone.radius
        self._axes = drone.model.dimension
        self._shifts = spec.padding * np.vstack([np.eye(self._axes), -np.eye(self._axes)])
        self._diagonal = spec.resolution * math.sqrt(self._axes)
        # The cubes are aligned with the world's origin, and counted from far below the drone's start.
        self._first = np.floor(drone.position(drone.start) / self._side).astype(np.int64) - 2 ** (_BITS - 1)
        self._keys = np.zeros(0, np.int64)
        self._since = np.zeros(0, np.int64)  # the step at which each was first occupied
        self._unseen = np.zeros(0)  # s for which each has been in range with no point
        self._time = -math.inf  # of the latest cloud
        self._boxes: Sensed | None = None
        self.sight = 0.0  # m from the latest viewpoint, within which it lacks no box

    def add(self, step: int, cloud: Cloud, viewpoint: Vector, moving: Sensed) -> None:
        """Take in a cloud. Its points on the drone itself and on the ``moving`` things add no cubes."""
        hit = self._cubes_hit(cloud.points, viewpoint)
        reach = self._reach
        if len(hit) > MOST_CUBES:
            nearest, reach = _nearest(self._distances(hit, viewpoint), reach)
            hit = hit[nearest]
        occupied = self._occupied(hit)
        new = hit[~occupied]
        if len(moving):
            tree = obstacle_tree(centers_at(moving, cloud.time), moving["half_size"], moving["radius"])
            new = new[clearances_at(tree, self._centers(new), self._diagonal) > self._diagonal / 2]
        places = np.searchsorted(self._keys, new)
        keys = np.insert(self._keys, places, new)
        since = np.insert(self._since, places, step)
        distances = self._distances(keys, viewpoint)
        gap = min(max(cloud.time - self._time, 0.0), LONGEST_GAP)
        unseen = np.insert(self._unseen, places, 0.0) + gap * (distances < reach)
        unseen[np.searchsorted(keys, np.append(hit[occupied], new))] = 0.0

        kept = unseen <= self._memory
        if kept.sum() > MOST_CUBES:
            kept, reach = _nearest(np.where(kept, distances, np.inf), reach)
        self.sight = reach - self._diagonal - self._padding
        self._time = max(self._time, cloud.time)
        if not np.array_equal(keys[kept], self._keys):
            self._boxes = None
        self._keys, self._since, self._unseen = keys[kept], since[kept], unseen[kept]

    def boxes(self, number: int) -> Sensed:
        """Boxes that fill the cubes exactly, with the padding for their radius. It is the same table until
        they change.
        """
        if self._boxes is None:
            low = _cubes(self._keys)
            high, since = low + 1, self._since
            for axis in (2, 1, 0) if len(low) else ():
                low, high, since = _join_along(axis, low, high, since)
            self._boxes = blank(SensedObstacle, len(low))
            self._boxes["center"] = self._in_metres((low + high) / 2)
            self._boxes["half_size"] = self._side * (high - low) / 2
            self._boxes["half_size"][:, self._axes :] = ENDLESS
            self._boxes["radius"] = self._padding
            self._boxes["since"] = since
            self._boxes["number"] = number
        return self._boxes

    def _cubes_hit(self, points: Matrix, viewpoint: Vector) -> Indices:
        """The keys, in order, of the cubes that the points count for."""
        columns = points.T[: self._axes]
        offsets = columns - viewpoint[: self._axes, None]
        squares = np.einsum("ij,ij->j", offsets, offsets)
        wanted = (self._radius**2 < squares) & (squares <= self._reach**2)
        columns = columns.compress(wanted, axis=1)
        keys = self._keys_at(columns)
        near = np.flatnonzero(squares[wanted] < (NEAR * self._reach) ** 2)
        strays = near[~self._occupied(keys[near])][:MOST_STRAYS]
        for shift in self._shifts if len(strays) else ():
            beside = self._keys_at(columns[:, strays] + shift[:, None])
            keys[strays] = np.where(self._occupied(beside), beside, keys[strays])
        keys.sort()
        return keys[np.diff(keys, prepend=-1) > 0]

    def _keys_at(self, columns: Matrix) -> Indices:
        keys = np.zeros(columns.shape[1], np.int64)
        for along, first, place in zip(columns, self._first, _PLACES, strict=False):
            keys += place * (np.floor(along / self._side).astype(np.int64) - first).clip(0, 2**_BITS - 2)
        return keys

    def _occupied(self, keys: Indices) -> Mask:
        return np.asarray(np.append(self._keys, -1)[np.searchsorted(self._keys, keys)] == keys)

    def _distances(self, keys: Indices, viewpoint: Vector) -> Vector:
        offsets = self._centers(keys) - viewpoint
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))

    def _centers(self, keys: Indices) -> Matrix:
        return self._in_metres(_cubes(keys).astype(float) + 0.5)

    def _in_metres(self, cubes: Matrix) -> Matrix:
        points = self._side * (cubes + self._first)
        points[:, self._axes :] = 0.0
        return points


def _nearest(distances: Vector, reach: float) -> tuple[Mask, float]:
    """Mark as many of the nearest cubes as are remembered, and cut the ``reach`` [m] short at the next."""
    furthest = float(np.partition(distances, MOST_CUBES)[MOST_CUBES])
    return distances < furthest, min(reach, furthest)


def _cubes(keys: Indices) -> Indices:
    return np.column_stack([(keys >> shift) & (2**_BITS - 1) for shift in (2 * _BITS, _BITS, 0)])


def _join_along(axis: int, low: Indices, high: Indices, since: Indices) -> tuple[Indices, Indices, Indices]:
    """Join each row of boxes that touch along ``axis`` and are alike across it."""
    places = np.roll(_PLACES, axis + 1)  # In these keys, that axis counts least.
    order = (low @ places).argsort()
    low, high = low.take(order, axis=0), high.take(order, axis=0)
    lengths = high[:, axis] - low[:, axis]
    apart = (np.diff(low @ places) != lengths[:-1]) | (np.diff(high @ places) != lengths[1:])
    firsts = np.flatnonzero(np.append(True, apart))
    lasts = np.append(firsts[1:], len(low)) - 1
    return low.take(firsts, axis=0), high.take(lasts, axis=0), np.maximum.reduceat(since[order], firsts)
