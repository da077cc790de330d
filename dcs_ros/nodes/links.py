"""A drone's radio: it publishes its own messages, and subscribes to those of the drones near it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.msg import Presence
from dcs_ros.nodes import wire
from dcs_ros.nodes.codecs import Codec, codec_for
from dcs_ros.nodes.lean import LeanNode
from dcs_ros.planners.base import Message, Planner
from dcs_ros.scenario import Scenario
from dcs_ros.sim.radio import Receiver

BEACON_PERIOD = 0.3  # s of mission time
# Subscribe this far beyond the range [m], to be connected in time, and keep on for as far again.
LEAD = 2.5

Turn = tuple[int, int]  # step and round


class Links:
    def __init__(
        self,
        node: LeanNode,
        scenario: Scenario,
        index: int,
        planner: Planner,
        receiver: Receiver,
        lockstep: bool,
        on_message: Callable[[], None],
    ) -> None:
        self._node, self._scenario, self._index, self._planner = node, scenario, index, planner
        self._receiver, self._on_message, self._qos = receiver, on_message, wire.stream(lockstep)
        self._name, self._range = scenario.drones[index].name, scenario.network.range or np.inf
        self._codecs = {channel: codec_for(channel) for channel in planner.channels}
        self._publishers = {
            channel: node.advertise(codec.TYPE, codec.TOPIC, wire.KEPT)
            for channel, codec in self._codecs.items()
        }
        self._subscriptions: dict[int, list[Any]] = {}
        self._latest: dict[tuple[int, str], Turn] = {}  # of each stream that is worth waiting for
        self._arrived: list[Message] = []
        self.position = scenario.starts[index]
        for other, start in enumerate(scenario.starts):
            self._consider(other, math.dist(start, self.position))
        self._latest = {
            (other, codec.TOPIC): (-1, 0) for other in self._subscriptions for codec in self._codecs.values()
        }
        self._beacon = node.advertise(Presence, wire.PRESENCE, wire.RELIABLE)
        if scenario.network.range:
            everyone = QoSProfile(depth=len(scenario.drones), reliability=ReliabilityPolicy.BEST_EFFORT)
            node.subscribe(Presence, wire.PRESENCE, self._on_presence, everyone)

    def send(self, message: Message) -> None:
        encoded = self._codecs[message.channel].encode(message)
        envelope = encoded.envelope
        envelope.sender, envelope.scenario = self._name, self._scenario.fingerprint
        envelope.step, envelope.round, envelope.position[:] = message.step, message.round, message.position
        self._publishers[message.channel].publish(encoded)

    def inbox(self, turn: Turn) -> list[Message]:
        """What the scenario's network delivers by this turn."""
        self._receiver.hear(self._arrived, self.position)
        self._arrived.clear()
        return self._receiver.deliver(*turn)

    def all_heard(self, turn: Turn) -> bool:
        return all(latest >= turn for latest in self._latest.values())

    def stop_waiting(self, turn: Turn) -> None:
        """Wait no more for those who have not sent ``turn``, until they are heard again."""
        self._latest = {stream: latest for stream, latest in self._latest.items() if latest >= turn}

    def announce(self, with_hearing: bool = False) -> None:
        found = [
            self._scenario.drones[other].name
            for other, subscriptions in self._subscriptions.items()
            if with_hearing and all(self._node.count_publishers(each.topic_name) for each in subscriptions)
        ]
        self._beacon.publish(Presence(name=self._name, position=self.position, hearing=found))

    def _on_presence(self, presence: Presence) -> None:
        if (other := self._scenario.indices.get(presence.name)) is not None:
            self._consider(other, math.dist(presence.position, self.position))

    def _consider(self, other: int, distance: float) -> None:
        if other == self._index:
            return
        if other not in self._subscriptions and distance <= self._range + LEAD:
            name = self._scenario.drones[other].name
            self._subscriptions[other] = [
                self._node.subscribe(
                    codec.TYPE, f"/{name}/{codec.TOPIC}", partial(self._on_wire, other, codec), self._qos
                )
                for codec in self._codecs.values()
            ]
        elif other in self._subscriptions and distance > self._range + 2 * LEAD:
            for subscription in self._subscriptions.pop(other):
                self._node.destroy_subscription(subscription)
            self._latest = {stream: latest for stream, latest in self._latest.items() if stream[0] != other}

    def _on_wire(self, sender: int, codec: Codec, encoded: Any) -> None:
        envelope = encoded.envelope
        if envelope.scenario != self._scenario.fingerprint:
            self._planner.reject(sender, "a message from a different scenario")
            return
        try:
            header = sender, envelope.step, envelope.round, np.array(envelope.position)
            self._arrived.append(codec.decode(encoded, header))
        except ValueError:
            self._planner.reject(sender, "a message of the wrong shape")
            return
        if sender in self._subscriptions:
            self._latest[sender, codec.TOPIC] = envelope.step, envelope.round
        self._on_message()
