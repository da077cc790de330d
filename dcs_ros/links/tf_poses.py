"""A vehicle's poses from TF, as a simulator or a motion-capture bridge may publish them."""

from collections.abc import Iterator

from geometry_msgs.msg import PoseStamped
from transforms3d.quaternions import mat2quat

from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.topics import to_stamp
from dcs_ros.ros.transforms import FrameFinder


class TfPoses:
    """Reads like a subscription to poses. There is a new one whenever the frame's own transform is new."""

    def __init__(self, node: BaseNode, frame: str) -> None:
        self._node = node
        self._finder = FrameFinder(node, frame)
        self._stamp = 0
        self.failure = self._finder.failure

    def take(self, now: float) -> Iterator[tuple[PoseStamped, float]]:
        placement = self._finder.find()
        if placement and placement.stamp not in (0, self._stamp):
            self._stamp = placement.stamp
            message = PoseStamped(header=self._node.header(to_stamp(placement.stamp)))
            point = message.pose.position
            turn = message.pose.orientation
            point.x, point.y, point.z = placement.origin.tolist()
            turn.w, turn.x, turn.y, turn.z = mat2quat(placement.rotation).tolist()
            yield message, now
