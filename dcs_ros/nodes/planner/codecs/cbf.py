"""The barriers' messages on the wire."""

from collections.abc import Mapping

import numpy as np

from dcs_ros import msg
from dcs_ros.distributed.agreement import Stance
from dcs_ros.nodes.planner.codecs import Header
from dcs_ros.planners.cbf.messages import BarrierMessage, Term
from dcs_ros.planners.cbf.walls import Motion
from dcs_ros.ros.topics import doubles

TOPIC = "barrier"
TYPE = msg.Barrier


def encode(message: BarrierMessage) -> msg.Barrier:
    wire = TYPE()
    motion = message.motion
    wire.next_position[:] = motion.position
    wire.stop[:] = motion.stop
    wire.wish[:] = motion.wish
    wire.prices = doubles(message.prices)
    wire.spare = doubles(message.spare)
    _put(message.planes, wire.planes)
    _put(message.transfers, wire.transfers)
    return wire


def decode(wire: msg.Barrier, header: Header) -> BarrierMessage:
    motion = Motion(*np.array([wire.next_position, wire.stop, wire.wish]))
    prices = np.array(wire.prices, float)
    spare = np.array(wire.spare, float)
    return BarrierMessage(
        *header, motion, prices, spare, _take(wire.planes, 4), _take(wire.transfers, len(prices))
    )


def _put(terms: Mapping[int, Term], wire: msg.SharedValues) -> None:
    for index, term in terms.items():
        wire.neighbour.append(index)
        wire.held.append(term.stance.held)
        wire.latest.append(term.stance.latest)
        if term.value is not None:
            wire.told_to.append(index)
            wire.values.extend(doubles(term.value))


def _take(wire: msg.SharedValues, width: int) -> dict[int, Term]:
    rows = np.array(wire.values, float).reshape(len(wire.told_to), width)
    values = dict(zip(wire.told_to, rows, strict=True))
    columns = zip(wire.neighbour, wire.held, wire.latest, strict=True)
    return {index: Term(Stance(held, latest), values.get(index)) for index, held, latest in columns}
