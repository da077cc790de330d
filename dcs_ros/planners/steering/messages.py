"""What drones tell each other. msg/Negotiation.msg is the same on the wire."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.distributed.agreement import Stance
from dcs_ros.planners.base import Message
from dcs_ros.planners.geometry.planes import COLUMNS, SPREAD
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.steering.right_of_way import Claim


class Terms(NamedTuple):
    """The part of a message that is meant for one neighbour."""

    stance: Stance
    offer: Matrix | None  # the planes of the open offer, as the sender sees them
    heard: int  # the step of the latest message from that neighbour
    acknowledged: int  # the first step of that neighbour's latest plan that the sender has taken note of
    position: Sequence[float]  # where the sender takes that neighbour to be; NaN if it has no idea


@dataclass(frozen=True, eq=False)
class SteeringMessage(Message):
    channel = "steering"

    committed: Tube  # the plan that the sender flies
    wish: Tube  # its latest iterate, from which its copies of the planes follow
    claim: Claim | None
    terms: Mapping[int, Terms]

    @cached_property
    def fault(self) -> str | None:
        """Why the message cannot be used, if it cannot."""
        steps = len(self.committed.mean)
        for tube in (self.committed, self.wish):
            if tube.mean.shape != (steps, 3) or tube.covariance.shape != (steps, 3, 3):
                return "a tube of the wrong shape"
            if not np.isfinite(tube.mean.sum() + tube.covariance.sum() + self.position.sum()):
                return "a number that is not finite"
        for terms in self.terms.values():
            if terms.offer is None:
                continue
            if terms.offer.shape != (steps - 1, COLUMNS):
                return "planes of the wrong shape"
            if not (np.isfinite(terms.offer.sum()) and terms.offer[:, SPREAD:].min() > 0):
                return "planes that are not valid"
        return None
