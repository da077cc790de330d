"""How each channel's messages go on the wire. The module for a channel has the channel's name.

Such a module has a TOPIC in the sender's namespace, a TYPE, ``encode`` and ``decode``. If the TYPE begins
with an Envelope, that is filled in and checked here, and ``decode`` is given its Header. If the module says
PACKED, its topic is for drones alone, and ``decode`` is given the serialised bytes.
"""

from importlib import import_module
from typing import Any

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import Message
from dcs_ros.scenario import Scenario

Header = tuple[int, int, int, Vector]  # a Message's sender, step, round and position
# These channels are silent most of the time. Nobody waits for them in lockstep, and they repeat nothing.
OCCASIONAL = frozenset({"guidance"})


class Codec:
    def __init__(self, channel: str, scenario: Scenario) -> None:
        self.module: Any = import_module(f"{__name__}.{channel}")
        self.topic: str = self.module.TOPIC
        self.kind: Any = self.module.TYPE
        self.occasional = channel in OCCASIONAL
        self.packed: bool = getattr(self.module, "PACKED", False)
        self._scenario = scenario
        self._enveloped = hasattr(self.kind, "envelope")

    def encode(self, message: Message) -> Any:
        wire = self.module.encode(message)
        return self.sealed(wire, message) if self._enveloped else wire

    def sealed(self, wire: Any, message: Message) -> Any:
        """Return ``wire``, with its envelope filled in."""
        envelope = wire.envelope
        envelope.sender = self._scenario.drones[message.sender].name
        envelope.scenario = self._scenario.fingerprint
        envelope.step = message.step
        envelope.round = message.round
        envelope.position[:] = message.position
        return wire

    def decode(self, wire: Any, sender: int) -> Message:
        """Raises ValueError, in words that follow "sent", if the message cannot be used."""
        if not self._enveloped:
            return self.module.decode(wire, sender)
        envelope = wire.envelope
        if envelope.scenario != self._scenario.fingerprint:
            raise ValueError("a message from a different scenario")
        try:
            return self.module.decode(wire, (sender, envelope.step, envelope.round, envelope.position))
        except ValueError:
            raise ValueError("a message of the wrong shape") from None
