"""Counts what the drones send."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dcs_ros.planners.base import Message
from dcs_ros.planners.steering.messages.message import SteeringMessage
from dcs_ros.sim.flight import Simulation


def payload(value: Any) -> int:
    """The bytes of the numbers in a message, at 8 each. A part that two of its fields share counts once."""
    if isinstance(value, SteeringMessage):
        return len(value.packet)
    if is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
        shared = {id(part) if _is_whole(part) else -place: part for place, part in enumerate(parts)}
        return sum(map(payload, shared.values()))
    if isinstance(value, Mapping):
        return sum(map(payload, value.items()))
    if isinstance(value, tuple | list):
        return sum(map(payload, value))
    if isinstance(value, bytes):
        return len(value)
    return 0 if value is None else 8 * int(np.size(value))


def _is_whole(part: Any) -> bool:
    return is_dataclass(part) or hasattr(part, "_fields")


class MeteredSimulation(Simulation):
    """Simulates a flight and counts the bytes sent. A broadcast counts once, however many hear it."""

    bytes_sent = 0

    def broadcast(self, sent: Sequence[Message]) -> None:
        self.bytes_sent += sum(map(payload, sent))
        super().broadcast(sent)
