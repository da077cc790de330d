"""Hears another node command our vehicle, which on ROS is how a safety pilot takes over.

Only messages count, as a joystick's node advertises its topics long before it uses them.
"""

import math
from collections import deque
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription

MAX_MESSAGE_GAP = (
    0.5  # s between two messages. To give way to a stray one would leave the vehicle with nobody.
)
_RECENT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class TakeoverDetector:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._subscriptions: dict[str, PolledSubscription] = {}
        self._ours: deque[int] = deque(maxlen=4 * _RECENT.depth)
        self._topic, self._heard = "", (-math.inf, -math.inf)  # when the last two came

    def listen(self, kind: Any, topic: str) -> None:
        self._subscriptions[topic] = PolledSubscription(self._node, kind, topic, _RECENT)

    def disregard(self, message: Any) -> None:
        """It is ours, and is known again by its stamp."""
        self._ours.append(topics.from_stamp(message.header.stamp))

    def poll(self, now: float) -> str:
        """Who else is commanding it now, or else nothing."""
        for topic, subscription in self._subscriptions.items():
            for message, came in subscription.take(now):
                if not (hasattr(message, "header") and topics.from_stamp(message.header.stamp) in self._ours):
                    self._topic, self._heard = topic, (self._heard[1], came)
        return (
            f"another node is commanding it on {self._topic}"
            if self._heard[0] > now - MAX_MESSAGE_GAP
            else ""
        )
