"""Subscriptions that their owner reads when it is ready, with no callback for each message.

Going round the executor costs several times as much as taking a message, and more than most nodes' work.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile

if TYPE_CHECKING:
    from dcs_ros.ros.node import BaseNode


class _OnDemandGroup(ReentrantCallbackGroup):
    """Keeps a subscription out of the executor's wait set, except while there is someone to ``wake``."""

    wake: Callable[[], None] | None = None

    def can_execute(self, entity: Any) -> bool:
        return self.wake is not None


class PolledSubscription:
    """A subscription whose messages stay in the middleware's queue until they are taken.

    With ``raw`` they are taken as serialised bytes, which is cheaper, most of all when there is none.
    """

    def __init__(self, node: "BaseNode", kind: Any, topic: str, qos: QoSProfile, raw: bool = False) -> None:
        self._node = node
        self._kind = kind
        self._depth = qos.depth
        self._group = _OnDemandGroup()
        self._subscription = node.subscribe(
            kind, topic, self._on_message, qos, callback_group=self._group, raw=raw
        )
        self._delivered: list[Any] = []

    @property
    def publishers(self) -> int:
        return int(self._node.count_publishers(self._subscription.topic_name))

    @property
    def has_publisher(self) -> bool:
        return bool(self.publishers)

    def take(self, now: float) -> Iterator[tuple[Any, float]]:
        """Yield each waiting message and when it came [s], or ``now`` if the middleware does not say."""
        for message, received in self.waiting():
            yield message, min(self._node.flight_clock.received_at(received * 1e-9), now) if received else now

    def messages(self) -> list[Any]:
        return [message for message, _ in self.waiting()]

    def waiting(self) -> Iterator[tuple[Any, int]]:
        """Yield each waiting message and when it came by the system clock [ns], or 0 if that is unknown."""
        while self._delivered:
            yield self._delivered.pop(0), 0
        handle = self._subscription.handle
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(self._kind, self._subscription.raw)
            if taken is None:
                return
            yield taken[0], taken[1].get("received_timestamp", 0)

    def wait(self, wake: Callable[[], None]) -> None:
        """Call ``wake`` once, when the next message comes. It is kept for ``take``."""
        self._group.wake = wake

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _on_message(self, message: Any) -> None:
        self._delivered.append(message)
        wake = self._group.wake
        self._group.wake = None
        if wake:
            wake()
