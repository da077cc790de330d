"""The improved z-step: Newton's method, with the distance bounds as the logarithmic barrier (49)."""

import numpy as np
from scipy.linalg.lapack import dposv

from dcs_ros.arrays import Array, Matrix, Vector, kernel
from dcs_ros.distributed.hierarchical.problem import Distances

# Where the barrier's slope reaches this, it goes on as a parabola. So a start may break the bounds, and a
# bound still holds while its multiplier is below about twice this.
STEEPEST = 1e4
MAX_NEWTON_STEPS = 30
_LENGTHS = [0.5**halvings for halvings in range(30)]


@kernel
def _logarithm(room: float, weight: float) -> tuple[float, float, float]:
    """−weight ln(room), and its first two derivatives."""
    edge = max(room, weight / STEEPEST)
    slope, curvature, beyond = -weight / edge, weight / edge**2, room - edge
    value = -weight * np.log(edge) + beyond * (slope + curvature * beyond / 2)
    return value, slope + curvature * beyond, curvature


@kernel
def _barrier(
    points: Matrix, centres: Array, nearest: Matrix, farthest: Matrix, scale: Vector, weight: float
) -> tuple[float, Matrix, Array, Matrix]:
    count, others, dimension = centres.shape
    value, gradient, normal = 0.0, np.zeros((count, dimension)), np.zeros(dimension)
    blocks, bending = np.zeros((count, dimension, dimension)), np.zeros((count, dimension))
    for k in range(count):
        for j in range(others):
            for sign, radius in ((1.0, nearest[k, j]), (-1.0, farthest[k, j])):
                if not 0 < radius < np.inf:
                    continue
                room = -sign * radius**2
                for a in range(dimension):
                    metric, offset = scale[a] ** 2 if sign > 0 else -1.0, points[k, a] - centres[k, j, a]
                    room += metric * offset**2
                    normal[a] = 2 * metric * offset
                term, slope, curvature = _logarithm(room, weight)
                value += term
                for a in range(dimension):
                    gradient[k, a] += slope * normal[a]
                    if sign > 0:
                        bending[k, a] += 2 * slope * scale[a] ** 2
                    else:
                        blocks[k, a, a] -= 2 * slope
                    for b in range(dimension):
                        blocks[k, a, b] += curvature * normal[a] * normal[b]
    return value, gradient, blocks, bending


class Barrier:
    """−b Σ [ln(distance² − nearest²) + ln(farthest² − distance²)], as a function of the points."""

    def __init__(self, distances: Distances, weight: float) -> None:
        given = (distances.centres, distances.nearest, distances.farthest, distances.scale)
        self._terms = [np.array(array, order="C") for array in given]
        self._weight = float(weight)
        self._shape = count, dimension = distances.points.shape
        places = np.arange(count * dimension).reshape(count, dimension)
        self._blocks = (places[:, :, None] * places.size + places[:, None]).ravel()

    def evaluate(self, points: Vector) -> tuple[float, Vector, Vector, Vector]:
        """The value, the gradient (53), and the Hessian's convex blocks and concave diagonal."""
        centres, nearest, farthest, scale = self._terms
        value, gradient, blocks, bending = _barrier(
            points.reshape(self._shape), centres, nearest, farthest, scale, self._weight
        )
        return value, gradient.ravel(), blocks.ravel(), bending.ravel()

    def minimise(
        self, hessian: Matrix, free: Vector, points: Vector, tolerance: float
    ) -> tuple[Vector, float]:
        """Descend on ½(p − free)ᵀ hessian (p − free) + barrier(p), to a gradient within ``tolerance``.

        Returns the points, and the barrier's value there.
        """
        value, gradient, blocks, bending = self.evaluate(points)
        for _ in range(MAX_NEWTON_STEPS):
            pull = hessian @ (points - free)
            slope = pull + gradient
            if slope @ slope <= tolerance**2:
                break
            direction = -self._newton(hessian, blocks, bending, slope)
            descent, along, curvature = slope @ direction, pull @ direction, direction @ hessian @ direction
            for length in _LENGTHS:
                trial = self.evaluate(points + length * direction)
                if trial[0] - value + length * (along + length * curvature / 2) <= 1e-4 * length * descent:
                    break
            else:
                break  # Rounding hides any further descent.
            points, (value, gradient, blocks, bending) = points + length * direction, trial
        return points, value

    def _newton(self, hessian: Matrix, blocks: Vector, bending: Vector, slope: Vector) -> Vector:
        """Where the concave part makes the Hessian indefinite, leave it out."""
        for share in (1.0, 0.0):
            matrix = hessian.copy()
            matrix.ravel()[self._blocks] += blocks
            matrix.ravel()[:: len(matrix) + 1] += share * bending
            _, step, failed = dposv(matrix.T, slope, lower=True, overwrite_a=True)
            if not failed:
                return np.asarray(step)
        return slope
