"""What drones tell each other about their barriers. msg/Barrier.msg is the same on the wire."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.agreement import Stance
from dcs_ros.planners.base import Message
from dcs_ros.planners.cbf.walls import Motion


@dataclass(frozen=True, eq=False)
class Term:
    """What one end of an edge says about their shared value, with the sign that the sender uses."""

    stance: Stance
    value: Vector | None  # from the leader, its open offer; from the follower, the value that it holds


@dataclass(frozen=True, eq=False)
class BarrierMessage(Message):
    """One drone's motion, and its terms for the planes and transfers that it shares with others."""

    channel = "cbf"

    motion: Motion
    prices: Vector  # m, for each side of the centroid's region
    spare: Vector  # m of room on each side that the sender could give away
    planes: Mapping[int, Term]  # by neighbour
    transfers: Mapping[int, Term]  # likewise; empty with no region

    @cached_property
    def fault(self) -> str | None:
        """Why the message cannot be used, if it cannot."""
        points = [self.position, self.motion.position, self.motion.stop, self.motion.wish]
        planes = [term.value for term in self.planes.values() if term.value is not None]
        sides = [self.prices, self.spare, *(t.value for t in self.transfers.values() if t.value is not None)]
        for arrays, size in ((points, 3), (planes, 4), (sides, self.prices.size)):
            if any(array.shape != (size,) for array in arrays):
                return "an array of the wrong shape"
        if not (np.abs(np.concatenate([*points, *planes, *sides])) < 1e12).all():
            return "a number that is not finite"
        return None
