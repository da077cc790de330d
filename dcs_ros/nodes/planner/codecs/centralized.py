"""The centralised method's messages on the wire."""

import numpy as np

from dcs_ros import msg
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.nodes.planner.codecs.track import decode_track, encode_track
from dcs_ros.planners.centralized.messages import Answer, CoordinationMessage, Request
from dcs_ros.ros.topics import doubles

TOPIC = "coordination"
TYPE = msg.Coordination


def encode(message: CoordinationMessage) -> msg.Coordination:
    wire = TYPE(committed=encode_track(message.committed))
    if request := message.request:
        wire.states, wire.inputs, wire.targets = map(
            doubles, (request.states, request.inputs, request.targets)
        )
    if answer := message.answer:
        wire.team = doubles(answer.team)
        wire.served.extend(answer.served)
    return wire


def decode(wire: msg.Coordination, header: Header) -> CoordinationMessage:
    committed = decode_track(wire.committed)
    request = None
    if wire.states:
        rows = len(committed.positions)
        tables = (wire.states, rows), (wire.inputs, rows - 1), (wire.targets, rows)
        request = Request(*(np.array(values, float).reshape(count, -1) for values, count in tables))
    answer = Answer(np.array(wire.team, float), tuple(wire.served)) if wire.team else None
    return CoordinationMessage(*header, committed, request, answer)
