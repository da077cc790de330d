"""The topics between pilots, the monitor and the plant."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.node import Node
from std_srvs.srv import Trigger

from dcs_ros.msg import TeamOrder, VehicleStatus
from dcs_ros.ros import topics
from dcs_ros.ros.node import LeanNode
from dcs_ros.ros.polled import Mailbox
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import Bulletin, Order, Phase, Refused, Standing
from dcs_ros.vehicles.team_view import Hearing

ORDER, END = "/swarm/order", "/swarm/end"


def status_topic(name: str) -> str:
    return f"/{name}/pilot/status"


def service_name(name: str | None, request: str) -> str:
    """One drone's service, or with no name the team's."""
    return f"/{name}/pilot/{request}" if name else f"/swarm/{request}"


def to_stamp(seconds: float) -> Time:
    return topics.to_stamp(round(seconds * 1e9))


def to_seconds(stamp: Time) -> float:
    return topics.from_stamp(stamp) * 1e-9


def to_status(standing: Standing, scenario: Scenario) -> VehicleStatus:
    message = VehicleStatus(
        scenario=scenario.fingerprint,
        phase=standing.phase.value,
        detail=standing.detail,
        fault=standing.fault,
        located=standing.located,
        settled=standing.settled,
    )
    message.header.stamp, message.header.frame_id = to_stamp(standing.time), topics.WORLD
    message.position[:], message.velocity[:], message.rest[:] = (
        standing.position,
        standing.velocity,
        standing.rest,
    )
    return message


def to_order(bulletin: Bulletin, scenario: Scenario) -> TeamOrder:
    message = TeamOrder(scenario=scenario.fingerprint, order=bulletin.order.value, reason=bulletin.reason)
    message.header.stamp = to_stamp(bulletin.time)
    return message


def _standing(index: int, message: VehicleStatus) -> Standing:
    return Standing(
        index,
        to_seconds(message.header.stamp),
        Phase(message.phase),
        np.array(message.position),
        np.array(message.velocity),
        message.located,
        np.array(message.rest),
        message.settled,
        message.detail,
        message.fault,
    )


class TeamEars:
    """Fills a ``Hearing`` from the vehicles at ``indices``, and from the monitor."""

    def __init__(self, node: LeanNode, scenario: Scenario, hearing: Hearing, indices: Iterable[int]) -> None:
        self._node, self._scenario, self._hearing = node, scenario, hearing
        self._orders = Mailbox(node, TeamOrder, ORDER, topics.BEST_EFFORT)
        self._statuses = {
            index: Mailbox(node, VehicleStatus, status_topic(scenario.drones[index].name), topics.BEST_EFFORT)
            for index in indices
        }

    def listen(self, now: float) -> None:
        hearing, ours = self._hearing, self._scenario.fingerprint
        # One may have come since ``now``. Dated back to then, it would seem that the clocks disagree.
        for order, received in self._orders.take(math.inf):
            came = min(received, self._node.flight_clock.now())
            if order.scenario == ours and order.order in tuple(Order):
                hearing.monitor(
                    Bulletin(to_seconds(order.header.stamp), Order(order.order), order.reason), came
                )
            else:
                hearing.stranger = "the monitor"
        for index, mailbox in self._statuses.items():
            for status, came in mailbox.take(now):
                if status.scenario == ours and status.phase in tuple(Phase):
                    hearing.vehicle(_standing(index, status), came)
                else:
                    hearing.stranger = self._scenario.drones[index].name


def serve(node: Node, name: str, request: Callable[[], None]) -> None:
    """The answer says that the request was granted, not that it has been carried out."""

    def answer(_: Any, response: Any) -> Any:
        try:
            request()
        except Refused as refusal:
            response.message = str(refusal)
        else:
            response.success = True
        return response

    node.create_service(Trigger, name, answer)
