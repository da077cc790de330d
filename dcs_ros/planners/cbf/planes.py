"""The barrier of a pair, split in two at a plane.

With S the downwash scale and n a unit vector, the pair is far enough apart if n·S(pᵢ − pⱼ) ≥ rᵢ + rⱼ. That is
the sum of n·Spᵢ − y ≥ rᵢ and y − n·Spⱼ ≥ rⱼ, whatever y is. A plane is the four numbers (Sn, y), as the drone
that holds it sees it; the other drone's view is its negative.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.walls import Motion

KEPT_GAP = 0.5  # the part of the widest gap that a tilted plane must leave
LEAST_SHARE = 0.2  # the least part of the gap that each drone gets
HANDEDNESS = 0.3  # how strongly a pair that meets head on prefers to keep right

_BLENDS = np.array([(1 - a, a, b - 1, -b) for a, b in itertools.product(np.linspace(0, 1, 7), repeat=2)])
_SIDES = {2: np.array([0, np.pi]), 3: np.arange(8) * np.pi / 4}
# Unit vectors about the first axis. The second axis is level, and the third is left out in two dimensions.
_FANS = {
    dimension: np.array(
        [(1.0, 0.0, 0.0)]
        + [
            (np.cos(tilt), np.sin(tilt) * np.cos(side), np.sin(tilt) * np.sin(side) * (dimension == 3))
            for tilt, side in itertools.product((0.05, 0.1, 0.2, 0.35, 0.55, 0.8), sides)
        ]
    )
    for dimension, sides in _SIDES.items()
}


@dataclass(frozen=True, eq=False)
class Pair:
    """Fits separating planes for two drones. In each tuple, the drone that holds the plane comes first."""

    braking: tuple[Braking, Braking]
    radii: tuple[float, float]
    scale: Vector
    dimension: int

    def midway(self, own: Vector, other: Vector) -> Vector:
        """The plane that halves the gap between two positions. The other drone gets its exact negative."""
        normal = self.scale * _frame(self.scale * (own - other))[0]
        return np.append(normal, (normal @ (own + other) + (self.radii[1] - self.radii[0])) / 2)

    def fitted(self, own: Motion, other: Motion, present: Vector | None) -> Vector:
        """Return the plane that leaves both drones room and least obstructs their nominal commands."""
        points = self.scale * np.array([own.position, own.stop, other.position, other.stop])
        gaps = _BLENDS @ points
        frame = _frame(gaps[(gaps**2).sum(axis=1).argmin()])
        normals = self.scale * (_FANS[self.dimension] @ frame)
        if present is not None:
            normals = np.vstack([normals, present[:3]])
        highest = self.braking[0].reach(normals, own) - self.radii[0]
        lowest = self.radii[1] - self.braking[1].reach(-normals, other)
        gap = highest - lowest
        apart = own.wish - other.wish

        closing = max(float(frame[0] @ (self.scale * (own.stop - other.stop - apart))), 0.0)
        wished = normals @ (apart + HANDEDNESS * closing * frame[1]) - sum(self.radii)
        allowed = gap >= min(KEPT_GAP * gap.max(), gap.max())
        best = np.where(allowed, wished, -np.inf).argmax()
        # Midway between the nominal stopping points, the two drones lack the same room, so their multipliers
        # agree.
        fair = (normals[best] @ (own.wish + other.wish) + self.radii[1] - self.radii[0]) / 2
        reserve = min(LEAST_SHARE * gap[best], gap[best] / 2)
        return np.append(normals[best], min(max(fair, lowest[best] + reserve), highest[best] - reserve))


def _frame(direction: Vector) -> Matrix:
    """Unit vectors: along ``direction``, to the right of a drone that flies against it, and across both."""
    x, y, z = direction.tolist()
    level = float(np.hypot(x, y))
    length = float(np.linalg.norm(direction))
    if level <= 1e-9 * length or length == 0:
        return np.array([[0, 0, np.sign(z)], [1, 0, 0], [0, 1, 0]]) if z else np.eye(3)
    across = np.array([-x * z, -y * z, level**2]) / (level * length)
    return np.array([direction / length, [-y / level, x / level, 0], across])
