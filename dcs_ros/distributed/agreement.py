"""How two agents replace a shared contract over a link that loses, delays, repeats and reorders messages.

The leader offers contracts with rising numbers, and keeps each from the moment it offers it. The follower
accepts or declines. Each lets go of a contract only when it knows that

- both have held a newer one, or
- the other never has held it, and never will.

Take the newest contract that both have ever held: neither reason applies to it, so both still hold it. That
is true at every moment, whatever has or has not arrived, and nobody ever waits.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Generic, NamedTuple, TypeVar, cast

from dcs_ros.jit.decorators import routine
from dcs_ros.jit.records import Int8, Int32, Record

Body = TypeVar("Body")
NONE = -1


class End(Record):
    """One end of an agreement. Its owner has two buffers: the held contract's, and the offer's."""

    held: Int32  # the number of the contract that this end takes to be common
    offer: Int32  # made and kept by the leader, or awaiting the follower's answer
    answered: Int32  # the newest offer that the follower has answered
    buffer: Int8  # which of the two has the held contract
    leads: bool
    common: bool  # False while the other end may have forgotten, or never knew


class Stance(NamedTuple):
    """What one end tells the other."""

    held: int  # the contract that it takes to be common
    latest: int  # the leader's open offer, or the newest offer that the follower has answered


@routine
def begin(end: End, leads: bool, initial: int) -> None:
    """Start with the contract ``initial`` in common, in buffer 0, or with NONE."""
    end.leads = leads
    end.common = initial != NONE
    end.buffer = 0
    end.held = initial
    end.offer = NONE
    end.answered = initial


@routine
def stance_of(end: End) -> Stance:
    """What this end must tell the other."""
    return Stance(end.held, end.offer if end.leads else end.answered)


@routine
def answer(end: End, accept: bool) -> None:
    """The follower's answer to the offer. If it accepts, it keeps that contract from now on."""
    if accept:
        end.held = end.offer
        end.common = True
        end.buffer = 1 - end.buffer
    end.answered = end.offer
    end.offer = NONE


@routine
def hear(end: End, theirs: Stance, with_body: bool) -> bool:
    """Take in the other end's stance. Returns whether its body is to go in the spare buffer."""
    if end.leads:
        if end.offer != NONE and theirs.latest >= end.offer:
            if theirs.held == end.offer:
                end.held = end.offer
                end.buffer = 1 - end.buffer
            end.offer = NONE
        end.common = end.held != NONE and end.held == theirs.held
        return False
    end.common = end.held != NONE and (end.held == theirs.held or end.held == theirs.latest)
    if end.offer == theirs.latest:
        return False
    end.offer = theirs.latest if with_body and theirs.latest > end.answered else NONE
    return bool(end.offer != NONE)


@dataclass(frozen=True, eq=False)
class Contract(Generic[Body]):
    number: int
    body: Body


class Agreement(Generic[Body]):
    """One end with its buffers, outside kernels. Give it the other end's messages in the order sent, skipping
    late ones.
    """

    def __init__(self, leads: bool, initial: Contract[Body] | None = None) -> None:
        self.leads = leads
        self._end = cast(End, SimpleNamespace())
        self._buffers = [initial, None]
        begin(self._end, leads, initial.number if initial else NONE)

    @property
    def held(self) -> Contract[Body] | None:
        return self._buffers[self._end.buffer]

    @property
    def offer(self) -> Contract[Body] | None:
        return None if self._end.offer == NONE else self._buffers[1 - self._end.buffer]

    @property
    def common(self) -> bool:
        return bool(self._end.common)

    @property
    def binding(self) -> list[Contract[Body]]:
        """The contracts that this end must keep."""
        return [contract for contract in (self.held, self.offer if self.leads else None) if contract]

    @property
    def stance(self) -> Stance:
        return stance_of(self._end)

    def propose(self, contract: Contract[Body]) -> None:
        """The leader keeps ``contract`` from now on. It has one offer open at a time."""
        assert self.leads and self.offer is None
        self._end.offer = contract.number
        self._buffers[1 - self._end.buffer] = contract

    def answer(self, accept: bool) -> None:
        assert not self.leads and self.offer is not None
        answer(self._end, accept)

    def receive(self, theirs: Stance, offered: Body | None = None) -> None:
        """Take in the other end's stance, and the body of its offer if it leads."""
        if hear(self._end, theirs, offered is not None) and offered is not None:
            self._buffers[1 - self._end.buffer] = Contract(theirs.latest, offered)
