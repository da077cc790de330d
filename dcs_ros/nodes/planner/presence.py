"""The beacons by which drones with a limited range find their neighbours.

A small team shares one topic. In a large one, each square of the ground has its own, so that the beacons
that a drone hears depend on the density of the team, and not on its size.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.arrays import Vector
from dcs_ros.msg import Presence
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription

LARGE_TEAM = 200  # drones, beyond which the ground is divided

Square = tuple[int, int]


class Beacons:
    """Sends the beacons of one process's drones, and hears at least those within ``reach`` [m] of them."""

    def __init__(self, node: BaseNode, drones: int, reach: float) -> None:
        self._node = node
        self._reach = reach
        self._topic = node.in_team(topics.PRESENCE)
        self._qos = QoSProfile(depth=drones, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._divided = drones > LARGE_TEAM and reach < math.inf
        # Drones that share a process may all announce themselves at once.
        self._sending = QoSProfile(depth=max(drones, topics.RELIABLE.depth))
        self._publisher = node.advertise(Presence, self._topic, self._sending)
        shared = reach < math.inf and not self._divided
        self._everyone = [PolledSubscription(node, Presence, self._topic, self._qos)] if shared else []
        self._squares: dict[Square, tuple[Any, PolledSubscription]] = {}  # with a publisher for each

    def publish(self, beacon: Presence) -> None:
        if not self._divided or self._publisher.get_subscription_count():
            self._publisher.publish(beacon)
        for square in self._around(beacon.position, 0.0) if self._divided else ():
            self._join(square)
            self._squares[square][0].publish(beacon)

    def take(self) -> list[Presence]:
        subscriptions = self._everyone + [subscription for _, subscription in self._squares.values()]
        return [beacon for subscription in subscriptions for beacon in subscription.messages()]

    def move_to(self, positions: Iterable[Vector]) -> None:
        """Keep to the squares in reach. So a square's topic is connected well before a drone enters it."""
        if not self._divided:
            return
        near = {square for position in positions for square in self._around(position, self._reach)}
        for square in near:
            self._join(square)
        for square in self._squares.keys() - near:
            publisher, subscription = self._squares.pop(square)
            self._node.destroy_publisher(publisher)
            subscription.close()

    def _around(self, position: Vector, distance: float) -> set[Square]:
        """Return the squares within ``distance`` [m] along each axis, or none if the position is unknown."""
        x, y = position[:2].tolist()
        if not math.isfinite(x + y):
            return set()
        side = 2 * self._reach
        ends = (-distance, 0.0, distance)
        return {
            (math.floor((x + dx) / side), math.floor((y + dy) / side))
            for dx, dy in itertools.product(ends, ends)
        }

    def _join(self, square: Square) -> None:
        if square not in self._squares:
            topic = self._topic + "/x{}_y{}".format(*square).replace("-", "m")
            self._squares[square] = (
                self._node.advertise(Presence, topic, self._sending),
                PolledSubscription(self._node, Presence, topic, self._qos),
            )
