"""A node with nothing in its wait set that it does not need.

rclpy rebuilds the wait set in Python after every batch of callbacks, so each entry slows every message.
"""

from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_msgs.msg import Header

from dcs_ros.ros import WORLD
from dcs_ros.ros.clock import FlightClock

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


class BaseNode(Node):
    """The base of every node here. It has a flight clock, and no parameter services or QoS event handlers.

    Those handlers only warn of mismatched QoS, which the profiles in ``topics`` rule out. The node's own
    namespace is ``owner``, a drone's name or "swarm", under the team's ``namespace``, such as "/red".
    """

    def __init__(
        self, name: str, owner: str, context: Any = None, *, namespace: str = "", steady: bool = True
    ) -> None:
        self.team_namespace = namespace
        no_service = [Parameter("start_type_description_service", value=False)]
        super().__init__(
            name,
            context=context,
            # A node's own rule comes before the process's, whose __ns names the team.
            cli_args=["--ros-args", "-r", f"__ns:={self.in_team(owner.lstrip('/'))}"],
            start_parameter_services=False,
            parameter_overrides=no_service,
        )
        self.flight_clock = FlightClock(self.get_clock(), steady=steady)
        described = ParameterDescriptor(description="The frame of all positions.", read_only=True)
        self.world_frame: str = self.declare_parameter("world_frame", WORLD, described).value

    def in_team(self, name: str) -> str:
        """Return the full name of a topic or service that is given relative to the team's namespace."""
        return f"{self.team_namespace}/{name}"

    def qualified(self, drone: str) -> str:
        """Return a drone's name among all teams, such as red/cf1. Its frame and its driver go by that."""
        return self.in_team(drone).lstrip("/")

    def header(self, stamp: Time) -> Header:
        return Header(stamp=stamp, frame_id=self.world_frame)

    def has_publisher(self, topic: str) -> bool:
        return bool(self.count_publishers(self.resolve_topic_name(topic)))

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
