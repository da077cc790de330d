"""All that a drone knows of one neighbour, and has agreed with it."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.distributed.agreement import NONE, Agreement, Contract, Stance
from dcs_ros.planners.geometry.consensus import Consensus
from dcs_ros.planners.geometry.planes import (
    Pair,
    facing_normals,
    fitted_planes,
    least_room,
    midway_planes,
    mirrored,
    shifted,
    trusted_normals,
)
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.steering.messages import SteeringMessage, Terms

TILT = 0.12  # rad
# Wishes can slip past each other where the flown plans are wedged, and ADMM would then see no conflict.
# So a normal is taken from the wishes only while it is this close to the flown plans'.
LEAST_COSINE = 0.3
SPARE = 0.005  # m that ADMM asks for beyond the need, so that the hard solve is not squeezed


class Neighbour:
    """A contract is a table of planes, numbered by the step at which it starts. The lower index leads."""

    def __init__(self, own_index: int, index: int, pair: Pair, reach: float, tube: Tube, step: int) -> None:
        self.index, self.pair = index, pair
        self._own_index = own_index
        self.reach = reach  # m by which the two plans can close in before either hears of it
        self.committed = self.wish = tube
        self.message: SteeringMessage | None = None
        self.heard = step  # the step of its latest message, or from which one is due
        self.heard_us = step  # the same of ours, as it last told us
        self.acknowledged = step  # the first step of our latest plan that it has taken note of
        self.lost = False  # avoided as an obstacle, until there is a contract again
        self.in_talks = True  # False from when it is given up until it is heard again
        self.located = step == 0  # whether ``committed`` is more than a guess
        self.consensus = Consensus(pair, len(tube.mean) - 1)
        self.agreement: Agreement[Matrix] = Agreement(leads=own_index < index)
        self._place = tube.mean[0].tolist()
        self._fresh = True
        self._offered = self._faced = NONE
        self._candidate: Contract[Matrix] | None = None

    def start_agreed(self, own: Tube) -> None:
        """Both drones work out the same first contract from the scenario's starts."""
        normals = facing_normals(own, self.committed, self.pair, 0, 0.0)
        planes = midway_planes(own, self.committed, self.pair, 0, normals)[0]
        self.agreement, self._offered = Agreement(self.agreement.leads, Contract(0, planes)), 0

    def locate(self, place: Sequence[float]) -> None:
        """Take another drone's word for where this one, which was never heard, has stopped."""
        self.committed = self.wish = self.committed._replace(
            mean=np.tile(place, (len(self.committed.mean), 1))
        )
        self._place, self.located = list(place), True

    def give_up(self) -> None:
        """Let go of the contracts, which would wall off half the room. The leash says where it is instead."""
        self._place = self.committed.mean[-1].tolist()
        self.lost, self.in_talks, self._candidate = True, False, None
        self.agreement = Agreement(self.agreement.leads)

    def receive(self, message: SteeringMessage) -> None:
        if self.message and (message.step, message.round) <= (self.message.step, self.message.round):
            return
        self.message, self.heard, self._fresh = message, message.step, True
        self.committed, self.wish, self.located = message.committed, message.wish, True
        self._place, self.in_talks = message.position.tolist(), True
        if (terms := message.terms.get(self._own_index)) is None:
            self.agreement.receive(Stance(NONE, NONE))
            return
        self.heard_us, self.acknowledged = terms.heard, max(self.acknowledged, terms.acknowledged)
        self.agreement.receive(terms.stance, None if terms.offer is None else mirrored(terms.offer))

    def terms(self) -> Terms:
        """A plan is acknowledged only under a common contract, so that until then the leash holds."""
        agreement = self.agreement
        offer = agreement.offer.body if agreement.leads and agreement.offer else None
        heard = self.heard if self.message else NONE
        acknowledged = self.committed.step if agreement.common else NONE
        return Terms(
            agreement.stance, offer, heard, acknowledged, self._place if self.located else [np.nan] * 3
        )

    @property
    def near(self) -> bool:
        """Whether the planes between the two could come to bind in this step."""
        return self.consensus.least_room < self.reach / 2

    @property
    def unsettled(self) -> bool:
        """No contract is in common, and the two leashes alone would let the plans meet."""
        return not self.agreement.common and self.consensus.least_room < self.reach

    def negotiate(self, own: Tube, own_wish: Tube, step: int) -> None:
        """ADMM's consensus and price steps. A price moves only on news."""
        if self._faced != step:
            self._faced, self._flown_normals = (
                step,
                facing_normals(own, self.committed, self.pair, step, TILT),
            )
        elif not self.near:
            return
        wished = facing_normals(own_wish, self.wish, self.pair, step, TILT)
        normals = trusted_normals(self._flown_normals, wished, LEAST_COSINE)
        prices = None if self._fresh else self.consensus.prices.copy()
        self.consensus.update(own_wish, self.wish, step, normals, SPARE)
        if prices is not None:
            self.consensus.prices = prices
        self._fresh = False

    def renew(self, own: Tube, step: int) -> None:
        """Offer or accept new planes. Any that the flown plan does not already keep wait for the solve."""
        agreement = self.agreement
        self._candidate = agreement.offer if not agreement.leads else self._draft(own, step)
        if self._candidate and self._room(own, self._candidate, step) >= 0:
            self.settle(kept=True)
        self.lost &= not agreement.common

    def _draft(self, own: Tube, step: int) -> Contract[Matrix] | None:
        agreement, wanted = self.agreement, self.consensus.planes
        if agreement.offer or self._offered >= step or self.message is None:
            return None
        present = self._planes(agreement.held, step) if agreement.held else wanted
        if agreement.common and not self.near:
            # Far apart, the planes matter only once either drone comes near them.
            theirs = least_room(
                self.committed, mirrored(present), step, self.pair.other_radius, self.pair.quantile
            )
            ours = least_room(own, present, step, self.pair.own_radius, self.pair.quantile)
            if min(ours, theirs) > self.reach / 2:
                return None
        return Contract(step, fitted_planes(own, self.committed, self.pair, step, wanted, present))

    def settle(self, kept: bool) -> None:
        """Close the candidate, now that it is known whether the flown plan keeps it."""
        candidate, self._candidate = self._candidate, None
        if candidate is None:
            return
        if not self.agreement.leads:
            self.agreement.answer(kept)
        elif kept:
            self.agreement.propose(candidate)
            self._offered = candidate.number

    def binding_planes(self, step: int) -> list[Matrix]:
        return [self._planes(contract, step) for contract in self.agreement.binding]

    def candidate_planes(self, step: int) -> list[Matrix]:
        """Planes to keep if possible: the candidate, or with no contract, those that it would be made of."""
        if self._candidate:
            return [self._planes(self._candidate, step)]
        return [] if self.agreement.common or self.lost else [self.consensus.planes]

    def distance(self, own: Tube, step: int) -> float:
        return float(np.linalg.norm(own.position(step) - self.committed.position(step)))

    def _planes(self, contract: Contract[Matrix], step: int) -> Matrix:
        return contract.body if contract.number == step else shifted(contract.body, step - contract.number)

    def _room(self, own: Tube, contract: Contract[Matrix], step: int) -> float:
        return least_room(own, self._planes(contract, step), step, self.pair.own_radius, self.pair.quantile)
