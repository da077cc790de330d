"""Names, qualities of service and small conversions that the nodes share. docs/ros.md lists the topics."""

import array

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dcs_ros.arrays import Array

# These are relative to the team's namespace: see ``BaseNode.in_team``.
START = "swarm/start"
PRESENCE = "swarm/presence"
MARKERS = "swarm/markers"
# These are relative to a drone's.
SIGHTING = "sighting"
SENSED = "sensed"

# Publishers are reliable and keep their last messages, so that a subscriber of any kind can connect.
KEPT = QoSProfile(depth=8, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=8)
NEWEST = QoSProfile(depth=1)
# Each message supersedes the last, and a node that fell behind would never catch up through a queue.
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def stream(lockstep: bool) -> QoSProfile:
    """Return a subscriber's QoS. In real time a resent message is too late; in lockstep none may be lost."""
    return KEPT if lockstep else BEST_EFFORT


def turns(rounds: int) -> QoSProfile:
    """Return the QoS for the messages of each turn. A late subscriber gets more than a whole step of them."""
    return QoSProfile(depth=max(KEPT.depth, 2 * (rounds + 1)), durability=KEPT.durability)


def doubles(values: Array) -> "array.array[float]":
    """Convert values for a message, which takes an ``array.array`` whole but checks each entry of a list."""
    return array.array("d", np.asarray(values, float).tobytes())


def to_stamp(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def from_stamp(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


class Timeline:
    """Steps of ``dt``, counted from the start of the mission. Times are in nanoseconds of ROS time."""

    def __init__(self, start: int, dt: float) -> None:
        self.start = start
        self.period = round(dt * 1e9)

    def time(self, step: float) -> int:
        return self.start + round(step * self.period)

    def stamp(self, step: float) -> Time:
        return to_stamp(self.time(step))

    def step(self, time: int) -> int:
        return (time - self.start) // self.period
