"""Reads the topic of a pose that a formation follows."""

import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.links.frames import yaw_of
from dcs_ros.missions.pose_forecast import WINDOW, PoseForecast
from dcs_ros.models.reference import Reference
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.topics import Timeline, from_stamp
from dcs_ros.ros.transforms import Placement, wait_for_frame
from dcs_ros.scenario import Scenario

FIRST_POSE_TIMEOUT = 10.0  # s of real time, for DDS to find the publisher too
_POSES = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)


class FollowedPose:
    """Listens until it is closed. A pose may be in any frame that stands still in the world."""

    def __init__(self, node: BaseNode, scenario: Scenario, topic: str, timeline: Timeline) -> None:
        self._node = node
        self._dt = scenario.dt
        self._topic = topic
        self._timeline = timeline
        self._forecast = PoseForecast(scenario)
        self._frames: dict[str, Placement] = {}
        self._deadline = time.monotonic() + FIRST_POSE_TIMEOUT
        try:
            name = topic if topic.startswith("/") else node.in_team(topic)
            self._poses = PolledSubscription(node, PoseStamped, name, _POSES)
        except (InvalidTopicNameException, ValueError, RuntimeError):
            raise InputError(f'"{topic[:80]}" cannot be a topic of geometry_msgs/PoseStamped.') from None

    def path(self, now: float) -> tuple[Reference, Vector] | None:
        """The pose's path from ``now`` [s of flight] on and its yaws, if there is news of it.

        Raises InputError if a frame is unknown, or if no first pose has come in time.
        """
        clock = self._node.flight_clock.now()
        for message, received in self._poses.take(clock):
            stamped = (from_stamp(message.header.stamp) - self._timeline.start) * 1e-9
            # A pose with no stamp, or with one from another clock, counts from when it came.
            when = stamped if abs(stamped - now) < WINDOW else now - min(clock - received, self._dt)
            frame = self._frame(message.header.frame_id)
            point, turn = message.pose.position, message.pose.orientation
            position = frame.of(np.array([point.x, point.y, point.z]))
            self._forecast.add(when, position, frame.yaw_of(yaw_of(turn.w, turn.x, turn.y, turn.z)))
        path = self._forecast.path(now)
        if path:
            self._deadline = np.inf
        elif time.monotonic() > self._deadline:
            raise InputError(f"no usable pose came on {self._topic} within {FIRST_POSE_TIMEOUT:g} s.")
        return path

    def close(self) -> None:
        self._poses.close()

    def _frame(self, name: str) -> Placement:
        if name not in self._frames:
            self._frames = {name: wait_for_frame(self._node, name)}
        return self._frames[name]
