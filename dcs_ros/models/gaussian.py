"""Tails of the normal distribution. SciPy has them, but importing it takes longer than a small flight."""

import math
from collections.abc import Callable


def beyond(deviations: float) -> float:
    """The probability that a standard normal number exceeds ``deviations``."""
    return math.erfc(deviations / math.sqrt(2)) / 2


def outside(deviations: float, dimension: int) -> float:
    """The probability that a standard normal vector of 1, 2 or 3 dimensions is longer than ``deviations``.

    It is the tail of the χ² distribution.
    """
    density = math.exp(-(deviations**2) / 2)
    if dimension == 1:
        return 2 * beyond(deviations)
    if dimension == 2:
        return density
    return 2 * beyond(deviations) + math.sqrt(2 / math.pi) * deviations * density


def deviations_for(probability: float, tail: Callable[[float], float]) -> float:
    """The least number of deviations at which the falling function ``tail`` is at most ``probability``."""
    low, high = 0.0, 40.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > probability else (low, middle)
    return high
