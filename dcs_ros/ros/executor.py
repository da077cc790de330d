"""An executor for the planners, which wake several times a step to do a fraction of a millisecond's work.

rclpy's own makes a wait set for each wait and a task for each callback, and wakes itself again after each.
"""

from contextlib import suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.task import Task

LONGEST_WAIT = 250_000_000  # ns; Python handles a signal only between waits


class DirectExecutor(SingleThreadedExecutor):
    """Keeps its wait set, and calls plain callbacks at once. It serves no services, clients or actions."""

    def __init__(self) -> None:
        super().__init__()
        self._wait_set: Any = None
        self._sizes = (0, 0, 0)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Wait, and run every callback that is then ready. Messages go before timers."""
        nodes = self.get_nodes()
        subscriptions = [
            each for node in nodes for each in node.subscriptions if each.callback_group.can_execute(each)
        ]
        timers = [each for node in nodes for each in node.timers]
        events = [each for node in nodes for each in node.waitables]
        wait_set = self._empty_wait_set(len(subscriptions), len(timers), len(events))
        wait_set.add_guard_condition(self._guard.handle)
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for event in events:
            event.add_to_wait_set(wait_set)
        wait_set.wait(LONGEST_WAIT if timeout_sec is None else round(timeout_sec * 1e9))

        with_message = [each for i, each in enumerate(subscriptions) if wait_set.is_ready("subscription", i)]
        due = [each for i, each in enumerate(timers) if wait_set.is_ready("timer", i)]
        for event in events:
            if event.is_ready(wait_set):
                Task(event.execute, (event.take_data(),))()
        for subscription in with_message:
            if taken := _take(subscription):
                subscription.callback(taken[0])
        for timer in due:
            if _restart(timer):
                timer.callback()

    def _empty_wait_set(self, subscriptions: int, timers: int, events: int) -> Any:
        if self._wait_set is None or self._sizes != (subscriptions, timers, events):
            self._sizes = subscriptions, timers, events
            self._wait_set = rclpy_implementation.WaitSet(
                subscriptions, 1, timers, 0, 0, events, self.context.handle
            )
        self._wait_set.clear_entities()
        return self._wait_set


def _take(subscription: Any) -> Any:
    """Return a message and its details, or None if an earlier callback took it or ended the subscription."""
    with suppress(InvalidHandle), subscription.handle:
        return subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return None


def _restart(timer: Any) -> bool:
    """Begin a timer's next period. Returns False if an earlier callback reset, cancelled or destroyed it."""
    with suppress(InvalidHandle), timer.handle:
        if timer.handle.is_timer_ready():
            timer.handle.call_timer()
            return True
    return False
