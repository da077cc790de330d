"""Every drone of a scenario under steering, in as few batches as there are kinds of drone and threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from dcs_ros.arrays import Indices, Mask, Vector
from dcs_ros.errors import InfeasibleError
from dcs_ros.planners.base import FlightPlan, Report
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.methods import cannot_hold_station
from dcs_ros.planners.perception.percepts import Percept
from dcs_ros.planners.steering.allocate import kinds
from dcs_ros.planners.steering.batch import BatchPlanner
from dcs_ros.planners.steering.messages.message import SteeringMessage, read
from dcs_ros.planners.steering.messages.pool import MessagePool
from dcs_ros.planners.steering.tables import Inbox
from dcs_ros.scenario import Scenario

Item = TypeVar("Item")
LEAST_SHARE = 40  # drones that make a thread worth waking


class Swarm:
    """The simulator's planners. Their result does not depend on the number of ``workers``.

    Outside, a message is known by its ticket, which is its row. ``in_flight`` gives the tickets that are yet
    to be delivered.
    """

    def __init__(self, scenario: Scenario, workers: int, in_flight: Callable[[], Indices]) -> None:
        self.rounds = scenario.planner.rounds
        self._pool = MessagePool(scenario.horizon)
        self._batches = []
        self._in_flight = in_flight
        self._inbound = np.zeros(0, np.int64)
        self._pool.holders.append(self._mark_held)
        for kind in kinds(scenario):
            for members in np.array_split(
                _in_strips(scenario, kind), max(min(workers, len(kind) // LEAST_SHARE), 1)
            ):
                try:
                    self._batches.append(BatchPlanner(scenario, members.tolist(), self._pool))
                except InfeasibleError as error:
                    raise cannot_hold_station(scenario.drones[kind[0]], error) from None
        self._pool.page_in(len(scenario.drones))
        self._places = np.concatenate([batch.members for batch in self._batches]).argsort()
        self._seats = self._in_order([(each, i) for each in self._batches for i in range(len(each.members))])
        self._threads = (
            ThreadPoolExecutor(workers) if min(workers, len(self._places) // LEAST_SHARE) > 1 else None
        )

    @property
    def replanning(self) -> bool:
        return self._batches[0].replanning

    @property
    def plans(self) -> list[FlightPlan]:
        return self._in_order([plan for batch in self._batches for plan in batch.plans()])

    @property
    def reports(self) -> list[Report]:
        return self._in_order([report for batch in self._batches for report in batch.reports])

    def observe(self, step: int, states: Sequence[Vector]) -> list[Vector]:
        controls = (
            batch.observe(step, np.array([states[i] for i in batch.members])) for batch in self._batches
        )
        return self._in_order([control for each in controls for control in each])

    def take_turn(self, round_: int, receivers: Indices, rows: Indices) -> Indices:
        """Take a round for every drone. Returns the ticket of each one's message, or −1 if it keeps quiet.

        ``receivers`` is sorted, and ``rows`` has the ticket that each of them gets.
        """
        self._inbound = rows
        tickets = self._pool.reserve(len(self._places))[self._places]  # Neighbours get rows near each other.
        inboxes = [_inbox(batch.members, receivers, rows) for batch in self._batches]
        for batch, inbox in zip(self._batches, inboxes, strict=True):
            batch.make_room(inbox)

        def turn(batch: BatchPlanner, inbox: Inbox) -> None:
            outbox = tickets[batch.members]
            batch.take_turn(round_, inbox, outbox, committing=round_ == self.rounds)
            tickets[batch.members] = outbox

        list((self._threads.map if self._threads else map)(turn, self._batches, inboxes))
        return tickets

    def speak(self) -> list[GuidanceMessage]:
        """The step's messages for guidance, which are objects and have no tickets."""
        return [message for batch in self._batches for message in batch.speak()]

    def hear(self, receiver: int, message: GuidanceMessage) -> None:
        batch, i = self._seats[receiver]
        batch.hear(i, message)

    def sense(self, index: int, percept: Percept) -> None:
        batch, i = self._seats[index]
        batch.senses.knowledge[i].take(percept)

    def set_goal(self, index: int, position: Vector) -> None:
        batch, i = self._seats[index]
        batch.references.set_goal(i, position)

    def message(self, ticket: int) -> SteeringMessage:
        return read(self._pool.messages, ticket)

    def _mark_held(self, held: Mask) -> None:
        held[self._in_flight()] = held[self._inbound] = True

    def _in_order(self, by_team: list[Item]) -> list[Item]:
        return [by_team[place] for place in self._places.tolist()]


def _in_strips(scenario: Scenario, indices: list[int]) -> Indices:
    """The indices in the order of strips across the field. Neighbours then read the same messages while those
    are in the cache.
    """
    x, y, _ = scenario.starts[indices].T
    return np.array(indices)[np.lexsort((y, x // (scenario.network.range or np.inf)))]


def _inbox(members: Indices, receivers: Indices, rows: Indices) -> Inbox:
    return Inbox(np.searchsorted(receivers, members), np.searchsorted(receivers, members, "right"), rows)
