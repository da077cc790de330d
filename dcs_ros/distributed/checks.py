"""Turn what the user gave into checked numbers, or say what is wrong with it."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from dcs_ros.arrays import Array
from dcs_ros.errors import InputError


def finite_number(place: str, value: float) -> float:
    if not isinstance(value, float | Real) or not math.isfinite(value):
        raise InputError(f"{place}: {value!r} is not a finite number.")
    return float(value)


def positive_number(place: str, value: float) -> float:
    if finite_number(place, value) <= 0:
        raise InputError(f"{place}: {value!r} must be greater than 0.")
    return float(value)


def positive_count(place: str, value: int) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{place}: {value!r} must be a whole number, at least 1.")
    return int(value)


def frozen_array(place: str, value: ArrayLike) -> Array:
    """Return a read-only copy, so that a later change to the caller's array cannot get past the checks."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{place}: {value!r} is not an array of numbers.") from None
    array.flags.writeable = False
    return array


def finite_array(place: str, value: ArrayLike, dimensions: int) -> Array:
    array = frozen_array(place, value)
    if array.ndim != dimensions or array.size == 0:
        kind = "vector" if dimensions == 1 else "matrix"
        raise InputError(f"{place}: needs a {kind} with at least one entry, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{place}: {array.tolist()} has an entry that is not finite.")
    return array
