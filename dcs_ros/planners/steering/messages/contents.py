"""All that a packet says, as plain Python, for those who watch a flight. No drone needs this."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.planes import COLUMNS
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.steering.allocate import parameters_for
from dcs_ros.planners.steering.messages.message import SteeringMessage
from dcs_ros.planners.steering.messages.offers import read_offer
from dcs_ros.planners.steering.messages.packet import (
    Terms,
    addressee,
    find_offer,
    longest_packet,
    parse,
    place_in,
    terms_in,
)
from dcs_ros.planners.steering.messages.pool import ITERATE, MessagePool, plan_in
from dcs_ros.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Contents:
    """The mappings are by the index of the neighbour that each entry is for."""

    flown: Tube
    iterate: Tube | None
    terms: dict[int, Terms]
    places: dict[int, Vector]  # NaN where the sender has no idea, or was not asked
    offers: dict[int, Matrix]  # as the sender sees them


class ContentsReader:
    """Reads packets that a drone of this scenario wrote itself, and so does not check them."""

    def __init__(self, scenario: Scenario) -> None:
        self._horizon = scenario.horizon
        self._params = parameters_for(scenario, scenario.drones[0])[0]
        self._pool = MessagePool(scenario.horizon)
        self._pool.widen(longest_packet(scenario.horizon, len(scenario.drones) - 1))
        (self._row,) = self._pool.reserve(1).tolist()

    def read(self, message: SteeringMessage, last_complete: SteeringMessage) -> Contents:
        """The flown plan is that of the sender's ``last_complete`` message, which may be this one."""
        messages = self._pool.messages
        row = self._row
        self._parse(last_complete)
        flown = plan_in(messages, row)
        flown = Tube(flown.step, flown.mean.copy(), flown.covariance.copy())
        header = messages.headers[row]
        if message is not last_complete:
            self._parse(message)
        iterate = Tube(message.step + 1, messages.means[row, ITERATE].copy(), flown.covariance)
        contents = Contents(flown, iterate if header.has_iterate else None, {}, {}, {})
        for entry in range(header.count):
            neighbour = addressee(messages, row, entry)
            place = place_in(messages, row, entry, self._params.scale)
            contents.terms[neighbour] = terms_in(messages, row, entry)
            contents.places[neighbour] = np.full(3, np.nan) if place is None else place
            body, walled = find_offer(messages, row, neighbour)
            if body != NONE:
                contents.offers[neighbour] = np.zeros((1 if walled else self._horizon, COLUMNS))
                read_offer(messages.packets[row], body, contents.offers[neighbour], 1.0, self._params)
        return contents

    def _parse(self, message: SteeringMessage) -> None:
        self._pool.messages.packets[self._row, : len(message.packet)] = np.frombuffer(
            message.packet, np.uint8
        )
        parse(self._pool.messages, self._row, len(message.packet), self._params)
