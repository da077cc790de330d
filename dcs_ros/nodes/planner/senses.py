"""Gives a drone's planner what its sensors report, and tells others what it then knows."""

import time

from std_msgs.msg import Header

from dcs_ros.msg import Obstacles
from dcs_ros.nodes.planner.sensor_topics import SensorTopics
from dcs_ros.planners.base import Planner, Report, State
from dcs_ros.planners.perception.percepts import Sensed
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.obstacles import to_obstacles
from dcs_ros.scenario import Scenario

REPEAT = 1.0  # s of real time after which what a drone knows is sent again, though it has not changed
QUIET = 10.0  # s of real time after a warning of a sensor's fault, in which there is no other like it
_SENSOR_FAULTS = State.BAD_SENSOR_DATA, State.SENSOR_SILENT


class Senses:
    """The part of a drone's node that exists only if its ``sensor`` senses obstacles."""

    def __init__(
        self, node: BaseNode, scenario: Scenario, index: int, planner: Planner, lockstep: bool
    ) -> None:
        self._node = node
        self._planner = planner
        self.topics = SensorTopics(node, scenario, index, lockstep)
        self._publisher = node.advertise(Obstacles, topics.SENSED, topics.RELIABLE)
        self._published: tuple[Sensed | None, float] = None, 0.0
        self._surprise = ""
        self._warned: dict[State, float] = {}

    def take_in(self, timeline: topics.Timeline | None) -> None:
        for percept in self.topics.read(timeline):
            self._planner.sense(percept)

    def tell(self, report: Report, header: Header) -> None:
        """Publish what the drone knows while anyone listens, and warn of a surprise or a sensor's fault."""
        now = time.monotonic()
        sensed = self._planner.sensed()
        last, then = self._published
        if (sensed is not last or now > then + REPEAT) and self._publisher.get_subscription_count():
            self._published = sensed, now
            self._publisher.publish(to_obstacles(sensed, header))
        if report.state is State.SURPRISED and report.detail != self._surprise:
            self._surprise = report.detail
        elif report.state in _SENSOR_FAULTS and now >= self._warned.get(report.state, -QUIET) + QUIET:
            self._warned[report.state] = now
        else:
            return
        self._node.get_logger().warning(f"{report.state.value}: {report.detail}")
