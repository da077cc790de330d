"""Reads Crazyswarm2's status topic. Call ``load_crazyflie_interfaces`` before importing this.

That topic has the name of the planner's status, and another type. A DDS participant can know a name by one
type only, so this reader has a context, and thus a participant, of its own.
"""

from collections.abc import Iterator
from typing import Any

from crazyflie_interfaces.msg import Status
from rclpy.context import Context

from dcs_ros.links.ros import FEEDBACK
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription


class StatusReader:
    """The subscription to one Crazyflie's status, on behalf of ``node``."""

    def __init__(self, node: BaseNode, topic: str) -> None:
        self._node = node
        self.topic = node.resolve_topic_name(topic)
        self._context = Context()
        self._context.init(args=[], domain_id=node.context.get_domain_id(), initialize_logging=False)
        self._own_node = BaseNode("crazyflie_status", node.get_namespace(), self._context)
        self._own_node.flight_clock = node.flight_clock
        self._subscription = PolledSubscription(self._own_node, Status, self.topic, FEEDBACK)

    @property
    def published(self) -> bool:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        return any(each.topic_type == "crazyflie_interfaces/msg/Status" for each in publishers)

    def take(self, now: float) -> Iterator[tuple[Any, float]]:
        return self._subscription.take(now)

    def close(self) -> None:
        self._own_node.destroy_node()
        self._context.try_shutdown()
