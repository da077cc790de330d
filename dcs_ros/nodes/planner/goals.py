"""Reads a drone's goal and reference topics. It listens to TF only while an order in another frame waits for
its transform.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from trajectory_msgs.msg import MultiDOFJointTrajectory

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.obstacles import in_space
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Planner
from dcs_ros.ros import references, topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.transforms import POLL_PERIOD, SAME_FRAME, FrameFinder, is_world
from dcs_ros.scenario import Scenario


class GoalReader:
    """Passes each goal and reference to the planner in the world frame, or says why it is refused.

    Its node keeps ``timeline``, ``time`` [s] and ``position`` up to date.
    """

    def __init__(self, node: BaseNode, scenario: Scenario, index: int, planner: Planner) -> None:
        self._node = node
        self._dimension = scenario.dimension
        self._dt = scenario.dt
        self._planner = planner
        self._reference = scenario.drones[index].reference
        self._waiting: tuple[FrameFinder, Any] | None = None  # with the timer that polls it
        self.timeline: topics.Timeline | None = None
        self.time = 0.0
        self.position = scenario.starts[index]
        node.subscribe(PoseStamped, "goal", self._on_goal, topics.RELIABLE)
        node.subscribe(MultiDOFJointTrajectory, references.TOPIC, self._on_reference, topics.NEWEST)

    @property
    def reference_point(self) -> Vector | None:
        """Where the drone's reference is now, if it has one that has not ended."""
        reference = self._reference
        return reference.at(self.time) if reference and reference.covers(self.time) else None

    def _on_goal(self, message: PoseStamped) -> None:
        def take(positions: Matrix) -> None:
            self._planner.set_goal(positions[0])
            self._reference = None

        point = message.pose.position
        self._in_world("goal", message.header.frame_id, np.array([[point.x, point.y, point.z]]), take)

    def _on_reference(self, message: MultiDOFJointTrajectory) -> None:
        def take(positions: Matrix) -> None:
            # The next plan starts a step from now.
            self._reference = Reference(given.times, positions).joined_from(
                self.time, self.position, self._dt
            )
            self._planner.follow(self._reference)

        try:
            given = references.from_message(message, self.timeline, self.time)
        except InputError as error:
            self._refuse("reference", error)
        else:
            self._in_world("reference", message.header.frame_id, given.positions, take)

    def _in_world(self, what: str, frame: str, points: Matrix, take: Callable[[Matrix], None]) -> None:
        """Call ``take`` with the points in the world frame, at once or when TF has given the transform."""

        def attempt() -> None:
            try:
                if not (self._waiting or is_world(self._node, frame)):
                    self._waiting = FrameFinder(self._node, frame), self._node.every(POLL_PERIOD, attempt)
                if placement := self._waiting[0].find_in_time() if self._waiting else SAME_FRAME:
                    self._stop_waiting()
                    take(in_space(placement.of(points)[:, : self._dimension]))
            except InputError as error:
                self._stop_waiting()
                self._refuse(what, error)

        self._stop_waiting()
        attempt()

    def _stop_waiting(self) -> None:
        if self._waiting:
            finder, timer = self._waiting
            self._waiting = None
            finder.close()
            self._node.destroy_timer(timer)

    def _refuse(self, what: str, error: InputError) -> None:
        self._node.get_logger().warning(f"{what} refused: {error}")
