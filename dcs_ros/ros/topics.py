"""Names, qualities of service and small conversions that the nodes share. docs/ros.md lists the topics."""

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import NDArray
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dcs_ros.arrays import Array

WORLD = "world"
START, PRESENCE, MARKERS = "/swarm/start", "/swarm/presence", "/swarm/markers"

# Publishers are reliable and keep their last messages, so that a subscriber of any kind can connect.
KEPT = QoSProfile(depth=8, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=8)
# Each message supersedes the last, and a node that fell behind would never catch up through a queue.
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def stream(lockstep: bool) -> QoSProfile:
    """For subscribers. In real time a resent message would come too late; in lockstep none may be missed."""
    return KEPT if lockstep else BEST_EFFORT


def turns(rounds: int) -> QoSProfile:
    """For what drones say at each turn. A late subscriber gets more than a whole step of it."""
    return QoSProfile(depth=max(KEPT.depth, 2 * (rounds + 1)), durability=KEPT.durability)


def doubles(values: Array) -> "array.array[float]":
    """Messages take an ``array.array`` whole, whereas they check a list entry by entry."""
    return array.array("d", np.asarray(values, float).tobytes())


def integers(values: NDArray[Any]) -> "array.array[int]":
    return array.array("q", np.asarray(values, np.int64).tobytes())


def to_stamp(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def from_stamp(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


class Timeline:
    """Steps of ``dt``, counted from the start of the mission. Times are in nanoseconds of ROS time."""

    def __init__(self, start: int, dt: float) -> None:
        self.start, self.period = start, round(dt * 1e9)

    def time(self, step: float) -> int:
        return self.start + round(step * self.period)

    def stamp(self, step: int) -> Time:
        return to_stamp(self.time(step))

    def step(self, time: int) -> int:
        return (time - self.start) // self.period
