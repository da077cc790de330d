"""Messages as rows of tables. A drone that hears one is given its row, and nothing is copied."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Integers, Mask, grown, page_in
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import Extent, measure
from dcs_ros.geometry.planes import COLUMNS
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, routine
from dcs_ros.jit.records import Int8, Int32, Point, Record, Table, blank

COMMITTED, ITERATE = 0, 1
SWEEP_AFTER = 100  # rows, beyond two turns' worth
TURNS_KEPT = 5  # about this many messages of each sender are in use at a time
MAX_OFFERS = 32  # full tables of planes in one message; any more wait for the next


class Header(Extent):
    """The part of a message that is for everyone. The extent is the committed tube's, and is not sent."""

    sender: int
    step: int
    round_: int
    position: Point
    count: Int32  # of its terms
    iterate: Int8  # which tube is the iterate: ITERATE, or COMMITTED if it has no other
    complete: bool  # whether it has terms for every drone that the sender knows, or only those with news
    claim: Annotated[Indices, (int, 3)]  # to the right of way
    tube_step: Annotated[Indices, (int, 2)]  # at which each tube starts


class Terms(Record):
    """The part of a message that is meant for one neighbour."""

    held: Int32  # these two are the sender's Stance
    latest: Int32
    heard: Int32  # the step of the latest message from that neighbour
    acknowledged: Int32  # the first step of that neighbour's latest plan that the sender has taken note of
    place: Point  # where the sender takes that neighbour to be; NaN if it has no idea
    first: Int32  # where the offer starts in the message's planes, which are as the sender sees them
    length: Int32  # of the offer; 0 if its body is not in this message


class MessageTable(NamedTuple):
    """A row for each of M messages, with room for terms to S neighbours."""

    headers: Table[Header]  # (M,)
    means: Array  # (M, 2, T+1, 3) of the committed tube, and of the iterate
    covariances: Array  # (M, 2, T+1, 3, 3)
    addressees: Integers  # (M, S) the neighbour that each entry of the terms is for
    terms: Table[Terms]  # (M, S)
    planes: Array  # (M, offer_rows(S, T), COLUMNS) the bodies of the offers, one after another


@inlined
def tube_in(messages: MessageTable, row: int, which: int) -> Tube:
    return Tube(
        messages.headers[row].tube_step[which], messages.means[row, which], messages.covariances[row, which]
    )


@routine
def put_tube(messages: MessageTable, row: int, which: int, tube: Tube) -> None:
    """Write one of the two tubes of a message. The committed tube must go in first."""
    header = messages.headers[row]
    header.tube_step[which] = tube.step
    header.iterate = which
    assign(messages.means[row, which], tube.mean)
    assign(messages.covariances[row, which], tube.covariance)
    if which == COMMITTED:
        measure(tube, header)


@inlined
def find(indices: Integers, count: int, index: int, guess: int) -> int:
    """The place of ``index`` among the first ``count``, or NONE. The search spreads from a ``guess``."""
    start = min(guess, count - 1)
    for away in range(max(count - start, start + 1) if count else 0):
        if start + away < count and indices[start + away] == index:
            return start + away
        if away <= start and indices[start - away] == index:
            return start - away
    return NONE


@batch_kernel
def measure_rows(messages: MessageTable, rows: Indices) -> None:
    """Fill in the extents of messages that were written from outside."""
    for row in rows:
        measure(tube_in(messages, row, COMMITTED), messages.headers[row])


@routine
def offer_rows(terms: int, horizon: int) -> int:
    """The most rows of planes that go with this many terms."""
    return min(terms, MAX_OFFERS) * horizon


class MessagePool:
    """Owns the table of messages, and hands out its rows. A row is used again once no holder refers to it."""

    def __init__(self, horizon: int) -> None:
        self.messages = MessageTable(
            blank(Header, 0),
            np.zeros((0, 2, horizon + 1, 3)),
            np.zeros((0, 2, horizon + 1, 3, 3)),
            np.zeros((0, 0), np.int32),
            blank(Terms, 0, 0),
            np.zeros((0, 0, COLUMNS)),
        )
        self.holders: list[Callable[[Mask], None]] = []  # each marks its rows; there is an entry for NONE
        self._horizon = horizon
        self._free = np.zeros(0, np.int64)
        self._since_sweep = 0
        self._used = 0  # No row past this many has been written to.

    def reserve(self, count: int) -> Indices:
        """Returns this many free rows. They must be given to a holder before the next call."""
        if len(self._free) < count or self._since_sweep > 2 * count + SWEEP_AFTER:
            self._sweep(count)
        self._since_sweep += count
        rows = self._free[:count]
        self._free = self._free[count:]
        self._used = max(self._used, int(rows.max(initial=NONE)) + 1)
        return rows

    def page_in(self, senders: int, terms: int) -> None:
        """Allocate and touch the rows that this many senders will use, so that no step has to."""
        self._sweep(senders)
        messages = self.messages
        rows = min(TURNS_KEPT * senders + SWEEP_AFTER, len(self.messages.headers))
        page_in(messages.means[:rows], messages.covariances[:rows], messages.addressees[:rows])
        page_in(messages.terms[:rows, :terms], messages.planes[:rows, :1])

    def _sweep(self, count: int) -> None:
        """Find the free rows, and grow the table if there are fewer than ``count``. The lowest are used
        first, so that the rest are never paged in.
        """
        held = np.zeros(len(self.messages.headers) + 1, bool)
        for holder in self.holders:
            holder(held)
        size = len(held) - 1
        self._free = np.flatnonzero(~held[:size])
        self._since_sweep = 0
        if len(self._free) < count:
            larger = 2 * size + 16 * count
            self.messages = MessageTable._make(grown(table[: self._used], larger) for table in self.messages)
            self._free = np.r_[self._free, size:larger]

    def widen(self, terms: int) -> None:
        """Make room for this many terms in a message."""
        messages = self.messages
        size = len(self.messages.headers)
        used = self._used
        if terms > messages.terms.shape[1]:
            self.messages = messages._replace(
                addressees=grown(messages.addressees[:used], size, terms),
                terms=grown(messages.terms[:used], size, terms),
                planes=grown(messages.planes[:used], size, offer_rows(terms, self._horizon)),
            )
