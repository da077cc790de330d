"""How two agents replace a shared contract over a link that loses, delays, repeats and reorders messages.

The leader offers contracts with rising numbers, and keeps each from the moment it offers it. The follower
accepts or declines. Each lets go of a contract only when it knows that

- both have held a newer one, or
- the other never has held it, and never will.

Take the newest contract that both have ever held: neither reason applies to it, so both still hold it. That
is true at every moment, whatever has or has not arrived, and nobody ever waits.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

Body = TypeVar("Body")
NONE = -1


@dataclass(frozen=True, eq=False)
class Contract(Generic[Body]):
    number: int
    body: Body


class Stance(NamedTuple):
    """What one end tells the other in every message."""

    held: int  # the contract that it takes to be common
    latest: int  # the leader's open offer, or the newest offer that the follower has answered


class Agreement(Generic[Body]):
    """One end's contracts. Give it the other end's messages in the order sent, skipping late ones."""

    def __init__(self, leads: bool, initial: Contract[Body] | None = None) -> None:
        self.leads = leads
        self.held = initial
        self.offer: Contract[Body] | None = (
            None  # made and kept by the leader, or awaiting the follower's answer
        )
        self.common = initial is not None  # False while the other end may have forgotten, or never knew
        self._answered = initial.number if initial else NONE

    @property
    def binding(self) -> list[Contract[Body]]:
        """The contracts that this end must keep."""
        return [contract for contract in (self.held, self.offer if self.leads else None) if contract]

    @property
    def stance(self) -> Stance:
        latest = (self.offer.number if self.offer else NONE) if self.leads else self._answered
        return Stance(self.held.number if self.held else NONE, latest)

    def propose(self, contract: Contract[Body]) -> None:
        """The leader keeps ``contract`` from now on. It has one offer open at a time."""
        assert self.leads and self.offer is None
        self.offer = contract

    def answer(self, accept: bool) -> None:
        """The follower's answer to the offer. If it accepts, it keeps that contract from now on."""
        assert not self.leads and self.offer is not None
        self._answered = self.offer.number
        if accept:
            self.held, self.common = self.offer, True
        self.offer = None

    def receive(self, theirs: Stance, offered: Body | None = None) -> None:
        """Take in the other end's stance, and the body of its offer if it leads."""
        if self.leads:
            if self.offer and theirs.latest >= self.offer.number:
                if theirs.held == self.offer.number:
                    self.held = self.offer
                self.offer = None
            self.common = self.held is not None and self.held.number == theirs.held
        else:
            unanswered = offered is not None and theirs.latest > self._answered
            self.offer = Contract(theirs.latest, offered) if unanswered and offered is not None else None
            self.common = self.held is not None and self.held.number in theirs
