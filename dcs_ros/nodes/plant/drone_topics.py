"""One drone's topics, as the plant node sees them."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry

from dcs_ros.arrays import Vector
from dcs_ros.models.heading import Nose
from dcs_ros.models.obstacles import in_space
from dcs_ros.msg import Command, DroneStatus, ModelState, Obstacles
from dcs_ros.planners.base import FlightPlan, Report, State
from dcs_ros.planners.perception.percepts import Sighting
from dcs_ros.ros import convert, topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.obstacles import to_obstacles
from dcs_ros.ros.plan_topics import PlanSubscriber
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario


class DroneTopics:
    """Keeps a planner's latest usable command, plan and status, and publishes a simulated state."""

    def __init__(self, node: BaseNode, scenario: Scenario, index: int, lockstep: bool) -> None:
        self._node = node
        self._scenario = scenario
        self.drone = scenario.drones[index]
        self._attitude = convert.has_attitude(scenario, index)
        name = node.in_team(self.drone.name)
        self._frame = node.qualified(self.drone.name)
        qos = topics.stream(lockstep)
        self.simulated = index not in scenario.vehicles
        self._odometry: Any = (
            node.advertise(Odometry, f"{name}/odom", topics.RELIABLE) if self.simulated else None
        )
        self._state = None
        if not convert.fits_odometry(scenario, index):
            self._state = node.advertise(ModelState, f"{name}/state", topics.RELIABLE)
        self._sightings = None
        if self.drone.perception and self.drone.perception.range:
            self._sightings = node.advertise(Obstacles, f"{name}/{topics.SIGHTING}", topics.KEPT)
        self._commands = PolledSubscription(node, Command, f"{name}/command", qos)
        self._planned = PlanSubscriber(node, scenario, index, topics.KEPT, lockstep)
        self._statuses = PolledSubscription(node, DroneStatus, f"{name}/status", qos)
        self._command: tuple[int, Vector | None] = (-1, None)
        self._plans: deque[FlightPlan] = deque(maxlen=2)
        self._report = Report()
        self._reported = -1
        self.nose = Nose()
        self.goal = scenario.goals[index]
        # The latest step that it told of, and where its reference was then.
        self.reference: tuple[int, Vector | None] = (
            -1,
            scenario.starts[index] if self.drone.reference else None,
        )
        self.cpu_seconds = 0.0

    @property
    def connected(self) -> bool:
        self._planned.choose_form()
        listeners = not self.simulated or (self._state or self._odometry).get_subscription_count()
        sighted = not self._sightings or self._sightings.get_subscription_count()
        return bool(listeners and sighted and self._commands.has_publisher)

    def publish(self, state: Vector, stamp: Time) -> None:
        d = self._scenario.dimension
        yaw = self.nose.turn(topics.from_stamp(stamp) * 1e-9, in_space(state[d : 2 * d]))
        odometry = convert.to_odometry(self._frame, state, d, self._attitude, yaw)
        odometry.header.stamp = stamp
        odometry.header.frame_id = self._node.world_frame
        self._odometry.publish(odometry)
        if self._state:
            self._state.publish(ModelState(header=odometry.header, state=topics.doubles(state)))

    def show(self, sighting: Sighting, stamp: Time) -> None:
        assert self._sightings
        self._sightings.publish(to_obstacles(sighting.obstacles, self._node.header(stamp)))

    def listen(self) -> None:
        """Take in what the planner has sent."""
        for command in self._commands.messages():
            self._on_command(command)
        self._plans.extend(self._planned.take())
        for status in self._statuses.messages():
            self._on_status(status)

    def wait(self, wake: Callable[[], None]) -> None:
        """Call ``wake`` when the planner next says what ``answered`` waits for."""
        self._commands.wait(wake)
        self._statuses.wait(wake)

    def answered(self, step: int) -> bool:
        """Whether the planner has sent its status for ``step``, and its command unless it had no odometry."""
        return self._reported >= step and (
            self._command[0] >= step or self._report.state is State.NO_ODOMETRY
        )

    def control(self, step: int) -> Vector | None:
        return self._command[1] if self._command[0] == step else None

    def plan(self, step: int) -> FlightPlan | None:
        return next((plan for plan in reversed(self._plans) if plan.step <= step), None)

    def report(self, step: int) -> Report:
        if self._command[0] == step or (self._reported == step and not self._report.certified):
            return self._report
        return Report(State.NO_COMMAND, False, "no command came in time, so the vehicle flew its last plan")

    def _on_command(self, message: Command) -> None:
        control = np.array(message.input)
        if control.shape == (self.drone.model.inputs,) and np.isfinite(control).all():
            self._command = message.step, control

    def _on_status(self, message: DroneStatus) -> None:
        try:
            self._report = convert.from_status(message, self._scenario)
            self._reported = message.step
        except ValueError as error:
            self._node.get_logger().warning(
                f"{self.drone.name}'s status was refused: {error}", throttle_duration_sec=5
            )
            return
        self.goal = np.array(message.goal)
        self.reference = message.step, np.array(message.reference) if len(message.reference) == 3 else None
        self.cpu_seconds = self.cpu_seconds + message.cpu_seconds
