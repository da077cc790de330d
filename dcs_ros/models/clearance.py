"""The least distance between drones and obstacles, with each moving straight from one step to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.models.obstacles import Obstacle

_FACE_PAIRS = np.triu_indices(6, 1)


class Passes(NamedTuple):
    """The closest approaches of some drones to some obstacles, one for each pair."""

    drones: Indices
    obstacles: Indices
    distances: Vector  # m, from the centre to the surface; negative inside


class ClearanceWatch:
    """Follows a flight's least clearance exactly, and looks only at the pairs that could lower it.

    A pair's distance falls by no more than the two have travelled since it was last measured.
    """

    def __init__(self, obstacles: Sequence[Obstacle], radii: Vector) -> None:
        self._centers = np.array([each.center for each in obstacles]).reshape(-1, 3)
        self._half_sizes = np.array([each.half_size for each in obstacles]).reshape(-1, 3)
        self._velocities = np.array([each.velocity for each in obstacles]).reshape(-1, 3)
        self._roundings = np.array([each.radius for each in obstacles])
        self._speeds = np.linalg.norm(self._velocities, axis=1)
        self._radii = radii
        self._positions: Matrix | None = None
        self._time = 0.0
        self._travelled = np.zeros(len(radii))
        # Each pair's distance when it was last measured, plus what the two had travelled by then.
        self._reserves = np.zeros((len(radii), len(obstacles)))
        self.least = np.inf

    def advance(self, time: float, positions: Matrix) -> Passes:
        """Move the drones on to ``positions`` at ``time`` [s]. Return their collisions on the way."""
        if self._positions is None:
            self._begin(time, positions)
            self._positions = positions
        self._travelled += np.linalg.norm(positions - self._positions, axis=1)
        wanted = np.maximum(self._radii, self.least) + self._travelled
        i, j = np.nonzero(self._reserves - self._speeds * time < wanted[:, None])
        distances = np.zeros(0)
        if len(i):
            here = self._positions[i] - self._centers[j] - self._time * self._velocities[j]
            there = positions[i] - self._centers[j] - time * self._velocities[j]
            distances = _least_distance(here, there, self._half_sizes[j]) - self._roundings[j]
            left = box_distance(there, self._half_sizes[j]) - self._roundings[j]
            self._reserves[i, j] = left + self._travelled[i] + self._speeds[j] * time
            self.least = min(self.least, float(distances.min()))
        self._positions = positions
        self._time = time
        touching = distances < self._radii[i] - 1e-9
        return Passes(i[touching], j[touching], distances[touching])

    def _begin(self, time: float, positions: Matrix) -> None:
        centers = self._centers + time * self._velocities
        for reserves, position in zip(self._reserves, positions, strict=True):
            reserves[:] = box_distance(position - centers, self._half_sizes) - self._roundings
        self.least = float(self._reserves.min(initial=np.inf))
        self._reserves += self._speeds * time
        self._time = time


def box_distance(points: Array, half_sizes: Array) -> Array:
    """The signed distance from each point to a box about the origin."""
    beyond = np.abs(points) - half_sizes
    return np.asarray(np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0))


def _least_distance(here: Matrix, there: Matrix, half_sizes: Matrix) -> Vector:
    """The least signed distance from each segment to a box about the origin.

    Along a segment, the height above each of the six faces is linear. Outside the box, the squared distance
    is the sum of the squares of the positive heights: one parabola between each two zeros. Inside, the
    distance is the greatest height, which is least where two heights cross. So a few points are all that need
    be tried.
    """
    change = there - here
    heights = np.hstack([here - half_sizes, -here - half_sizes])
    slopes = np.hstack([change, -change])
    zeros = np.sort(np.pad(_share(-heights, slopes), ((0, 0), (1, 1)), constant_values=(0, 1)), axis=1)
    middles = (zeros[:, :-1] + zeros[:, 1:]) / 2
    above = heights[:, None] + middles[..., None] * slopes[:, None] > 0
    vertices = _share(-(above * (heights * slopes)[:, None]).sum(2), (above * slopes[:, None] ** 2).sum(2))
    a, b = _FACE_PAIRS
    crossings = _share(heights[:, b] - heights[:, a], slopes[:, a] - slopes[:, b])
    tried = np.hstack([zeros, vertices, crossings])
    return np.asarray(
        box_distance(here[:, None] + tried[..., None] * change[:, None], half_sizes[:, None]).min(1)
    )


def _share(numerators: Matrix, denominators: Matrix) -> Matrix:
    """Each quotient, brought to between 0 and 1. It is 0 where the denominator is."""
    quotients = np.divide(
        numerators, denominators, np.zeros_like(numerators), where=np.abs(denominators) > 1e-100
    )
    return np.clip(quotients, 0, 1)
