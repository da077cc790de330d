"""A drone's radio: it publishes its own messages, and gets the others' as the scenario's network allows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from dcs_ros.arrays import Vector
from dcs_ros.msg import Presence
from dcs_ros.network import Receiver
from dcs_ros.nodes.planner.codecs import Codec
from dcs_ros.nodes.planner.plain_topic import PlainTopic
from dcs_ros.nodes.planner.subscriptions import PeerSubscriptions, Turn
from dcs_ros.planners.base import Message, Planner
from dcs_ros.planners.steering.messages.message import SteeringMessage
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario import Scenario

KEPT_STEPS = 8
BEACON_PERIOD = 0.3  # s of mission time


class Radio:
    """Publishes one drone's messages, and delivers the others' with the scenario's loss, delay and range."""

    def __init__(
        self,
        node: BaseNode,
        scenario: Scenario,
        index: int,
        planner: Planner,
        receiver: Receiver,
        peers: PeerSubscriptions,
        wake: Callable[[], None],
    ) -> None:
        self._name = scenario.drones[index].name
        self._planner = planner
        self._receiver = receiver
        self._peers = peers
        self._wake = wake
        self._codecs = {channel: Codec(channel, scenario) for channel in planner.channels}
        # A publisher that keeps its messages adds a heartbeat to each. No drone wants old ones in real time.
        kept = topics.turns(planner.rounds)
        packed = kept if peers.lockstep else topics.RELIABLE
        self._publishers = {
            channel: node.advertise(codec.kind, codec.topic, packed if codec.packed else kept)
            for channel, codec in self._codecs.items()
        }
        steering = self._codecs.get(SteeringMessage.channel)
        self._plain = PlainTopic(node, scenario, steering) if steering else None
        self._sent: dict[str, Any] = {}  # the latest on each channel
        self._arrived: dict[int, list[Message]] = defaultdict(list)  # by step
        self._places: dict[int, Vector] = {}  # its positions at the last two steps that had turns
        self.position = scenario.starts[index]
        peers.connect(index, self)

    def send(self, messages: Sequence[Message], passing: bool) -> None:
        """Publish the messages.

        With ``passing``, a channel that has none repeats its last, so that nobody waits for it in lockstep.
        """
        for message in messages:
            self._sent[message.channel] = self._codecs[message.channel].encode(message)
        channels = [message.channel for message in messages]
        if passing:
            channels += [
                name for name in self._sent if name not in channels and not self._codecs[name].occasional
            ]
        for channel in channels:
            self._publishers[channel].publish(self._sent[channel])
        for message in messages:
            if self._plain and isinstance(message, SteeringMessage):
                self._plain.publish(message)

    def inbox(self, turn: Turn) -> list[Message]:
        """Return what the scenario's network delivers by this turn.

        Range is judged at the step of sending.
        """
        self._peers.poll(turn)
        self._places = dict([*(self._places | {turn[0]: self.position}).items()][-2:])
        for step, messages in self._arrived.items():
            self._receiver.hear(messages, self._places.get(step, self.position))
        self._arrived.clear()
        return self._receiver.deliver(*turn)

    def announce(self, with_hearing: bool = False) -> None:
        """Publish the drone's position on the presence topic, and if asked, which drones it hears."""
        found = self._peers.found() if with_hearing else []
        self._peers.beacons.publish(Presence(name=self._name, position=self.position, hearing=found))

    def hear(self, message: Message) -> None:
        self._arrived[message.step].append(message)
        if len(self._arrived) > KEPT_STEPS:  # This drone takes no turns, but others in its process do.
            del self._arrived[next(iter(self._arrived))]

    def refuse(self, sender: int, reason: str) -> None:
        self._planner.reject(sender, reason)

    def wake(self) -> None:
        self._wake()
