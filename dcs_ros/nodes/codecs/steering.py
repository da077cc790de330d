"""Covariance steering's messages on the wire."""

import array

import numpy as np

from dcs_ros import msg
from dcs_ros.nodes.codecs import Header
from dcs_ros.nodes.wire import doubles, integers
from dcs_ros.planners.geometry.planes import COLUMNS
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.steering.mail import TERMS
from dcs_ros.planners.steering.messages import SteeringMessage

TOPIC = "negotiation"
TYPE = msg.Negotiation
_NUMBERS = "held", "latest", "heard", "acknowledged"


def encode(message: SteeringMessage) -> msg.Negotiation:
    wire, terms = TYPE(partial=not message.complete), message.terms
    _put(message.committed, wire.committed)
    if message.wish is not message.committed:
        _put(message.wish, wire.wish)
    wire.claim.extend(message.claim or ())
    wire.neighbour.extend(integers(message.addressees))
    wire.whereabouts.extend(doubles(terms["place"]))
    for name in _NUMBERS:
        getattr(wire, name).extend(integers(terms[name]))
    for index, first, length in zip(
        wire.neighbour, terms["first"].tolist(), terms["length"].tolist(), strict=True
    ):
        if length:
            to, planes = (wire.walled_to, wire.walls) if length == 1 else (wire.offered_to, wire.planes)
            to.append(index)
            planes.extend(doubles(message.planes[first : first + length]))
    return wire


def decode(wire: msg.Negotiation, header: Header) -> SteeringMessage:
    committed, terms = _take(wire.committed), np.zeros(len(wire.neighbour), TERMS)
    for name in _NUMBERS:
        terms[name] = np.frombuffer(getattr(wire, name), np.int64).reshape(terms.shape)
    terms["place"] = _array(wire.whereabouts, len(terms), 3)
    first, horizon = 0, len(committed.mean) - 1
    for indices, planes, length in ((wire.offered_to, wire.planes, horizon), (wire.walled_to, wire.walls, 1)):
        if len(planes) != len(indices) * length * COLUMNS:
            raise ValueError("the planes do not match the offers")
        for place in map(wire.neighbour.index, indices):
            terms["first"][place], terms["length"][place], first = first, length, first + length
    return SteeringMessage(
        *header,
        committed,
        _take(wire.wish) if wire.wish.mean else committed,
        (wire.claim[0], wire.claim[1], wire.claim[2]) if len(wire.claim) == 3 else None,
        not wire.partial,
        np.frombuffer(wire.neighbour, np.int64),
        terms,
        _array(wire.planes + wire.walls, first, COLUMNS),
    )


def _put(tube: Tube, wire: msg.Tube) -> None:
    wire.step = tube.step
    wire.mean.extend(doubles(tube.mean))
    wire.covariance.extend(doubles(tube.covariance))


def _take(wire: msg.Tube) -> Tube:
    return Tube(wire.step, _array(wire.mean, -1, 3), _array(wire.covariance, -1, 3, 3))


def _array(values: "array.array[float]", *shape: int) -> np.ndarray:
    return np.frombuffer(values).reshape(shape)
