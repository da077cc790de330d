"""The improved z-step: Newton's method, with the distance bounds as the logarithmic barrier (49)."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.distributed.hierarchical.problem import Distances
from dcs_ros.jit.decorators import kernel

# Where the barrier's slope reaches this, it goes on as a parabola. So a start may break the bounds, and a
# bound still holds while its multiplier is below about twice this.
STEEPEST = 1e4
MAX_NEWTON_STEPS = 30


class Barrier(NamedTuple):
    """−weight Σ [ln(distance² − nearest²) + ln(farthest² − distance²)], as a function of the points."""

    centres: Array
    nearest: Matrix
    farthest: Matrix
    scale: Vector
    weight: float

    @classmethod
    def on(cls, distances: Distances, weight: float) -> "Barrier":
        """Build the barrier from plain copies, so that the kernels compile for one kind of array only."""
        given = distances.centres, distances.nearest, distances.farthest, distances.scale
        return cls._make([*(np.array(array, order="C") for array in given), float(weight)])


@kernel
def _logarithm(room: float, weight: float) -> tuple[float, float, float]:
    """Return −weight ln(room) and its first two derivatives."""
    edge = max(room, weight / STEEPEST)
    slope = -weight / edge
    curvature = weight / edge**2
    beyond = room - edge
    value = -weight * np.log(edge) + beyond * (slope + curvature * beyond / 2)
    return value, slope + curvature * beyond, curvature


@kernel
def evaluate(barrier: Barrier, flat: Vector) -> tuple[float, Vector, Array, Matrix]:
    """Return the value, the gradient (53), and each point's convex Hessian block and concave diagonal."""
    centres, nearest, farthest, scale, weight = barrier
    points = flat.reshape(-1, len(scale))
    count, others, dimension = centres.shape
    value = 0.0
    gradient = np.zeros((count, dimension))
    normal = np.zeros(dimension)
    blocks = np.zeros((count, dimension, dimension))
    bending = np.zeros((count, dimension))
    for k in range(count):
        for j in range(others):
            for sign, radius in ((1.0, nearest[k, j]), (-1.0, farthest[k, j])):
                if not 0 < radius < np.inf:
                    continue
                room = -sign * radius**2
                for a in range(dimension):
                    metric = scale[a] ** 2 if sign > 0 else -1.0
                    offset = points[k, a] - centres[k, j, a]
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
    return value, gradient.ravel(), blocks, bending


@kernel
def _solve_definite(matrix: Matrix, vector: Vector) -> bool:
    """Overwrite ``vector`` with matrix⁻¹ vector, unless the matrix is not positive definite."""
    size = len(vector)
    for j in range(size):
        if not matrix[j, j] > 0:
            return False
        for i in range(j + 1, size):
            ratio = matrix[j, i] / matrix[j, j]
            pivot = matrix[j, i:]
            row = matrix[i, i:]
            vector[i] -= ratio * vector[j]
            for k in range(len(row)):
                row[k] -= ratio * pivot[k]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            vector[j] -= matrix[j, i] * vector[i]
        vector[j] /= matrix[j, j]
    return True


@kernel
def _newton(hessian: Matrix, blocks: Array, bending: Matrix, slope: Vector) -> Vector:
    """Return the Newton step, leaving out the barrier's concave part if it makes the Hessian indefinite."""
    count, dimension = bending.shape
    for share in (1.0, 0.0):
        matrix = hessian.copy()
        step = -slope
        for k in range(count):
            first = k * dimension
            for a in range(dimension):
                matrix[first + a, first + a] += share * bending[k, a]
                for b in range(dimension):
                    matrix[first + a, first + b] += blocks[k, a, b]
        if _solve_definite(matrix, step):
            return step
    return -slope


@kernel
def minimise(
    barrier: Barrier, hessian: Matrix, free: Vector, points: Vector, tolerance: float
) -> tuple[Vector, float]:
    """Descend on ½(p − free)ᵀ hessian (p − free) + barrier(p), to a gradient within ``tolerance``.

    Returns the points, and the barrier's value there.
    """
    value, gradient, blocks, bending = evaluate(barrier, points)
    for _ in range(MAX_NEWTON_STEPS):
        pull = hessian @ (points - free)
        slope = pull + gradient
        if slope @ slope <= tolerance**2:
            break
        step = _newton(hessian, blocks, bending, slope)
        descent = slope @ step
        along = pull @ step
        curvature = step @ (hessian @ step)
        length = 1.0
        trial = evaluate(barrier, points + step)
        while not trial[0] - value + length * (along + length * curvature / 2) <= 1e-4 * length * descent:
            length /= 2
            if length < 1e-9:
                return points, value  # Rounding hides any further descent.
            trial = evaluate(barrier, points + length * step)
        points = points + length * step
        value, gradient, blocks, bending = trial
    return points, value
