"""A one-shot timer, in real time or in the flight's."""

from collections.abc import Callable

from dcs_ros.ros.node import SHORTEST_PERIOD, BaseNode

LONGEST_SLEEP = 0.02  # s of real time between looks at a simulator's clock, whose speed may change


class OneShotTimer:
    """Calls ``callback`` once after each ``set``, unless it is cancelled or set again first."""

    def __init__(self, node: BaseNode, callback: Callable[[], None]) -> None:
        self._node = node
        self._clock = node.flight_clock
        self._callback = callback
        self._timer = node.every(1.0, self._fire)
        self._timer.cancel()
        self._armed = False
        self._due: int | None = None  # ns on a simulator's clock

    def set(self, seconds: float) -> None:
        """Count these seconds on the flight's clock."""
        if self._clock.simulated:
            self._sleep_until(max(self._clock.nanoseconds() + round(seconds * 1e9), 1))
        else:
            self.set_in_real_time(seconds)

    def set_in_real_time(self, seconds: float) -> None:
        """Count these seconds on the steady clock, which keeps running while simulated time stands still."""
        self._timer.timer_period_ns = max(round(seconds * 1e9), 1000)
        self._timer.reset()
        self._armed = True
        self._due = None

    def cancel(self) -> None:
        self._timer.cancel()
        self._armed = False

    def _sleep_until(self, due: int) -> None:
        left = (due - self._clock.nanoseconds()) * 1e-9 / self._clock.speed
        if not self._clock.running:
            self._node.get_logger().warning(
                "waiting for /clock to advance, as use_sim_time is set",
                skip_first=True,
                throttle_duration_sec=10,
            )
            left = LONGEST_SLEEP
        self.set_in_real_time(min(max(left, SHORTEST_PERIOD), LONGEST_SLEEP))
        self._due = due

    def _fire(self) -> None:
        if not self._armed:
            return
        if self._due is not None and self._clock.nanoseconds() < self._due:
            self._sleep_until(self._due)
        else:
            self.cancel()
            self._callback()
