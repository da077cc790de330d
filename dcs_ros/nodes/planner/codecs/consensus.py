"""Consensus ADMM's messages on the wire."""

import numpy as np

from dcs_ros import msg
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.nodes.planner.codecs.track import decode_track, encode_track
from dcs_ros.planners.consensus.messages import CopyMessage
from dcs_ros.ros.topics import doubles

TOPIC = "team_copy"
TYPE = msg.TeamCopy


def encode(message: CopyMessage) -> msg.TeamCopy:
    committed = encode_track(message.committed)
    return TYPE(committed=committed, start=doubles(message.start), copy=doubles(message.copy))


def decode(wire: msg.TeamCopy, header: Header) -> CopyMessage:
    start = np.array(wire.start, float)
    copy = np.array(wire.copy, float)
    return CopyMessage(*header, decode_track(wire.committed), start, copy)
