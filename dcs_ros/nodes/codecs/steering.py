"""Covariance steering's messages on the wire."""

import array

import numpy as np

from dcs_ros import msg
from dcs_ros.distributed.agreement import Stance
from dcs_ros.nodes.codecs import Header
from dcs_ros.nodes.wire import doubles
from dcs_ros.planners.geometry.planes import COLUMNS
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.steering.messages import SteeringMessage, Terms
from dcs_ros.planners.steering.right_of_way import Claim

TOPIC = "negotiation"
TYPE = msg.Negotiation


def encode(message: SteeringMessage) -> msg.Negotiation:
    wire = TYPE()
    _put(message.committed, wire.committed)
    if message.wish is not message.committed:
        _put(message.wish, wire.wish)
    wire.claim.extend(message.claim or ())
    for index, terms in message.terms.items():
        wire.neighbour.append(index)
        wire.held.append(terms.stance.held)
        wire.latest.append(terms.stance.latest)
        wire.heard.append(terms.heard)
        wire.acknowledged.append(terms.acknowledged)
        wire.whereabouts.extend(terms.position)
        if terms.offer is not None:
            wire.offered_to.append(index)
            wire.planes.extend(doubles(terms.offer))
    return wire


def decode(wire: msg.Negotiation, header: Header) -> SteeringMessage:
    committed = _take(wire.committed)
    tables = _array(wire.planes, len(wire.offered_to), len(committed.mean) - 1, COLUMNS)
    offers = dict(zip(wire.offered_to, tables, strict=True))
    places = _array(wire.whereabouts, -1, 3).tolist()
    columns = zip(wire.neighbour, wire.held, wire.latest, wire.heard, wire.acknowledged, places, strict=True)
    terms = {
        index: Terms(Stance(held, latest), offers.get(index), heard, acknowledged, place)
        for index, held, latest, heard, acknowledged, place in columns
    }
    claim = Claim(*wire.claim) if len(wire.claim) == len(Claim._fields) else None
    return SteeringMessage(
        *header, committed, _take(wire.wish) if wire.wish.mean else committed, claim, terms
    )


def _put(tube: Tube, wire: msg.Tube) -> None:
    wire.step, wire.mean, wire.covariance = tube.step, doubles(tube.mean), doubles(tube.covariance)


def _take(wire: msg.Tube) -> Tube:
    return Tube(wire.step, _array(wire.mean, -1, 3), _array(wire.covariance, -1, 3, 3))


def _array(values: "array.array[float]", *shape: int) -> np.ndarray:
    return np.array(values, float).reshape(shape)
