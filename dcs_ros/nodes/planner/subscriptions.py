"""The listening half of a radio. The drones of one process share it, so each message is read once."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.arrays import Vector
from dcs_ros.msg import Presence
from dcs_ros.nodes.planner.codecs import Codec
from dcs_ros.nodes.planner.presence import Beacons
from dcs_ros.planners.base import Message, Planner
from dcs_ros.planners.steering.messages.packet import FAULTS, RELEASE
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario

# Subscribe this far beyond the range [m], to be connected in time, and keep on for as far again.
RANGE_MARGIN = 2.5
DISCOVERY_TIMEOUT = 3.0  # s within which all of a node's topics are found, once one is

Turn = tuple[int, int]  # step and round
BEFORE_ALL: Turn = (-1, 0)


class Listener(Protocol):
    """What ``PeerSubscriptions`` needs of each drone's radio."""

    position: Vector

    def hear(self, message: Message) -> None: ...
    def refuse(self, sender: int, reason: str) -> None: ...
    def wake(self) -> None: ...


@dataclass(eq=False)
class _Stream:
    """One channel of one drone."""

    sender: int
    codec: Codec
    subscription: PolledSubscription
    found: bool = False  # whether it has been seen to have a publisher
    said: Turn = BEFORE_ALL  # the turn of its latest message
    taken: Turn = BEFORE_ALL  # the latest turn that it has taken, with a message or without
    awaited: bool = False
    unreadable_since: float = (
        math.inf
    )  # s on the steady clock, since it has had only an older release's topic
    named: bool = False  # whether that has been said


class PeerSubscriptions:
    """Subscribes to the drones in range of any listener, and decodes each message once for all of them."""

    def __init__(self, node: BaseNode, scenario: Scenario, planner: Planner, lockstep: bool) -> None:
        self._node = node
        self._scenario = scenario
        self._rounds = planner.rounds
        self._codecs = [Codec(channel, scenario) for channel in planner.channels]
        self._range = scenario.network.range or np.inf
        # In real time a resent message would come too late, and a node that fell behind must not queue them.
        fresh = QoSProfile(depth=min(self._rounds + 1, 3), reliability=ReliabilityPolicy.BEST_EFFORT)
        self._qos = topics.turns(self._rounds) if lockstep else fresh
        self.lockstep = lockstep
        self._polled = BEFORE_ALL
        self._message_read = False
        self._listeners: dict[int, Listener] = {}
        self._streams: dict[int, list[_Stream]] = {}
        self.beacons = Beacons(node, len(scenario.drones), self._range + 3 * RANGE_MARGIN)

    @property
    def size(self) -> int:
        return len(self._listeners)

    def connect(self, index: int, listener: Listener) -> None:
        self._listeners[index] = listener
        self.beacons.move_to(each.position for each in self._listeners.values())
        for other, start in enumerate(self._scenario.starts):
            if other != index and math.dist(start, listener.position) <= self._range + RANGE_MARGIN:
                for stream in self._subscribe(other):
                    stream.awaited = True

    def poll(self, turn: Turn) -> None:
        """Pass every waiting message to the listeners.

        In lockstep, one poll for each ``turn`` serves them all.
        """
        if self.lockstep and turn == self._polled:
            return
        self._polled = turn
        self.beacons.move_to(listener.position for listener in self._listeners.values())
        for presence in self.beacons.take():
            self._on_presence(presence)
        for stream in self._all():
            self._read(stream)

    def all_taken(self, turn: Turn) -> bool:
        """Whether every awaited drone has taken ``turn``.

        If not, the listeners are woken by its next message.
        """
        for stream in self._behind(turn):
            self._read(stream)
            if stream.taken < turn:
                stream.subscription.wait(self.wake)
                return False
        return True

    def wake(self) -> None:
        """Let the listeners take their turns, until none of them reads anything new.

        One listener may read the message that another awaits, and then no callback would come for it.
        """
        self._message_read = True
        while self._message_read:
            self._message_read = False
            for listener in self._listeners.values():
                listener.wake()

    def stop_waiting(self, turn: Turn) -> None:
        """Wait no more for those who have not taken ``turn``, until they are heard again."""
        for stream in self._behind(turn):
            self._read(stream)
            stream.awaited = stream.taken >= turn

    def found(self) -> list[str]:
        """Return the names of the drones whose every channel has a publisher."""
        for stream in self._all():
            stream.found = stream.found or stream.subscription.has_publisher
            if not stream.found:
                self._name_older_release(stream)
        drones = self._scenario.drones
        return [drones[i].name for i, streams in self._streams.items() if all(each.found for each in streams)]

    def _all(self) -> list[_Stream]:
        return [stream for streams in self._streams.values() for stream in streams]

    def _behind(self, turn: Turn) -> list[_Stream]:
        behind = (stream for stream in self._all() if stream.awaited and stream.taken < turn)
        return [stream for stream in behind if not stream.codec.occasional]

    def _subscribe(self, other: int) -> Sequence[_Stream]:
        if other not in self._streams:
            drone = self._node.in_team(self._scenario.drones[other].name)
            self._streams[other] = [
                _Stream(
                    other,
                    codec,
                    PolledSubscription(
                        self._node, codec.kind, f"{drone}/{codec.topic}", self._qos, codec.packed
                    ),
                )
                for codec in self._codecs
            ]
        return self._streams[other]

    def _on_presence(self, presence: Presence) -> None:
        other = self._scenario.indices.get(presence.name)
        position = presence.position.tolist()
        places = (each.position.tolist() for index, each in self._listeners.items() if index != other)
        distance = min((math.dist(position, place) for place in places), default=math.inf)
        if other is not None and distance <= self._range + RANGE_MARGIN:
            self._subscribe(other)
        elif other in self._streams and distance > self._range + 2 * RANGE_MARGIN:
            for stream in self._streams.pop(other):
                stream.subscription.close()

    def _read(self, stream: _Stream) -> None:
        for encoded, _ in stream.subscription.waiting():
            self._on_wire(stream, encoded)

    def _on_wire(self, stream: _Stream, encoded: Any) -> None:
        self._message_read = True
        try:
            message = stream.codec.decode(encoded, stream.sender)
        except ValueError as error:
            self._refuse(stream.sender, str(error))
            return
        turn = message.step, message.round
        if self.lockstep and turn == stream.said:  # A drone with nothing to say repeats itself, to pass.
            step, round_ = stream.taken
            last = round_ >= self._rounds
            stream.taken = (step + self._scenario.planner.replan_every, 0) if last else (step, round_ + 1)
            return
        stream.said = stream.taken = turn
        stream.awaited = True
        for index, listener in self._listeners.items():
            if index != stream.sender:
                listener.hear(message)

    def _refuse(self, sender: int, reason: str) -> None:
        for index, listener in self._listeners.items():
            if index != sender:
                listener.refuse(sender, reason)

    def _name_older_release(self, stream: _Stream) -> None:
        """Say so, once, if a drone publishes only the plain topic, by which the first release negotiated."""
        name = self._scenario.drones[stream.sender].name
        plain = getattr(stream.codec.module, "PLAIN_TOPIC", None)
        if plain and self._node.count_publishers(f"{self._node.in_team(name)}/{plain}"):
            stream.unreadable_since = min(stream.unreadable_since, time.monotonic())
            if not stream.named and time.monotonic() - stream.unreadable_since > DISCOVERY_TIMEOUT:
                stream.named = True
                self._refuse(stream.sender, FAULTS[RELEASE])
                self._node.get_logger().error(
                    f"{name} runs an older release of dcs_ros, which this one cannot read. Upgrade it."
                )
