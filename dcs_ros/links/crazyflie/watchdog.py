"""Catches a Crazyflie whose stream has stopped, as when its pilot is killed or the network is down.

Left alone, its firmware levels out after 0.5 s and stops the motors after 2 s. The guard hands it to the
high-level commander first, and it hovers. A stream that comes back outranks that. Call
``load_crazyflie_interfaces`` before importing this.
"""

import math
from typing import Any

from crazyflie_interfaces.msg import FullState
from crazyflie_interfaces.srv import GoTo, NotifySetpointsStop

from dcs_ros.links.crazyflie.link import go_to_request
from dcs_ros.links.frames import yaw_of
from dcs_ros.links.ros import LATEST_SETPOINT, to_vector
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.airspace import stated_grounds
from dcs_ros.vehicles.procedures import HANDOVER
from dcs_ros.vehicles.status import ALOFT, Phase
from dcs_ros.vehicles.team_view import TeamView

STREAM_TIMEOUT = 0.25  # s without a setpoint; it is two periods of the stream if that is longer
COAST_TIME = 0.5  # s; the hover is this far ahead at the last setpoint's velocity
BRAKING_TIME = 1.0  # s to get to the hover
HANDOVER_MARGIN = 0.05  # m above the height where a pilot ends its stream on purpose


class Guard:
    """Watches one Crazyflie's stream of setpoints, and tells it to hover if they stop in flight."""

    def __init__(self, node: BaseNode, scenario: Scenario, index: int, team: TeamView) -> None:
        self._node = node
        self._index = index
        self._team = team
        self._name = node.qualified(scenario.drones[index].name)
        spec = scenario.vehicles[index]
        self._stream = PolledSubscription(node, FullState, spec.setpoints_on(self._name), LATEST_SETPOINT)
        self._go_to = node.create_client(GoTo, f"{spec.prefix(self._name)}/go_to")
        self._notify = node.create_client(
            NotifySetpointsStop, f"{spec.prefix(self._name)}/notify_setpoints_stop"
        )
        self._silence = max(STREAM_TIMEOUT, 2 / spec.rate)
        self._origin = spec.origin[2]
        self._floor = float(stated_grounds(scenario)[index][2])
        self._last: Any = None
        self._due = math.inf

    def watch(self, now: float) -> None:
        """Look for a stream that has stopped. Call this at 20 Hz or more."""
        state = self._team.states.get(self._index)
        if state and state.located and state.phase in (Phase.GROUNDED, Phase.ARMED):
            self._floor = float(state.position[2])
        for setpoint, came in self._stream.take(now):
            self._last = setpoint
            self._due = came + self._silence
        if now > self._due:
            self._due = math.inf
            lowest = self._floor + HANDOVER + HANDOVER_MARGIN - self._origin
            if state and state.phase in ALOFT and self._last.pose.position.z > lowest:
                self._catch(lowest)

    def _catch(self, lowest: float) -> None:
        """Tell the vehicle to hover, no lower than ``lowest`` [m].

        ``go_to`` comes first: with nothing under way, ``notify_setpoints_stop`` would stop the motors.
        """
        pose = self._last.pose
        turn = self._last.pose.orientation
        goal = to_vector(pose.position) + COAST_TIME * to_vector(self._last.twist.linear)
        goal[2] = max(goal[2], lowest)
        request = go_to_request(goal, yaw_of(turn.w, turn.x, turn.y, turn.z), BRAKING_TIME)
        self._go_to.call_async(request).add_done_callback(
            lambda _: self._notify.call_async(NotifySetpointsStop.Request())
        )
        self._node.get_logger().warning(
            f"{self._name}'s setpoints have stopped, so it is told to hover. "
            "If they do not come back, land it with Crazyswarm2's own land service"
        )
