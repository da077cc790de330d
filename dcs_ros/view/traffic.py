"""Counts what the drones send."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dcs_ros.planners.base import Message
from dcs_ros.sim.flight import Simulation


def payload(value: Any) -> int:
    """The bytes of the numbers in a message, at 8 each. A part that two of its fields share counts once."""
    if is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
        distinct = {id(part) if is_dataclass(part) else -place: part for place, part in enumerate(parts)}
        return sum(map(payload, distinct.values()))
    if isinstance(value, Mapping):
        return sum(map(payload, value.items()))
    if isinstance(value, tuple | list):
        return sum(map(payload, value))
    return 0 if value is None else 8 * int(np.size(value))


class MeteredSimulation(Simulation):
    """A broadcast counts once, however many hear it."""

    bytes_sent = 0

    def broadcast(self, sent: Sequence[Sequence[Message]]) -> None:
        self.bytes_sent += sum(payload(message) for messages in sent for message in messages)
        super().broadcast(sent)
