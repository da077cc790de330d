"""Messages as rows of tables. A drone that hears one is given its row, and nothing is copied."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Records, grown, page_in, record
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import EXTENT, measure
from dcs_ros.geometry.planes import COLUMNS
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, routine

COMMITTED, ITERATE = 0, 1
SWEEP_AFTER = 100  # rows, beyond two turns' worth
TURNS_KEPT = 5  # about this many messages of each sender are in use at a time
MAX_OFFERS = 32  # full tables of planes in one message; any more wait for the next

HEADER = record(
    sender=int,
    step=int,
    round=int,
    position=(float, 3),
    count=np.int32,  # of its terms
    iterate=np.int8,  # which tube is the wish: WISH, or COMMITTED if it has no other
    complete=bool,  # whether it has terms for every drone that the sender knows, or only those with news
    claim=(int, 3),  # see right_of_way.py
    tube_step=(int, 2),
    **EXTENT,  # of the committed tube. It is not sent, as it follows from the tube
)
# The part of a message that is meant for one neighbour.
TERMS = record(
    held=np.int32,
    latest=np.int32,
    heard=np.int32,  # the step of the latest message from that neighbour
    acknowledged=np.int32,  # the first step of that neighbour's latest plan that the sender has taken note of
    place=(float, 3),  # where the sender takes that neighbour to be; NaN if it has no idea
    first=np.int32,  # the offer's rows in the message's planes, as the sender sees them
    length=np.int32,  # 0 if its body is not in this message
)


class MessageTable(NamedTuple):
    headers: Records
    means: Array
    covariances: Array
    addressees: Records
    terms: Records
    planes: Array


@inlined
def tube_in(messages: MessageTable, row: int, which: int) -> Tube:
    return Tube(
        messages.headers[row].tube_step[which], messages.means[row, which], messages.covariances[row, which]
    )


@routine
def put_tube(messages: MessageTable, row: int, which: int, tube: Tube) -> None:
    """The committed tube goes in first."""
    header = messages.headers[row]
    header.tube_step[which], header.iterate = tube.step, which
    assign(messages.means[row, which], tube.mean)
    assign(messages.covariances[row, which], tube.covariance)
    if which == COMMITTED:
        measure(tube, header)


@inlined
def find(indices: Records, count: int, index: int, guess: int) -> int:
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
    """Owns the tables. A row is used again once no holder refers to it."""

    def __init__(self, horizon: int) -> None:
        self.messages = MessageTable(
            np.zeros(0, HEADER),
            np.zeros((0, 2, horizon + 1, 3)),
            np.zeros((0, 2, horizon + 1, 3, 3)),
            np.zeros((0, 0), np.int32),
            np.zeros((0, 0), TERMS),
            np.zeros((0, 0, COLUMNS)),
        )
        self.holders: list[Callable[[Mask], None]] = []  # each marks its rows; there is an entry for NONE
        self._horizon, self._free, self._since_sweep = horizon, np.zeros(0, np.int64), 0
        self._used = 0  # No row past this many has been written to.

    def reserve(self, count: int) -> Indices:
        """Free rows. They must be given to a holder before the next call."""
        if len(self._free) < count or self._since_sweep > 2 * count + SWEEP_AFTER:
            self._sweep(count)
        self._since_sweep += count
        rows, self._free = self._free[:count], self._free[count:]
        self._used = max(self._used, int(rows.max(initial=NONE)) + 1)
        return rows

    def page_in(self, senders: int, terms: int) -> None:
        """Allocate and touch the rows that this many senders will use, so that no step has to."""
        self._sweep(senders)
        messages, rows = self.messages, min(TURNS_KEPT * senders + SWEEP_AFTER, len(self.messages.headers))
        page_in(messages.means[:rows], messages.covariances[:rows], messages.addressees[:rows])
        page_in(messages.terms[:rows, :terms], messages.planes[:rows, :1])

    def _sweep(self, count: int) -> None:
        """The lowest rows are used first, so that the rest are never paged in."""
        held = np.zeros(len(self.messages.headers) + 1, bool)
        for holder in self.holders:
            holder(held)
        size = len(held) - 1
        self._free, self._since_sweep = np.flatnonzero(~held[:size]), 0
        if len(self._free) < count:
            larger = 2 * size + 16 * count
            self.messages = MessageTable._make(grown(table[: self._used], larger) for table in self.messages)
            self._free = np.r_[self._free, size:larger]

    def widen(self, terms: int) -> None:
        """Make room for this many terms in a message."""
        messages, size, used = self.messages, len(self.messages.headers), self._used
        if terms > messages.terms.shape[1]:
            self.messages = messages._replace(
                addressees=grown(messages.addressees[:used], size, terms),
                terms=grown(messages.terms[:used], size, terms),
                planes=grown(messages.planes[:used], size, offer_rows(terms, self._horizon)),
            )
