"""Every barrier is a wall: a half-space that one drone keeps, using only its own state."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Walls:
    """``normals @ position ≥ offsets + speeds · t`` [m], with t counted from the next step."""

    names: tuple[str, ...]
    normals: Matrix
    offsets: Vector
    speeds: Vector

    def clearances(self, points: Array) -> Array:
        """Return how far [m] each point is inside each wall, as it stands at the next step."""
        return np.asarray(points @ self.normals.T - self.offsets)


def fixed_walls(names: Iterable[str], normals: Matrix, offsets: Vector) -> Walls:
    return Walls(tuple(names), normals, offsets, np.zeros(len(offsets)))


def join(parts: Iterable[Walls]) -> Walls:
    parts = list(parts)
    return Walls(
        tuple(name for part in parts for name in part.names),
        np.vstack([part.normals for part in parts]),
        np.concatenate([part.offsets for part in parts]),
        np.concatenate([part.speeds for part in parts]),
    )


@dataclass(frozen=True, eq=False)
class Motion:
    """Where a drone's command takes it by the next step, in the mean [m]."""

    position: Vector
    stop: Vector  # where it would then come to rest
    wish: Vector  # where its nominal command is taking that stopping point
