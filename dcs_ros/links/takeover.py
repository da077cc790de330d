"""Hears another node command our vehicle, which on ROS is how a safety pilot takes over.

Only messages count, as a joystick's node advertises its topics long before it uses them.
"""

import math
from collections import deque
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.ros import topics
from dcs_ros.ros.node import LeanNode
from dcs_ros.ros.polled import Mailbox

STREAM = 0.5  # s between two messages. To give way to a stray one would leave the vehicle with nobody.
_RECENT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


class Rivals:
    def __init__(self, node: LeanNode) -> None:
        self._node = node
        self._mailboxes: dict[str, Mailbox] = {}
        self._ours: deque[int] = deque(maxlen=4 * _RECENT.depth)
        self._topic, self._heard = "", (-math.inf, -math.inf)  # when the last two came

    def listen(self, kind: Any, topic: str) -> None:
        self._mailboxes[topic] = Mailbox(self._node, kind, topic, _RECENT)

    def disregard(self, message: Any) -> None:
        """It is ours, and is known again by its stamp."""
        self._ours.append(topics.from_stamp(message.header.stamp))

    def news(self, now: float) -> str:
        """Who else is commanding it now, or else nothing."""
        for topic, mailbox in self._mailboxes.items():
            for message, came in mailbox.take(now):
                if not (hasattr(message, "header") and topics.from_stamp(message.header.stamp) in self._ours):
                    self._topic, self._heard = topic, (self._heard[1], came)
        return f"another node is commanding it on {self._topic}" if self._heard[0] > now - STREAM else ""
