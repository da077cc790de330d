"""What every message of these methods has."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array
from dcs_ros.planners.base import Message
from dcs_ros.planners.mpc.course import Track


@dataclass(frozen=True, eq=False)
class TrackMessage(Message):
    """A message that carries the positions of the sender's present plan."""

    committed: Track  # the plan that the sender flies


def fault_in(name: str, array: Array, shape: tuple[int, ...]) -> str | None:
    """Why a received array cannot be used, if it cannot."""
    if array.shape != shape:
        return f"{name} of the wrong shape"
    return None if (np.abs(array) < 1e12).all() else f"{name} with a number that is not finite"
