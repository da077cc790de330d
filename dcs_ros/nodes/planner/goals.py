"""Reads a drone's goal topic. It listens to TF only while a goal in another frame waits for its transform."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.transforms import POLL_PERIOD, FrameFinder, is_world


class GoalReader:
    """Passes each goal to ``take`` in the world frame. If that raises InputError, it is refused."""

    def __init__(self, node: BaseNode, take: Callable[[Vector], None]) -> None:
        self._node = node
        self._take = take
        self._waiting: tuple[FrameFinder, Any] | None = None  # with the timer that polls it
        node.create_subscription(PoseStamped, "goal", self._on_goal, topics.RELIABLE)

    def _on_goal(self, message: PoseStamped) -> None:
        self._stop_waiting()
        point = message.pose.position
        position = np.array([point.x, point.y, point.z])
        try:
            if is_world(self._node, message.header.frame_id):
                self._take(position)
            else:
                finder = FrameFinder(self._node, message.header.frame_id)
                self._waiting = finder, self._node.every(POLL_PERIOD, lambda: self._poll(finder, position))
        except InputError as error:
            self._refuse(error)

    def _poll(self, finder: FrameFinder, position: Vector) -> None:
        try:
            if placement := finder.find_in_time():
                self._stop_waiting()
                self._take(placement.of(position))
        except InputError as error:
            self._stop_waiting()
            self._refuse(error)

    def _stop_waiting(self) -> None:
        if self._waiting:
            finder, timer = self._waiting
            self._waiting = None
            finder.close()
            self._node.destroy_timer(timer)

    def _refuse(self, error: InputError) -> None:
        self._node.get_logger().warning(f"goal refused: {error}")
