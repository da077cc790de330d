"""Reads each drone's odometry and commands from a ROS 2 bag, without ROS."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from dcs_ros.calibration.log import NOT_IN_COMMAND, Track
from dcs_ros.errors import InputError
from dcs_ros.reading.bag_types import message_types
from dcs_ros.system.resources import require

Rows = list[list[float]]

PAIRING_TOLERANCE = 0.1  # the share of a step by which a sample may be earlier or later than its command

# The last part of a topic's name, and its type.
_TOPICS = {
    "command": "dcs_ros/msg/Command",
    "status": "dcs_ros/msg/DroneStatus",
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
}


def is_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file()


def read_bag(path: Path) -> list[Track]:
    """Return a track for each ``/NAME/command`` that has a ``/NAME/odom`` or else a ``/NAME/pose``."""
    require("rosbags", "bag", "Reading a bag")
    try:
        rows = _read_rows(path)
    except Exception as error:  # A damaged bag fails in SQLite, zstd or CDR, each in a way of its own.
        raise InputError(f"{path}: cannot be read as a ROS 2 bag: {error}") from None
    tracks = [
        _track(name, commands, states, rows.get((name, "status"), []))
        for (name, kind), commands in sorted(rows.items())
        if kind == "command" and (states := rows.get((name, "odom")) or rows.get((name, "pose")))
    ]
    if not tracks:
        raise InputError(
            f"{path}: no drone has both /NAME/command (dcs_ros/Command) and /NAME/odom or /NAME/pose. "
            "Record both."
        )
    return tracks


def _read_rows(path: Path) -> dict[tuple[str, str], Rows]:
    from rosbags.highlevel import AnyReader

    # Bags from before ROS 2 Iron do not hold the definitions of their messages.
    store = message_types()
    rows = defaultdict(list)
    with AnyReader([path], default_typestore=store) as reader:
        wanted = [c for c in reader.connections if _TOPICS.get(c.topic.rpartition("/")[2]) == c.msgtype]
        for connection, _, data in reader.messages(wanted) if wanted else ():
            name, _, kind = connection.topic.strip("/").rpartition("/")
            rows[name, kind].append(_row(kind, store.deserialize_cdr(data, connection.msgtype)))
    return rows


def _row(kind: str, message: Any) -> list[float]:
    """Return a message's stamp [s] and its numbers.

    Those are a command's acceleration, whether a status is in command, or a position and velocity.
    """
    time = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
    if kind == "command":
        return [time, *_xyz(message.acceleration)]
    if kind == "status":
        return [time, message.state not in NOT_IN_COMMAND]
    if kind == "pose":
        return [time, *_xyz(message.pose.position), *[np.nan] * 3]
    pose = message.pose.pose
    with np.errstate(invalid="ignore"):
        velocity = quat2mat([pose.orientation.w, *_xyz(pose.orientation)]) @ _xyz(message.twist.twist.linear)
    return [time, *_xyz(pose.position), *velocity]


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def _track(name: str, command_rows: Rows, state_rows: Rows, statuses: Rows) -> Track:
    """Pair each command with the nearest sample. Interpolating would hide some of the sensor's noise."""
    commands, states = (np.array(sorted(rows)) for rows in (command_rows, state_rows))
    times = commands[:, 0]
    stamps = states[:, 0]
    nearest = states[np.searchsorted((stamps[:-1] + stamps[1:]) / 2, times)]
    early = times - nearest[:, 0]
    step = np.median(np.diff(times)) if len(times) > 1 else 0.0
    nearest[np.abs(early) > PAIRING_TOLERANCE * step] = np.nan
    commands[np.isin(times, [time for time, in_command in statuses if not in_command]), 1:] = np.nan
    positions = nearest[:, 1:4] + early[:, None] * np.nan_to_num(nearest[:, 4:])
    return Track(name, times, positions, nearest[:, 4:], commands[:, 1:])
