"""References as ``trajectory_msgs/MultiDOFJointTrajectory``, which other planners and tools publish too."""

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Transform
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from dcs_ros.errors import InputError
from dcs_ros.models.reference import Reference, check_timed
from dcs_ros.ros.topics import Timeline, from_stamp

TOPIC = "reference"
MAX_POINTS = 10_000  # rclpy makes several Python objects of each
FURTHEST_STAMP = 3600.0  # s from now. Any further, it must be from another clock


def to_message(reference: Reference, timeline: Timeline, frame: str) -> MultiDOFJointTrajectory:
    first = float(reference.times[0])
    stamp = timeline.stamp(first * 1e9 / timeline.period)
    message = MultiDOFJointTrajectory(header=Header(stamp=stamp, frame_id=frame))
    for time, position in zip(reference.times.tolist(), reference.positions.tolist(), strict=True):
        seconds, nanoseconds = divmod(round((time - first) * 1e9), 10**9)
        transform = Transform()
        transform.translation.x, transform.translation.y, transform.translation.z = position
        later = Duration(sec=seconds, nanosec=nanoseconds)
        message.points.append(MultiDOFJointTrajectoryPoint(transforms=[transform], time_from_start=later))
    return message


def from_message(message: MultiDOFJointTrajectory, timeline: Timeline | None, now: float) -> Reference:
    """Read the positions, in the message's frame, and the times [s] since the flight began.

    They count from the stamp. With none, or before the flight has begun, they count from ``now``.
    """
    check_size(len(message.points))
    for number, point in enumerate(message.points):
        if len(point.transforms) != 1:
            raise InputError(f"point {number} has {len(point.transforms)} transforms. Give one in each.")
    stamp = from_stamp(message.header.stamp)
    begins = (stamp - timeline.start) * 1e-9 if stamp and timeline else now
    times = np.array([from_stamp(point.time_from_start) * 1e-9 for point in message.points])
    places = (point.transforms[0].translation for point in message.points)
    positions = np.array([(place.x, place.y, place.z) for place in places])
    check_timed(times, positions)
    if abs(begins - now) > FURTHEST_STAMP:
        raise InputError(
            f"its stamp is {begins - now:+.0f} s from the flight's clock. Use that clock, or no stamp."
        )
    return Reference(begins + times, positions)


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"a reference in flight may have {MAX_POINTS:,} points, and this has {points:,}.")
