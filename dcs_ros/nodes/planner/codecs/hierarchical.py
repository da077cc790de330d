"""The hierarchical methods' messages on the wire."""

from dcs_ros import msg
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.nodes.planner.codecs.track import decode_track, encode_track
from dcs_ros.planners.hierarchical.messages import PredictionMessage

TOPIC = "prediction"
TYPE = msg.Prediction


def encode(message: PredictionMessage) -> msg.Prediction:
    wire = TYPE(committed=encode_track(message.committed))
    if message.proposal:
        wire.proposal = encode_track(message.proposal)
    return wire


def decode(wire: msg.Prediction, header: Header) -> PredictionMessage:
    proposal = decode_track(wire.proposal) if wire.proposal.positions else None
    return PredictionMessage(*header, decode_track(wire.committed), proposal)
