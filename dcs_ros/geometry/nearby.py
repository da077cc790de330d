"""Which drones are within range of which."""

import numpy as np

from dcs_ros.arrays import Indices, Matrix
from dcs_ros.geometry.vectors import at, dot, plus
from dcs_ros.jit.decorators import kernel


@kernel
def within_range(places: Matrix, owners: Indices, everyone: Matrix, reach: float) -> tuple[Indices, Indices]:
    """The drones within ``reach`` of place i, but for its owner, are ``found[first[i] : first[i + 1]]``.

    Testing every pair takes a nanosecond each, which up to 10,000 drones is no more than a tree would save.
    """
    first = np.zeros(len(places) + 1, np.int64)
    found = np.empty(len(everyone), np.int64)
    for i in range(len(places)):
        count = first[i]
        here = at(places, i)
        if count + len(everyone) > len(found):
            found = np.concatenate((found, found))
        for other in range(len(everyone)):
            gap = plus(at(everyone, other), -1.0, here)
            found[count] = other
            count += dot(gap, gap) <= reach**2 and other != owners[i]
        first[i + 1] = count
    return first, found[: first[-1]]
