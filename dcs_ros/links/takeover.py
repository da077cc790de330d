"""Hears another node command our vehicle, which on ROS is how a safety pilot takes over.

Only messages count, as a joystick's node advertises its topics long before it uses them.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription

# Two messages within this time [s] are a take-over. Giving way to a single stray one would leave the vehicle
# with nobody in command.
MAX_MESSAGE_GAP = 0.5
_RECENT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class TakeoverDetector:
    """Watches a vehicle's command topics for a stream of messages that are not ours."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._subscriptions: dict[str, tuple[PolledSubscription, Callable[[Any], bool]]] = {}
        self._ours: deque[int] = deque(maxlen=4 * _RECENT.depth)
        self._topic = ""
        self._heard = (-math.inf, -math.inf)  # when the last two came

    def listen(self, kind: Any, topic: str, is_foreign: Callable[[Any], bool] | None = None) -> None:
        """Watch a topic. By default, a message is another node's unless ``disregard`` has had its stamp."""
        subscription = PolledSubscription(self._node, kind, topic, _RECENT)
        self._subscriptions[topic] = subscription, is_foreign or self._has_foreign_stamp

    def disregard(self, message: Any) -> None:
        """Record the stamp of a message that we send, so as to know it when it comes back."""
        self._ours.append(topics.from_stamp(message.header.stamp))

    def poll(self, now: float) -> str:
        """Return a sentence if another node is commanding the vehicle now, or else an empty string."""
        for topic, (subscription, is_foreign) in self._subscriptions.items():
            for message, came in subscription.take(now):
                if is_foreign(message):
                    self._topic = topic
                    self._heard = (self._heard[1], came)
        return (
            f"another node is commanding it on {self._topic}"
            if self._heard[0] > now - MAX_MESSAGE_GAP
            else ""
        )

    def _has_foreign_stamp(self, message: Any) -> bool:
        return not (hasattr(message, "header") and topics.from_stamp(message.header.stamp) in self._ours)
