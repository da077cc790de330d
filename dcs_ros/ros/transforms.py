"""Finds frames in TF's tree. It needs only ``tf2_msgs``, and takes the latest of each transform."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from transforms3d.quaternions import quat2mat

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.topics import from_stamp

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # There is no wheel of it.
    TFMessage = None

LOOKUP_TIMEOUT = 3.0  # s of real time, in which to find TF's publishers and hear from them
POLL_PERIOD = 0.02  # s
_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@dataclass(frozen=True, eq=False)
class Placement:
    """One frame within another. ``stamp`` [ns] is that of the innermost moving transform, or 0."""

    rotation: Matrix
    origin: Vector
    stamp: int = 0

    def of(self, points: Matrix) -> Matrix:
        return np.asarray(points @ self.rotation.T + self.origin)

    def yaw_of(self, yaw: float) -> float:
        x, y, _ = self.rotation @ (np.cos(yaw), np.sin(yaw), 0.0)
        return float(np.arctan2(y, x))

    def within(self, outer: "Placement") -> "Placement":
        return Placement(outer.rotation @ self.rotation, outer.of(self.origin), self.stamp or outer.stamp)

    def inverse(self) -> "Placement":
        return Placement(self.rotation.T, -self.origin @ self.rotation, self.stamp)


SAME_FRAME = Placement(np.eye(3), np.zeros(3))


class FrameFinder:
    """Listens to TF, until it is closed, for where ``frame`` is in the node's world frame."""

    def __init__(self, node: BaseNode, frame: str) -> None:
        self._frame = frame.lstrip("/")
        self._world = node.world_frame
        if TFMessage is None:
            raise InputError(
                f'the frame "{frame}" is not "{self._world}", and TF (tf2_msgs) is not installed.'
            )
        self._moving = PolledSubscription(node, TFMessage, "/tf", _MOVING)
        self._static = PolledSubscription(node, TFMessage, "/tf_static", _STATIC)
        self._links: dict[str, tuple[str, Any, int]] = {}  # by child: its parent, transform and stamp
        self._deadline = time.monotonic() + LOOKUP_TIMEOUT

    @property
    def failure(self) -> str:
        return f'TF has no transform from "{self._frame}" to "{self._world}"'

    def find(self) -> Placement | None:
        for subscription in (self._static, self._moving):
            for message in subscription.messages():
                for each in message.transforms:
                    stamp = from_stamp(each.header.stamp) if subscription is self._moving else 0
                    parent = each.header.frame_id.lstrip("/")
                    self._links[each.child_frame_id.lstrip("/")] = parent, each.transform, stamp
        above_world = self._ancestors(self._world)
        for name, placement in self._ancestors(self._frame).items():
            if name in above_world:
                return placement.within(above_world[name].inverse())
        return None

    def find_in_time(self) -> Placement | None:
        """Like ``find``, but raise InputError once it has been too long."""
        if (placement := self.find()) is None and time.monotonic() > self._deadline:
            raise InputError(f"{self.failure}.")
        return placement

    def close(self) -> None:
        self._moving.close()
        self._static.close()

    def _ancestors(self, frame: str) -> dict[str, Placement]:
        """Return the frame's placement in itself and in each frame above it, the nearest first."""
        found = {frame: SAME_FRAME}
        while frame in self._links and self._links[frame][0] not in found:
            parent, transform, stamp = self._links[frame]
            turn, shift = transform.rotation, transform.translation
            link = Placement(
                quat2mat([turn.w, turn.x, turn.y, turn.z]), np.array([shift.x, shift.y, shift.z]), stamp
            )
            found[parent] = found[frame].within(link)
            frame = parent
        return found


def is_world(node: BaseNode, frame: str) -> bool:
    return frame.lstrip("/") in ("", node.world_frame)


def wait_for_frame(node: BaseNode, frame: str) -> Placement:
    """Return where a frame is in the world, or raise InputError. It blocks, so no drone may call it."""
    if is_world(node, frame):
        return SAME_FRAME
    finder = FrameFinder(node, frame)
    try:
        while (placement := finder.find_in_time()) is None:
            time.sleep(POLL_PERIOD)
    finally:
        finder.close()
    return placement
