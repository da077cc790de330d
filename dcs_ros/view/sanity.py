"""A flight that diverged is still drawn, up to where it did."""

import numpy as np

from dcs_ros.arrays import Array, Mask


def sane(points: Array) -> Mask:
    """For each point, whether it is neither NaN nor so large that arithmetic on it would overflow."""
    return np.asarray((np.abs(points) < 1e15).all(axis=-1))
