"""Both ends of a drone's plans, which go in full on ``plan``, and compactly on the topic below it.

In real time the plant and the pilot take the compact form, and the full one is published only while someone
else listens. In lockstep they take the full one, so that the log is the simulator's to the last digit.
"""

import array
import math
import time

from rclpy.qos import QoSProfile

from dcs_ros.msg import CompactPlan, PlannedDistribution
from dcs_ros.planners.base import FlightPlan
from dcs_ros.ros import compact_plan, convert, topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario

LOOK_PERIOD = 0.25  # s between looks for publishers that have no compact form


def _compact_topic(node: BaseNode, topic: str) -> str:
    """The name is taken after remapping, so that whoever remaps the plan moves both forms."""
    return f"{node.resolve_topic_name(topic)}/compact"


class PlanPublisher:
    """Publishes each of a drone's plans once, in the forms that are listened to."""

    def __init__(self, node: BaseNode, scenario: Scenario, lockstep: bool) -> None:
        self._node = node
        self._scenario = scenario
        self._lockstep = lockstep
        self._compact = node.advertise(CompactPlan, _compact_topic(node, "plan"), topics.RELIABLE)
        self._full = node.advertise(PlannedDistribution, "plan", topics.KEPT)
        self._sent_compact: FlightPlan | None = None
        self._sent_full: FlightPlan | None = None

    def publish(self, plan: FlightPlan, timeline: topics.Timeline) -> None:
        if plan is not self._sent_compact and self._compact.get_subscription_count():
            self._sent_compact = plan
            data = compact_plan.encode(plan, self._scenario.dimension)
            self._compact.publish(CompactPlan(data=array.array("B", data)))
        if plan is not self._sent_full and (self._lockstep or self._full.get_subscription_count()):
            self._sent_full = plan
            message = convert.to_distribution(plan, self._scenario.dt)
            message.header = self._node.header(timeline.stamp(plan.step))
            self._full.publish(message)


class PlanSubscriber:
    """Takes a drone's plans. It listens to the full form unless every publisher of it has the compact one."""

    def __init__(
        self, node: BaseNode, scenario: Scenario, index: int, qos: QoSProfile, lockstep: bool = False
    ) -> None:
        self._node = node
        self._drone = scenario.drones[index]
        self._dimension = scenario.dimension
        self._topic = node.in_team(f"{self._drone.name}/plan")
        self._qos = qos
        self._full: PolledSubscription | None = self._subscribe_in_full()
        self._compact: PolledSubscription | None = None
        if not lockstep:
            name = _compact_topic(node, self._topic)
            self._compact = PolledSubscription(node, CompactPlan, name, topics.RELIABLE)
        self._looked_at = -math.inf

    def take(self) -> list[FlightPlan]:
        """Return the usable plans that have come, the oldest first, and warn of the others."""
        plans = []
        for subscription in filter(None, (self._compact, self._full)):
            for message in subscription.messages():
                try:
                    plans.append(self._decode(message))
                except ValueError as error:
                    self._node.get_logger().warning(
                        f"{self._drone.name}'s plan was refused: {error}", throttle_duration_sec=5
                    )
        self.choose_form()
        # Of a plan that came in both forms, the full one is kept.
        return sorted({plan.step: plan for plan in plans}.values(), key=lambda plan: plan.step)

    def choose_form(self) -> None:
        """Subscribe to the full form, or stop, according to who publishes now."""
        if self._compact is None or time.monotonic() < self._looked_at + LOOK_PERIOD:
            return
        self._looked_at = time.monotonic()
        publishers = self._node.count_publishers(self._node.resolve_topic_name(self._topic))
        if not 0 < publishers <= self._compact.publishers:
            self._full = self._full or self._subscribe_in_full()
        elif self._full:
            self._full.close()
            self._full = None

    def _subscribe_in_full(self) -> PolledSubscription:
        return PolledSubscription(self._node, PlannedDistribution, self._topic, self._qos)

    def _decode(self, message: CompactPlan | PlannedDistribution) -> FlightPlan:
        if isinstance(message, CompactPlan):
            return compact_plan.decode(message.data.tobytes(), self._drone.model, self._dimension)
        return convert.from_distribution(message, self._drone.model)
