"""A track on the wire, for the channels that carry one."""

import numpy as np

from dcs_ros import msg
from dcs_ros.planners.mpc.course import Track
from dcs_ros.ros.topics import doubles


def encode_track(track: Track) -> msg.Track:
    return msg.Track(step=track.step, positions=doubles(track.positions))


def decode_track(wire: msg.Track) -> Track:
    return Track(wire.step, np.array(wire.positions, float).reshape(-1, 3))
