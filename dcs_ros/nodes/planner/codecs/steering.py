"""Covariance steering's messages on the wire."""

from operator import attrgetter

from dcs_ros import msg
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.planners.steering.messages.message import SteeringMessage, packet_of
from dcs_ros.planners.steering.messages.packets import PARTS

TOPIC = "negotiation"
TYPE = msg.Negotiation
_arrays = attrgetter(*PARTS)


def encode(message: SteeringMessage) -> msg.Negotiation:
    wire = TYPE()
    (wire.committed.step, wire.wish.step), wire.partial, parts = message.parts()
    for array, part in zip(_arrays(wire), parts, strict=True):
        array.frombytes(part)
    return wire


def decode(wire: msg.Negotiation, header: Header) -> SteeringMessage:
    """Wrap the arrays without checking them, which the planner does."""
    return SteeringMessage(
        *header, packet_of((wire.committed.step, wire.wish.step), wire.partial, _arrays(wire))
    )
