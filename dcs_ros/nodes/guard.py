"""Runs the guards of a team's streamed Crazyflies, in the monitor or in a node beside the radio."""

from typing import TYPE_CHECKING

from dcs_ros.ros import vehicle_topics
from dcs_ros.ros.crazyflie_interfaces import load_crazyflie_interfaces
from dcs_ros.ros.node import BaseNode
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.team_view import TeamView

if TYPE_CHECKING:
    from dcs_ros.links.crazyflie.watchdog import Guard

PERIOD = 0.05  # s


def guarded(scenario: Scenario) -> list[int]:
    """Return the indices of the vehicles that would fall if their setpoints stopped."""
    return [index for index, spec in scenario.vehicles.items() if spec.falls_without_setpoints]


def make_guards(node: BaseNode, scenario: Scenario, team: TeamView) -> list["Guard"]:
    if not guarded(scenario):
        return []
    load_crazyflie_interfaces()
    from dcs_ros.links.crazyflie.watchdog import Guard

    return [Guard(node, scenario, index, team) for index in guarded(scenario)]


class GuardNode(BaseNode):
    """Runs the guards by themselves, for ``dcs node guard``."""

    def __init__(self, scenario: Scenario, namespace: str) -> None:
        super().__init__("guard", "swarm", namespace=namespace)
        self._team = TeamView(scenario)
        self._team_subscriber = vehicle_topics.TeamSubscriber(self, scenario, self._team, guarded(scenario))
        self._crazyflie_guards = make_guards(self, scenario, self._team)
        self.at_least_every(PERIOD, self._tick)

    def _tick(self) -> None:
        now = self.flight_clock.now()
        self._team_subscriber.listen(now)
        for guard in self._crazyflie_guards:
            guard.watch(now)
        if mismatched_node := self._team.mismatched_node:
            self.get_logger().warning(
                f"{mismatched_node} runs a different scenario, and nothing is guarded", once=True
            )
