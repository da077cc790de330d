"""Points the drones' noses where an order says."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from dcs_ros.errors import InputError
from dcs_ros.models.heading import Nose
from dcs_ros.msg import Heading
from dcs_ros.ros import convert, topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.transforms import Placement
from dcs_ros.scenario import Scenario


class Headings:
    """``noses`` are those of the simulated drones. A real vehicle's heading is sent to its pilot."""

    def __init__(self, node: BaseNode, scenario: Scenario, noses: Mapping[int, Nose]) -> None:
        self._scenario = scenario
        self._noses = noses
        self._publishers = {
            i: node.advertise(Heading, node.in_team(f"{scenario.drones[i].name}/heading"), topics.LATEST)
            for i in scenario.vehicles
        }

    def check(self, drones: Collection[int], heading: Any) -> None:
        """Raise InputError unless these drones can take the heading."""
        if heading.mode > Heading.FORWARD or not math.isfinite(heading.yaw):
            raise InputError("the heading needs a mode from 0 to 2, and a finite yaw.")
        for index in drones if heading.mode != Heading.KEEP else ():
            if convert.has_attitude(self._scenario, index):
                name = self._scenario.drones[index].name
                raise InputError(f"{name}'s quadrotor model plans its own yaw, so it takes no heading.")

    def turn(self, drones: Collection[int], heading: Any, frame: Placement) -> None:
        turned = Heading(mode=heading.mode, yaw=frame.yaw_of(heading.yaw))
        for index in drones if heading.mode != Heading.KEEP else ():
            if index in self._publishers:
                self._publishers[index].publish(turned)
            else:
                convert.point_nose(self._noses[index], turned)
