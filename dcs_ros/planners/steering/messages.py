"""What drones tell each other, outside the tables. msg/Negotiation.msg is the same on the wire."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dcs_ros.arrays import Matrix, Records
from dcs_ros.distributed.agreement import NONE
from dcs_ros.planners.base import Message
from dcs_ros.planners.geometry.planes import COLUMNS, SPREAD
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.steering.mail import COMMITTED, HEADER, WISH, Mail, offer_rows
from dcs_ros.planners.steering.right_of_way import NO_CLAIM, OWNER


@dataclass(frozen=True, eq=False)
class SteeringMessage(Message):
    channel = "steering"

    committed: Tube  # the plan that the sender flies
    wish: Tube  # its latest iterate, from which its copies of the planes follow
    claim: tuple[int, int, int] | None
    complete: bool  # whether it has terms for every drone that the sender knows, or only those with news
    addressees: Records
    terms: Records  # for each addressee
    planes: Matrix  # of the offers

    @cached_property
    def header(self) -> NDArray[np.uint8]:
        """The bytes of its HEADER, but for the extent."""
        envelope, claim = (self.sender, self.step, self.round, self.position), self.claim or NO_CLAIM
        tubes = (self.committed.step, self.wish.step), COMMITTED if self.wish is self.committed else WISH
        fields = (*envelope, claim, *tubes, len(self.terms), self.complete, 0, 0, 0)
        return np.array([fields], HEADER).view(np.uint8)

    @cached_property
    def fault(self) -> str | None:
        """Why the message cannot be used, if it cannot."""
        points = len(self.committed.mean)
        for tube in (self.committed, self.wish):
            if tube.mean.shape != (points, 3) or tube.covariance.shape != (points, 3, 3):
                return "a tube of the wrong shape"
            if not np.isfinite(tube.mean.sum() + tube.covariance.sum() + self.position.sum()):
                return "a number that is not finite"
        spans = self.terms[["first", "length"]].tolist()
        if self.planes.shape[1:] != (COLUMNS,) or len(self.planes) > offer_rows(len(spans), points - 1):
            return "planes of the wrong shape"
        if any(
            size and not (size in (1, points - 1) and 0 <= at <= len(self.planes) - size)
            for at, size in spans
        ):
            return "planes of the wrong shape"
        if self.planes.size and not (np.isfinite(self.planes.sum()) and self.planes[:, SPREAD:].min() > 0):
            return "planes that are not valid"
        return None if len(self.addressees) == len(spans) else "terms of the wrong shape"


def read(mail: Mail, row: int) -> SteeringMessage:
    sender, step, round_, position, claim, steps, wish, count, complete, *_ = mail.headers[row].item()
    means, covariances, terms = (
        mail.means[row].copy(),
        mail.covariances[row].copy(),
        mail.terms[row, :count].copy(),
    )
    tubes = [Tube(int(steps[which]), means[which], covariances[which]) for which in range(wish + 1)]
    return SteeringMessage(
        sender,
        step,
        round_,
        position.copy(),
        tubes[COMMITTED],
        tubes[wish],
        None if claim[OWNER] == NONE else tuple(claim.tolist()),
        complete,
        mail.addressees[row, :count].copy(),
        terms,
        mail.planes[row, : terms["length"].sum()].copy(),
    )


def write(mail: Mail, row: int, message: SteeringMessage) -> None:
    """The message must have no fault, and its terms must fit. Call ``measure_rows`` afterwards."""
    committed, wish, count = message.committed, message.wish, len(message.terms)
    mail.means[row, COMMITTED], mail.covariances[row, COMMITTED] = committed.mean, committed.covariance
    if wish is not committed:
        mail.means[row, WISH], mail.covariances[row, WISH] = wish.mean, wish.covariance
    # As bytes, since NumPy copies records field by field, at ten times the cost.
    mail.headers[row : row + 1].view(np.uint8)[:] = message.header
    mail.terms[row, :count].view(np.uint8)[:] = message.terms.view(np.uint8)
    mail.addressees[row, :count] = message.addressees
    mail.planes[row, : len(message.planes)] = message.planes
