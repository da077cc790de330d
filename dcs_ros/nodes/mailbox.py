"""Subscriptions that are read when their owner is ready, and wake nobody.

A pilot and the monitor run at a fixed rate. Waking for each message would cost more than their work.
"""

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile


class _Unattended(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


def seconds_now(node: Node) -> float:
    return float(node.get_clock().now().nanoseconds * 1e-9)


class Mailbox:
    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile) -> None:
        self._kind, self._depth = kind, qos.depth
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=_Unattended()
        )

    def take(self, now: float) -> Iterator[tuple[Any, float]]:
        """Each waiting message and when it came, or ``now`` with a middleware that does not say."""
        handle = self._subscription.handle
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(self._kind, False)
            if taken is None:
                return
            yield taken[0], min(taken[1].get("received_timestamp", 0) * 1e-9 or now, now)
