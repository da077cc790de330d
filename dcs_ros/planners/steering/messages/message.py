"""What drones tell each other, outside the tables. msg/Negotiation.msg has the same parts."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dcs_ros.arrays import Indices
from dcs_ros.planners.base import Message
from dcs_ros.planners.steering.messages.packets import FAULTS, HEAD, PARTS, pack, packed_size, unpack
from dcs_ros.planners.steering.messages.pool import MessagePool, MessageTable

_HEAD, _ENVELOPE = struct.Struct(f"{HEAD}q"), struct.Struct("4q")


@dataclass(frozen=True, eq=False)
class SteeringMessage(Message):
    """A message whose parts are in one block of bytes, which kernels check and read far faster than Python
    could.
    """

    channel = "steering"

    packet: bytes  # see packets.py

    def parts(self) -> tuple[tuple[int, int], bool, list[bytes]]:
        """The arguments from which ``packet_of`` made the packet."""
        first, second, partial, *lengths = _HEAD.unpack_from(self.packet)
        ends = accumulate((8 * length for length in lengths), initial=_HEAD.size)
        return (first, second), bool(partial), [self.packet[start:end] for start, end in pairwise(ends)]


def packet_of(tube_steps: tuple[int, int], partial: bool, parts: Sequence[Any]) -> bytes:
    """Join a packet. ``parts`` has a flat array of 8-byte numbers for each of PARTS."""
    assert len(parts) == len(PARTS)
    return b"".join((_HEAD.pack(*tube_steps, partial, *map(len, parts)), *parts))


def read(messages: MessageTable, row: int) -> SteeringMessage:
    """The message in one row of the table, as an object."""
    header = messages.headers[row]
    words = np.empty(packed_size(messages), np.int64)
    size = pack(messages, row, words, words.view(float))
    sent = int(header["sender"]), int(header["step"]), int(header["round_"])
    return SteeringMessage(*sent, header["position"].copy(), words[:size].tobytes())


def write(
    pool: MessagePool, rows: Indices, received: Sequence[SteeringMessage], receiver: int, drones: int
) -> dict[int, str]:
    """Put each message in its row, with only the planes that are for ``receiver``.

    Returns why each that cannot be used cannot, by its place in ``received``.
    """
    blocks = [
        block
        for each in received
        for block in (
            _ENVELOPE.pack(each.sender, each.step, each.round, len(each.packet) // 8),
            each.position.tobytes(),
            each.packet,
        )
    ]
    words = np.frombuffer(b"".join(blocks), np.int64)
    faults = np.zeros(len(rows), np.int64)
    while terms := unpack(pool.messages, rows, words, words.view(float), receiver, drones, faults):
        pool.widen(min(2 * terms, drones - 1))
    return {place: FAULTS[faults[place]] for place in faults.nonzero()[0].tolist()}
