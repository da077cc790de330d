"""Numbers and tubes as bytes. Each ``put_`` function writes at a place, and returns the place after it.

Whole numbers are signed and little-endian. A length is one byte, which picks from a table of ratios to the
scenario's size. Whatever the bytes are, what is read from them is finite.
"""

import numpy as np
from numpy.typing import NDArray

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.vectors import Triple
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import shaped

Bytes = NDArray[np.uint8]

# From a millionth to four thousand, in steps of 9 %.
_RATIOS = 2.0 ** (np.arange(256) / 8 - 20)


@inlined
def put_integer(packet: Bytes, place: int, size: int, value: int) -> int:
    for byte in range(size):
        packet[place + byte] = (value >> (8 * byte)) & 255
    return place + size


@inlined
def integer_at(packet: Bytes, place: int, size: int) -> int:
    value = np.int64(packet[place + size - 1])
    value -= (value >> 7) << 8
    for byte in range(size - 2, -1, -1):
        value = (value << 8) | np.int64(packet[place + byte])
    return int(value)


@inlined
def nearest(value: float, limit: int) -> int:
    """The nearest whole number within ±``limit``."""
    return int(np.rint(min(max(value, -limit), limit))) if value == value else 0


@inlined
def put_length(packet: Bytes, place: int, length: float, scale: float) -> int:
    """Write the least length of the table that is no less than ``length``."""
    packet[place] = nearest(np.ceil(8 * np.log2(max(length / scale / _RATIOS[0], 1.0)) + 1e-9), 255)
    return place + 1


@inlined
def length_at(packet: Bytes, place: int, scale: float) -> float:
    return float(_RATIOS[packet[place]] * scale)


@inlined
def mean_size(points: int, axes: int) -> int:
    return 1 + axes * (points + 2)


@routine
def put_mean(packet: Bytes, place: int, mean: Matrix, origin: Vector, axes: int, scale: float) -> int:
    """Write a tube's mean on a lattice about ``origin``: its first point, first step, and second differences.

    A second difference is an acceleration times dt², which is small, so a byte holds it to a fraction of a
    millimetre.
    """
    spacing = 0.0
    for axis in range(axes):
        spacing = max(
            spacing, abs(mean[0, axis] - origin[axis]) / 32000, abs(mean[1, axis] - mean[0, axis]) / 32000
        )
        for k in range(2, len(mean)):
            spacing = max(spacing, abs(mean[k, axis] - 2 * mean[k - 1, axis] + mean[k - 2, axis]) / 125)
    place = put_length(packet, place, spacing, scale)
    per_metre = 1 / length_at(packet, place - 1, scale)
    for axis in range(axes):
        before = step = 0
        for k in range(len(mean)):
            point = nearest((mean[k, axis] - origin[axis]) * per_metre, 2**40)
            place = put_integer(packet, place, 2 if k < 2 else 1, point - before - step)
            step = point - before if k else 0
            before = point
    return place


@routine
def read_mean(packet: Bytes, place: int, mean: Matrix, origin: Vector, axes: int, scale: float) -> float:
    """Fill in ``mean``. Returns how far [m] the true one may be from it, on each axis."""
    spacing = length_at(packet, place, scale)
    mean = shaped(mean, len(mean), 3)
    for axis in range(3):
        first = place + 1 + axis * (len(mean) + 2)
        point = integer_at(packet, first, 2) if axis < axes else 0
        step = integer_at(packet, first + 2, 2) if axis < axes else 0
        for k in range(len(mean)):
            mean[k, axis] = origin[axis] + spacing * point
            if k and axis < axes and k + 1 < len(mean):
                step += integer_at(packet, first + 3 + k, 1)
            point += step
    return spacing / 2


@inlined
def covariance_size(points: int, axes: int) -> int:
    return 1 + points * axes * (axes + 1) // 2


@routine
def put_covariance(
    packet: Bytes, place: int, covariance: Array, variance: float, axes: int, scale: float
) -> int:
    """Write a bound on a tube's deviation, from that on its ``variance``, and each Cholesky factor in shares
    of it.
    """
    place = put_length(packet, place, np.sqrt(variance), scale)
    per_metre = 127 / length_at(packet, place - 1, scale)
    least = (0.01 / per_metre) ** 2  # It keeps the factor of a flat covariance regular.
    for k in range(len(covariance)):
        S = covariance[k]
        xx = np.sqrt(abs(S[0, 0]) + least)
        yx, zx = S[1, 0] / xx, S[2, 0] / xx
        yy = np.sqrt(abs(S[1, 1] - yx**2) + least)
        zy = (S[2, 1] - zx * yx) / yy
        factor = xx, yx, yy, zx, zy, np.sqrt(abs(S[2, 2] - zx**2 - zy**2))
        for entry in range(axes * (axes + 1) // 2):
            place = put_integer(packet, place, 1, nearest(factor[entry] * per_metre, 127))
    return place


@routine
def read_covariance(packet: Bytes, place: int, covariance: Array, axes: int, scale: float) -> float:
    """Fill in ``covariance``. Returns a bound [m²] on the true variance in any direction."""
    deviation = length_at(packet, place, scale)
    unit = deviation / 127
    covariance = shaped(covariance, 3, 3)
    for k in range(len(covariance)):
        first = place + 1 + k * axes * (axes + 1) // 2
        xx, yx, yy = triple_at(packet, first, 1, unit)
        zx, zy, zz = triple_at(packet, first + 3, 1, unit) if axes == 3 else (0.0, 0.0, 0.0)
        S = covariance[k]
        S[0, 0] = xx**2
        S[1, 1] = yx**2 + yy**2
        S[2, 2] = zx**2 + zy**2 + zz**2
        S[0, 1] = S[1, 0] = xx * yx
        S[0, 2] = S[2, 0] = xx * zx
        S[1, 2] = S[2, 1] = yx * zx + yy * zy
    return deviation**2


@inlined
def triple_at(packet: Bytes, place: int, size: int, unit: float) -> Triple:
    """Three whole numbers of ``size`` bytes each, in this ``unit``."""
    return (
        unit * integer_at(packet, place, size),
        unit * integer_at(packet, place + size, size),
        unit * integer_at(packet, place + 2 * size, size),
    )
