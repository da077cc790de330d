"""Publishes a drone's packets again as Negotiation, while anyone listens."""

from dcs_ros.nodes.planner.codecs import Codec, steering
from dcs_ros.planners.steering.messages.message import SteeringMessage
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario import Scenario


class PlainTopic:
    def __init__(self, node: BaseNode, scenario: Scenario, codec: Codec) -> None:
        self._scenario = scenario
        self._codec = codec
        self._publisher = node.advertise(
            steering.PLAIN_TYPE, steering.PLAIN_TOPIC, topics.turns(scenario.planner.rounds)
        )
        self._encoder: steering.PlainEncoder | None = None
        self._last_complete: SteeringMessage | None = None

    def publish(self, message: SteeringMessage) -> None:
        if message.complete:
            self._last_complete = message
        if self._last_complete and self._publisher.get_subscription_count():
            self._encoder = self._encoder or steering.PlainEncoder(self._scenario)
            self._publisher.publish(
                self._codec.sealed(self._encoder.encode(message, self._last_complete), message)
            )
