"""Guidance's messages on the wire."""

import numpy as np

from dcs_ros import msg
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.planners.guidance.messages import STATUS, GuidanceMessage, Order

TOPIC = "guidance"
TYPE = msg.Guidance
_FIELDS = STATUS.names or ()
_ORDER = "members", "counts", "visit_vertices", "visit_ticks"


def encode(message: GuidanceMessage) -> msg.Guidance:
    wire = TYPE()
    for name in _FIELDS:
        getattr(wire, name).extend(message.statuses[name].ravel().tolist())
    if order := message.order:
        wire.order_number = order.number
        wire.order_call = order.call
        wire.impossible = order.impossible
        for name, values in zip(
            _ORDER, (order.members, order.counts, order.vertices, order.ticks), strict=True
        ):
            getattr(wire, name).extend(values.tolist())
    return wire


def decode(wire: msg.Guidance, header: Header) -> GuidanceMessage:
    statuses = np.zeros(len(wire.drone), STATUS)
    for name in _FIELDS:
        statuses[name] = np.reshape(getattr(wire, name), statuses[name].shape)
    order = None
    if wire.members:
        parts = (np.array(getattr(wire, name), np.int64) for name in _ORDER)
        order = Order(wire.order_number, wire.order_call, wire.impossible, *parts)
    return GuidanceMessage(*header, statuses, order)
