"""Messages as rows of tables. A drone that hears one is given its row, and nothing is copied."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Integers, Mask, grown, page_in
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import Extent, measure
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import batch_kernel, inlined
from dcs_ros.jit.records import Int32, Point, Table, blank
from dcs_ros.planners.steering.messages.coding import Bytes

COMMITTED, ITERATE = 0, 1
SWEEP_AFTER = 100  # rows, beyond two turns' worth
TURNS_KEPT = 5  # about this many messages of each sender are in use at a time


class Header(Extent):
    """What was read from a message, apart from its tubes. The extent is that of its flown plan."""

    sender: int
    step: int
    round_: int
    position: Point
    complete: bool  # whether it has the flown plan and terms for all, or only terms for those with news
    has_iterate: bool
    asks: bool  # whether the sender wants to know where the others take its silent neighbours to be
    plan_step: int
    rounding: float  # m on each axis, by which the flown plan's true mean may differ from the one read
    count: Int32  # of its terms
    # Places in its packet, in bytes.
    terms: Int32
    places: Int32  # NONE if it has none
    offers: Int32
    length: Int32


class MessageTable(NamedTuple):
    """A row for each of M messages."""

    packets: Bytes  # (M, B) as they were sent
    headers: Table[Header]  # (M,)
    means: Array  # (M, 2, T+1, 3) of the flown plan, and of the iterate
    covariances: Array  # (M, T+1, 3, 3) of the flown plan


@inlined
def plan_in(messages: MessageTable, row: int) -> Tube:
    """The tube of the flown plan in a complete message."""
    return Tube(messages.headers[row].plan_step, messages.means[row, COMMITTED], messages.covariances[row])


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
    """Fill in the extents of guesses, which come from no packet."""
    for row in rows:
        measure(plan_in(messages, row), messages.headers[row])


class MessagePool:
    """Owns the table of messages, and hands out its rows. A row is used again once no holder refers to it."""

    def __init__(self, horizon: int) -> None:
        self.messages = MessageTable(
            packets=np.zeros((0, 0), np.uint8),
            headers=blank(Header, 0),
            means=np.zeros((0, 2, horizon + 1, 3)),
            covariances=np.zeros((0, horizon + 1, 3, 3)),
        )
        self.holders: list[Callable[[Mask], None]] = []  # each marks its rows; there is an entry for NONE
        self._free = np.zeros(0, np.int64)
        self._since_sweep = 0
        self._used = 0  # No row past this many has been written to.

    def reserve(self, count: int) -> Indices:
        """Returns this many free rows, in order. They must be given to a holder before the next call."""
        if len(self._free) < count or self._since_sweep > 2 * count + SWEEP_AFTER:
            self._sweep(count)
        self._since_sweep += count
        rows = self._free[:count]
        self._free = self._free[count:]
        self._used = max(self._used, int(rows[-1]) + 1 if count else 0)
        return rows

    def page_in(self, senders: int) -> None:
        """Allocate and touch the rows that this many senders will use, so that no step has to."""
        self._sweep(senders)
        messages = self.messages
        rows = min(TURNS_KEPT * senders + SWEEP_AFTER, len(self.messages.headers))
        page_in(messages.means[:rows], messages.covariances[:rows], messages.packets[:rows, :1])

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

    def widen(self, length: int) -> None:
        """Make room for packets of this ``length``."""
        packets = self.messages.packets
        if length > packets.shape[1]:
            self.messages = self.messages._replace(packets=grown(packets[: self._used], len(packets), length))
