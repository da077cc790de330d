"""A one-shot timer on the steady clock, which keeps running while simulated time stands still."""

from collections.abc import Callable

from dcs_ros.ros.node import BaseNode


class OneShotTimer:
    """Calls ``callback`` once after each ``set``, unless it is cancelled or set again first."""

    def __init__(self, node: BaseNode, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._timer = node.every(1.0, self._fire)
        self._timer.cancel()
        self._armed = False

    def set(self, seconds: float) -> None:
        self._timer.timer_period_ns = max(round(seconds * 1e9), 1000)
        self._timer.reset()
        self._armed = True

    def cancel(self) -> None:
        self._timer.cancel()
        self._armed = False

    def _fire(self) -> None:
        if self._armed:
            self.cancel()
            self._callback()
