"""Convex obstacles. Spheres, upright cylinders and boxes are all a box grown by a radius."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dcs_ros.arrays import Array, Vector

# Half the height of a cylinder [m]: taller than any flight, yet finite, so that products with zero are zero.
ENDLESS = 1e6


def in_space(points: Array | Sequence[float]) -> Array:
    """Pad planar points with z = 0. Geometry always works in three dimensions."""
    points = np.asarray(points, float)
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The points within ``radius`` of a box about ``center``.

    At time t, its centre is Gaussian about ``center + velocity t``, with the variance
    ``position_std² + (velocity_std t)²`` on each axis.
    """

    shape: Literal["sphere", "cylinder", "box"]
    center: Vector
    half_size: Vector
    radius: float
    velocity: Vector = field(default_factory=lambda: np.zeros(3))
    position_std: float = 0.0
    velocity_std: float = 0.0
    known: bool = True  # whether the drones know of it before they have sensed it
    number: int = 0  # its place in the scenario's list, by which reports name it

    @property
    def moves(self) -> bool:
        return bool(self.velocity.any() or self.velocity_std)

    def center_at(self, time: float | Array) -> Array:
        return self.center + np.multiply.outer(time, self.velocity)

    def distance(self, points: Array, time: float | Array = 0.0) -> Array:
        """Distance [m] from each point to the surface; negative inside."""
        beyond = np.abs(points - self.center_at(time)) - self.half_size
        outside = np.linalg.norm(np.maximum(beyond, 0), axis=-1)
        return np.asarray(outside + np.minimum(beyond.max(axis=-1), 0) - self.radius)
