"""The topics between pilots, the monitor and the plant."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from std_srvs.srv import Trigger

from dcs_ros.msg import TeamOrder, VehicleStatus
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import Order, OrderInForce, Phase, Refused, VehicleState
from dcs_ros.vehicles.team_view import TeamView

# All names here are relative to the team's namespace.
ORDER = "swarm/order"
END = "swarm/end"


def status_topic(name: str) -> str:
    return f"{name}/pilot/status"


def service_name(name: str | None, request: str) -> str:
    """Return the name of one pilot's service, or of the team's if ``name`` is None."""
    return f"{name}/pilot/{request}" if name else f"swarm/{request}"


def to_stamp(seconds: float) -> Time:
    return topics.to_stamp(round(seconds * 1e9))


def to_seconds(stamp: Time) -> float:
    return topics.from_stamp(stamp) * 1e-9


def to_status(state: VehicleState, scenario: Scenario, frame: str) -> VehicleStatus:
    message = VehicleStatus(
        scenario=scenario.fingerprint,
        phase=state.phase.value,
        detail=state.detail,
        fault=state.fault,
        located=state.located,
        settled=state.settled,
    )
    message.header.stamp = to_stamp(state.time)
    message.header.frame_id = frame
    message.position[:] = state.position
    message.velocity[:] = state.velocity
    message.rest[:] = state.rest
    return message


def to_order(in_force: OrderInForce, scenario: Scenario) -> TeamOrder:
    message = TeamOrder(scenario=scenario.fingerprint, order=in_force.order.value, reason=in_force.reason)
    message.header.stamp = to_stamp(in_force.time)
    return message


def _from_status(index: int, message: VehicleStatus) -> VehicleState:
    return VehicleState(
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


class TeamSubscriber:
    """Fills a ``TeamView`` from the vehicles at ``indices``, and from the monitor."""

    def __init__(self, node: BaseNode, scenario: Scenario, team: TeamView, indices: Iterable[int]) -> None:
        self._node = node
        self._scenario = scenario
        self._team = team
        self._orders = PolledSubscription(node, TeamOrder, node.in_team(ORDER), topics.BEST_EFFORT)
        self._statuses = {
            index: PolledSubscription(
                node,
                VehicleStatus,
                node.in_team(status_topic(scenario.drones[index].name)),
                topics.BEST_EFFORT,
            )
            for index in indices
        }

    def listen(self, now: float) -> None:
        team = self._team
        ours = self._scenario.fingerprint
        # An order may have come since ``now``. Dating it back would make the clocks seem to disagree.
        for order, received in self._orders.take(math.inf):
            came = min(received, self._node.flight_clock.now())
            if order.scenario == ours and order.order in tuple(Order):
                team.monitor(
                    OrderInForce(to_seconds(order.header.stamp), Order(order.order), order.reason), came
                )
            else:
                team.mismatched_node = "the monitor"
        for index, subscription in self._statuses.items():
            for status, came in subscription.take(now):
                if status.scenario == ours and status.phase in tuple(Phase):
                    team.vehicle(_from_status(index, status), came)
                else:
                    team.mismatched_node = self._scenario.drones[index].name


def serve(node: BaseNode, name: str, request: Callable[[], None]) -> None:
    """Offer ``request`` as a Trigger service. Success means that it was granted, not that it is complete."""

    def answer(_: Any, response: Any) -> Any:
        try:
            request()
        except Refused as refusal:
            response.message = str(refusal)
        else:
            response.success = True
        return response

    node.create_service(Trigger, node.in_team(name), answer)
