"""A drone's packet as an object, outside the tables."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.planners.base import Message
from dcs_ros.planners.steering.messages.packet import COMPLETE, FAULTS, HEAD, RELEASE, SHAPE, VERSION
from dcs_ros.planners.steering.messages.pool import MessageTable


@dataclass(frozen=True, eq=False)
class SteeringMessage(Message):
    """The packet is the whole message. The other fields repeat its head, for the network to go by."""

    channel = "steering"

    packet: bytes  # see packet.py

    @property
    def complete(self) -> bool:
        return bool(HEAD.unpack_from(self.packet)[1] & COMPLETE)

    @classmethod
    def of(cls, packet: bytes) -> "SteeringMessage":
        """Raises ValueError, in words that follow "sent", if the packet has no head that this release can
        read.
        """
        if len(packet) < HEAD.size or packet[0] != VERSION:
            raise ValueError(FAULTS[RELEASE if packet and packet[0] != VERSION else SHAPE])
        _, _, round_, _, sender, step, *position = HEAD.unpack_from(packet)
        return cls(sender, step, round_, np.array(position), packet)


def read(messages: MessageTable, row: int) -> SteeringMessage:
    """The message in one row of the table."""
    return SteeringMessage.of(messages.packets[row, : messages.headers[row]["length"]].tobytes())
