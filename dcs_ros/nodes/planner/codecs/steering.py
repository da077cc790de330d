"""Covariance steering's messages on the wire: packets for the drones, and plain fields for anyone else."""

import array

from dcs_ros import msg
from dcs_ros.planners.steering.messages.contents import ContentsReader
from dcs_ros.planners.steering.messages.message import SteeringMessage
from dcs_ros.planners.steering.messages.packet import FAULTS, NAME
from dcs_ros.ros.topics import doubles
from dcs_ros.scenario import Scenario

TOPIC = "packets"
TYPE = msg.Packet
PACKED = True
PLAIN_TOPIC = "negotiation"
PLAIN_TYPE = msg.Negotiation


def encode(message: SteeringMessage) -> msg.Packet:
    return TYPE(data=array.array("B", message.packet))


def decode(serialised: bytes, sender: int) -> SteeringMessage:
    """Read the packet's head alone. The planner checks the rest."""
    # In CDR, four bytes give the byte order, and four the array's length. Padding may follow the array.
    length = int.from_bytes(serialised[4:8], "little" if serialised[1:2] == b"\1" else "big")
    message = SteeringMessage.of(serialised[8 : 8 + length])
    if message.sender != sender:
        raise ValueError(FAULTS[NAME])
    return message


class PlainEncoder:
    """Spells out one drone's packets. A partial one has no flown plan, so that of the last complete one is
    repeated.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._reader = ContentsReader(scenario)

    def encode(self, message: SteeringMessage, last_complete: SteeringMessage) -> msg.Negotiation:
        contents = self._reader.read(message, last_complete)
        wire = PLAIN_TYPE(partial=not message.complete)
        for part, tube in ((wire.committed, contents.flown), (wire.wish, contents.iterate)):
            if tube:
                part.step = int(tube.step)
                part.mean = doubles(tube.mean)
                part.covariance = doubles(tube.covariance)
        for neighbour, terms in contents.terms.items():
            wire.neighbour.append(neighbour)
            for column, value in zip(
                (wire.held, wire.latest, wire.heard, wire.acknowledged), terms, strict=True
            ):
                column.append(value)
            wire.whereabouts.extend(contents.places[neighbour])
        for neighbour, planes in contents.offers.items():
            to, rows = (wire.walled_to, wire.walls) if len(planes) == 1 else (wire.offered_to, wire.planes)
            to.append(neighbour)
            rows.extend(planes.flat)
        return wire
