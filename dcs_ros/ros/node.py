"""A node with nothing in its wait set that it does not need.

rclpy rebuilds the wait set in Python after every batch of callbacks, so each entry slows every message.
"""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile

from dcs_ros.ros.clock import FlightClock

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


class BaseNode(Node):
    """The base of every node here. It has a flight clock, and no parameter services or QoS event handlers.

    Those handlers only warn of mismatched QoS, which the profiles in ``topics`` rule out.
    """

    def __init__(self, name: str, namespace: str, context: Any = None, *, steady: bool = True) -> None:
        no_service = [Parameter("start_type_description_service", value=False)]
        super().__init__(
            name,
            context=context,
            namespace=namespace,
            start_parameter_services=False,
            parameter_overrides=no_service,
        )
        self.flight_clock = FlightClock(self.get_clock(), steady=steady)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Make a timer on the steady clock. One on the system's would stand still if that were set back."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def advertise(self, kind: Any, topic: str, qos: QoSProfile) -> Any:
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, qos, event_callbacks=quiet)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile, **options: Any
    ) -> Any:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self.create_subscription(kind, topic, callback, qos, event_callbacks=quiet, **options)
