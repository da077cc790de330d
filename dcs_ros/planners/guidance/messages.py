"""What drones tell each other to agree on an order of passage. msg/Guidance.msg has the same parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dcs_ros.arrays import Indices
from dcs_ros.planners.base import Message
from dcs_ros.planners.guidance.order.precedence import Visits, visits_of

NEVER = -(2**30)  # in place of a step
NEXT_VERTICES = 4
FARTHEST = 1e7  # m; no coordinate is greater
STATUS = np.dtype(
    [
        ("drone", np.int32),
        ("step", np.int32),  # at which that drone said this
        ("call", np.int32),  # the step of the latest call for an order that it has joined
        ("waiting", bool),  # whether it awaits the answer to that call
        ("parked", bool),  # whether it is at its goal
        ("order", np.int64),  # the number of the latest order that it has followed
        ("visit", np.int32),  # in that order, to which it is on its way
        ("vertices", np.int32, NEXT_VERTICES),  # of that visit and the next
        ("position", np.float32, 3),  # where it is, or where it stops to wait
        ("goal", np.float32, 3),
        ("closed", np.float32, 6),  # the centre and half size of a box that it avoids; zeros if none
    ]
)


@dataclass(frozen=True, eq=False)
class Order:
    """An order of passage: the vertices that each member visits, and the tick of each visit."""

    number: int  # the step at which it was issued, times the size of the team, plus its leader
    call: int  # that it answers
    impossible: bool  # whether the members can never all arrive, in which case they stay where they are
    members: Indices  # (n,) ascending
    counts: Indices  # (n,) of each one's visits
    vertices: Indices  # (E,)
    ticks: Indices  # (E,)

    @cached_property
    def visits(self) -> Visits:
        """Raises ValueError if the order is malformed."""
        counts = self.counts
        if not (
            0 < len(self.members) == len(counts)
            and (np.diff(self.members, prepend=-1) > 0).all()
            and counts.min() > 0
            and counts.sum() == len(self.vertices) == len(self.ticks)
            and self.vertices.min() >= 0
        ):
            raise ValueError("its parts do not fit together")
        return visits_of(counts, self.vertices, self.ticks)


@dataclass(frozen=True, eq=False)
class GuidanceMessage(Message):
    channel = "guidance"

    statuses: NDArray[np.void]  # of STATUS: the sender's own, and those that it passes on
    order: Order | None = None

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The highest drone and the highest vertex that the statuses name. Both are infinite if any status is
        malformed.
        """
        rows = self.statuses
        numbers = np.hstack([rows["position"], rows["goal"], rows["closed"]])
        counts = np.column_stack([rows["drone"], rows["visit"], rows["vertices"], rows["closed"][:, 3:]])
        timely = (rows["step"] <= self.step) & (rows["call"] <= self.step)
        if not ((np.abs(numbers) < FARTHEST).all() and (counts >= 0).all() and timely.all()):
            return np.inf, np.inf
        return int(rows["drone"].max(initial=0)), int(rows["vertices"].max(initial=0))
