"""Three-vectors as tuples, which kernels keep in registers."""

import numpy as np

from dcs_ros.arrays import Array, Matrix
from dcs_ros.jit.decorators import routine
from dcs_ros.jit.intrinsics import shaped, unsigned

Triple = tuple[float, float, float]


@routine
def at(table: Matrix, row: int) -> Triple:
    """Row ``row`` of a table of three columns, counted from its start."""
    entries = shaped(table, len(table), 3)[unsigned(row)]
    return entries[0], entries[1], entries[2]


@routine
def put(table: Matrix, row: int, a: Triple) -> None:
    """Write a vector into row ``row`` of a table of three columns."""
    entries = shaped(table, len(table), 3)[unsigned(row)]
    entries[0], entries[1], entries[2] = a


@routine
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@routine
def norm(a: Triple) -> float:
    return float(np.sqrt(dot(a, a)))


@routine
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    """The sum a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@routine
def scaled(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@routine
def times(a: Triple, b: Triple) -> Triple:
    """The product of two vectors, axis by axis."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@routine
def unit(a: Triple) -> Triple:
    """The vector scaled to length 1, or the x axis if it has no length."""
    length = norm(a)
    return scaled(1 / length, a) if length > 1e-12 else (1.0, 0.0, 0.0)


@routine
def sideways(a: Triple) -> Triple:
    """A unit vector across ``a`` that changes sign with it, so that two drones step apart and not together.

    It is level, unless ``a`` is nearly upright and has no level side to prefer.
    """
    upright = a[2] ** 2 > 9 * (a[0] ** 2 + a[1] ** 2)
    return unit((0.0, -a[2], a[1]) if upright else (-a[1], a[0], 0.0))


@routine
def variance_along(a: Triple, covariances: Array, k: int) -> float:
    """The variance aᵀΣa, where Σ is ``covariances[k]``."""
    S = shaped(covariances, 3, 3)[unsigned(k)]
    (x, y, z) = a
    total = x * (x * S[0, 0] + 2 * (y * S[0, 1] + z * S[0, 2])) + y * (y * S[1, 1] + 2 * z * S[1, 2])
    total += z * z * S[2, 2]
    return float(max(total, 0.0))
