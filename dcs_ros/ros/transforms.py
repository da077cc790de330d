"""Finds frames in TF's tree. It needs only ``tf2_msgs``."""

import time
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from transforms3d.quaternions import quat2mat

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.reading.text import quoted
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.topics import from_stamp

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # There is no wheel of it.
    TFMessage = None

LOOKUP_TIMEOUT = 3.0  # s of real time, in which to find TF's publishers and hear from them
POLL_PERIOD = 0.02  # s
HISTORY = 256  # transforms that are kept of each frame
LONGEST_GAP = 0.25  # s for which a moving frame is taken to stay where it last was
FURTHEST = 1e7  # m
_NO_PAST: deque[tuple[int, Any]] = deque()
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


class TransformListener:
    """Listens to TF until it is closed, and keeps the recent past of each transform."""

    def __init__(self, node: BaseNode) -> None:
        self._world = node.world_frame
        self._subscriptions = [
            (PolledSubscription(node, TFMessage, topic, qos), qos is _MOVING)
            for topic, qos in ((("/tf_static", _STATIC), ("/tf", _MOVING)) if TFMessage else ())
        ]
        # By child: its parent, and its stamps and transforms in order. A static one has the stamp 0.
        self._links: dict[str, tuple[str, deque[tuple[int, Any]]]] = {}

    def poll(self) -> None:
        for subscription, moving in self._subscriptions:
            for message in subscription.messages():
                for each in message.transforms:
                    stamp = from_stamp(each.header.stamp) if moving else 0
                    parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
                    known, past = self._links.get(child, (None, _NO_PAST))
                    if known != parent or not 0 < past[-1][0] <= stamp:
                        past = deque(maxlen=HISTORY)
                        self._links[child] = parent, past
                    past.append((stamp, each.transform))

    def find(self, frame: str, stamp: int = 0) -> Placement | None:
        """Where ``frame`` was in the world at ``stamp`` [ns], or as near to then as is known; for 0, last."""
        above_world = self._ancestors(self._world, stamp)
        for name, placement in self._ancestors(frame.lstrip("/"), stamp).items():
            if name in above_world:
                return placement.within(above_world[name].inverse())
        return None

    def at(self, frame: str, stamp: int) -> Placement:
        """Like ``find``, but raise ValueError, with a description of the frame, if TF cannot say."""
        with np.errstate(all="ignore"):
            placement = self.find(frame, stamp)
        if not self._subscriptions:
            problem = "and TF (tf2_msgs) is not installed"
        elif placement is None:
            problem = f'which TF does not join to "{self._world}"'
        elif not (np.isfinite(placement.rotation).all() and (np.abs(placement.origin) < FURTHEST).all()):
            problem = "whose transform is NaN or too large"
        elif stamp and placement.stamp and abs(gap := (placement.stamp - stamp) * 1e-9) > LONGEST_GAP:
            problem = f"whose nearest transform is {gap:+.2f} s from its stamp"
        else:
            return placement
        raise ValueError(f"the frame {quoted(frame)}, {problem}")

    def close(self) -> None:
        for subscription, _ in self._subscriptions:
            subscription.close()

    def _ancestors(self, frame: str, stamp: int) -> dict[str, Placement]:
        """Return the frame's placement in itself and in each frame above it, the nearest first."""
        found = {frame: SAME_FRAME}
        while frame in self._links and self._links[frame][0] not in found:
            parent, past = self._links[frame]
            found[parent] = found[frame].within(_link_at(past, stamp))
            frame = parent
        return found


def _link_at(past: deque[tuple[int, Any]], stamp: int) -> Placement:
    """The transform at ``stamp``, between the two that are nearest to it. Outside those it is held."""
    stamp = min(max(stamp, past[0][0]), past[-1][0]) if stamp else past[-1][0]
    place = bisect_left(past, stamp, key=itemgetter(0))
    then, transform = past[place]
    turn, shift = _parts(transform)
    if then > stamp:
        before, transform = past[place - 1]
        earlier_turn, earlier_shift = _parts(transform)
        share = (then - stamp) / (then - before)
        turn += share * (np.copysign(1.0, turn @ earlier_turn) * earlier_turn - turn)
        shift += share * (earlier_shift - shift)
    return Placement(quat2mat(turn), shift, stamp)


def _parts(transform: Any) -> tuple[Vector, Vector]:
    turn, shift = transform.rotation, transform.translation
    return np.array([turn.w, turn.x, turn.y, turn.z], float), np.array([shift.x, shift.y, shift.z], float)


class FrameFinder:
    """Listens to TF, until it is closed, for where ``frame`` last was in the node's world frame."""

    def __init__(self, node: BaseNode, frame: str) -> None:
        self._frame = frame.lstrip("/")
        self._world = node.world_frame
        if TFMessage is None:
            raise InputError(
                f'the frame "{frame}" is not "{self._world}", and TF (tf2_msgs) is not installed.'
            )
        self._listener = TransformListener(node)
        self._deadline = time.monotonic() + LOOKUP_TIMEOUT

    @property
    def failure(self) -> str:
        return f'TF has no transform from "{self._frame}" to "{self._world}"'

    def find(self) -> Placement | None:
        self._listener.poll()
        return self._listener.find(self._frame)

    def find_in_time(self) -> Placement | None:
        """Like ``find``, but raise InputError once it has been too long."""
        if (placement := self.find()) is None and time.monotonic() > self._deadline:
            raise InputError(f"{self.failure}.")
        return placement

    def close(self) -> None:
        self._listener.close()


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
