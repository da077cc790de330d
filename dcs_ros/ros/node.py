"""A node with nothing in its wait set that it does not need.

rclpy rebuilds the wait set in Python after every batch of callbacks, so each entry slows every message.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time as RosTime
from rosgraph_msgs.msg import Clock as Tick
from std_msgs.msg import Header

from dcs_ros.errors import InputError
from dcs_ros.ros import WORLD
from dcs_ros.ros.background import BackgroundExecutor, ServiceSet
from dcs_ros.ros.clock import FlightClock
from dcs_ros.ros.outside_clock import OutsideClock
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.topics import from_stamp

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

SHORTEST_PERIOD = 0.001  # s of real time, however fast a simulator runs
_TICKS = QoSProfile(depth=2, reliability=ReliabilityPolicy.BEST_EFFORT)


class BaseNode(Node):
    """The base of every node here. It has a flight clock, and answers for its parameters in another thread.

    It has no QoS event handlers, which only warn of mismatches that the profiles in ``topics`` rule out. Its
    own namespace is ``owner``, a drone's name or "swarm", under the team's ``namespace``, such as "/red".
    """

    def __init__(
        self, name: str, owner: str, context: Any = None, *, namespace: str = "", steady: bool = True
    ) -> None:
        self.team_namespace = namespace
        super().__init__(
            name,
            context=context,
            # A node's own rule comes before the process's, whose __ns names the team.
            cli_args=["--ros-args", "-r", f"__ns:={self.in_team(owner.lstrip('/'))}"],
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        self._parameter_services = list(super().services)
        self._background = BackgroundExecutor(ServiceSet(self._parameter_services), self.context)
        self.flight_clock = FlightClock(steady=steady, outside=self._outside_clock())
        described = ParameterDescriptor(description="The frame of all positions.", read_only=True)
        self.world_frame: str = self.declare_parameter("world_frame", WORLD, described).value

    @property
    def services(self) -> Iterator[Any]:
        """The services for the node's executor to wait on, which the parameters' are not."""
        return iter(self._services[len(self._parameter_services) :])

    def destroy_node(self) -> None:
        self._background.stop()
        super().destroy_node()

    def show(self, name: str, value: Any, description: str) -> None:
        """Declare a read-only parameter that shows something chosen elsewhere, such as in the scenario."""
        described = ParameterDescriptor(description=description, read_only=True)
        self.declare_parameter(name, value, described, ignore_override=True)
        if name in self._parameter_overrides:
            self.get_logger().warning(f"the parameter {name} cannot be set, and stays {value}. {description}")

    def offer_number(self, name: str, value: float, description: str, apply: Callable[[float], None]) -> None:
        """Declare a parameter that can be set in flight.

        ``apply`` is called in the parameters' thread, and refuses a value by raising InputError. It also gets
        a value that the node was started with. ROS types 1 as an integer and 5e-1 as text, so both are read.
        """

        def read(given: Any) -> float:
            try:
                return float(str(given))
            except ValueError:
                raise InputError(f'{name} must be a number, and is "{given}".') from None

        def on_set(parameters: list[Any]) -> Any:
            try:
                for parameter in parameters:
                    if parameter.name == name:
                        apply(read(parameter.value))
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            return SetParametersResult(successful=True)

        described = ParameterDescriptor(description=description, dynamic_typing=True)
        if (given := read(self.declare_parameter(name, value, described).value)) != value:
            apply(given)
        self.add_on_set_parameters_callback(on_set)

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

    def at_least_every(self, seconds: float, callback: Callable[[], None]) -> None:
        """Like ``every``, but keep up with a simulator that runs faster than real time."""

        def keeping_up() -> None:
            period = seconds / max(self.flight_clock.speed, 1.0)
            timer.timer_period_ns = round(1e9 * max(period, SHORTEST_PERIOD))
            callback()

        timer = self.every(seconds, keeping_up if self.flight_clock.simulated else callback)

    def advertise(self, kind: Any, topic: str, qos: QoSProfile) -> Any:
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, qos, event_callbacks=quiet)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile, **options: Any
    ) -> Any:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self.create_subscription(kind, topic, callback, qos, event_callbacks=quiet, **options)

    def _outside_clock(self) -> OutsideClock | None:
        """With ``use_sim_time``, read ``/clock`` on demand in place of rclpy's callback for every tick."""
        described = ParameterDescriptor(
            type=Parameter.Type.BOOL.value, description="Follow a simulator's /clock.", read_only=True
        )
        self.set_descriptor("use_sim_time", described)
        if not self.get_parameter("use_sim_time").value:
            return None
        for subscription in list(self.subscriptions):
            self.destroy_subscription(subscription)
        ros_clock: Any = self.get_clock()
        ticks = PolledSubscription(self, Tick, "/clock", _TICKS)

        def take() -> Iterator[tuple[int, int]]:
            for tick, received in ticks.waiting():
                ros_clock.set_ros_time_override(RosTime.from_msg(tick.clock))
                yield from_stamp(tick.clock), max(time.time_ns() - received, 0) if received else 0

        return OutsideClock(take)
