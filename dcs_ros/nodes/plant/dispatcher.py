"""The node that takes orders: the actions ``fly_to``, ``fly_formation`` and ``follow``, and RViz's tools.

It lives in the plant's process, which knows every drone's position and status already, and runs in a thread
of its own. So the actions cost a drone's computer nothing, and a step nothing while no trip is under way.
"""

import math
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PointStamped, PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from dcs_ros.action import FlyFormation, FlyTo, Follow
from dcs_ros.arrays import Matrix
from dcs_ros.errors import InputError
from dcs_ros.links.frames import yaw_of
from dcs_ros.missions.dispatcher import Dispatcher, Order
from dcs_ros.missions.trip import Snapshot, Trip
from dcs_ros.models.heading import TURN_RATE, Nose
from dcs_ros.models.reference import Reference
from dcs_ros.msg import Heading
from dcs_ros.nodes.plant.following import Following
from dcs_ros.nodes.plant.headings import Headings
from dcs_ros.ros import convert, references, topics
from dcs_ros.ros.background import BackgroundExecutor
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.transforms import Placement, wait_for_frame
from dcs_ros.scenario import Scenario

RESULTS_KEPT = 60  # s
CLOSING_TIMEOUT = 2.0  # s for the last results to be sent


@dataclass(frozen=True, eq=False)
class _Served:
    """A trip that an action's client waits for."""

    goal: Any  # the action's goal handle
    ended: Any  # a future
    feedback: Callable[[], Any]


class DispatcherNode(BaseNode):
    """Serves a ``Dispatcher``. The plant's thread uses only ``timeline``, ``observe`` and ``close``."""

    def __init__(self, scenario: Scenario, namespace: str, noses: Mapping[int, Nose]) -> None:
        super().__init__("dispatcher", "swarm", namespace=namespace)
        self._scenario = scenario
        self._dispatcher = Dispatcher(scenario, self._send)
        self._latest = self._dispatcher.team
        self._update_due = False
        self._served: dict[Trip, _Served] = {}
        self._next_step: list[Any] = []  # futures
        self.timeline: topics.Timeline | None = None
        self._over = ""
        self._selected = 0
        self.told_to_land = False
        names = [self.in_team(drone.name) for drone in scenario.drones]
        self._goals = [self.advertise(PoseStamped, f"{name}/goal", topics.RELIABLE) for name in names]
        self._references = [
            self.advertise(MultiDOFJointTrajectory, f"{name}/{references.TOPIC}", topics.NEWEST)
            for name in names
        ]
        self._headings = Headings(self, scenario, noses)
        self._following = Following(self, scenario, self._dispatcher, self._headings, self._step)
        for index, name in enumerate(names):
            self._serve(FlyTo, f"{name}/fly_to", partial(self._fly_to, index))
        self._serve(FlyFormation, "fly_formation", self._fly_formation)
        self._serve(Follow, "follow", self._follow)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, topics.RELIABLE)
        self.create_subscription(PointStamped, "clicked_point", self._on_click, topics.RELIABLE)
        if not scenario.vehicles:  # Otherwise the monitor serves it.
            self.create_service(Trigger, "land", self._on_land)
        self._own_executor = BackgroundExecutor(self, self.context)

    def observe(self, team: Snapshot) -> None:
        self._latest = team
        if (self._dispatcher.busy or self._next_step) and not self._update_due:
            self._update_due = True
            self._own_executor.create_task(self._update)

    def close(self, reason: str) -> None:
        """End the trips that are under way, and refuse any more."""
        closed = threading.Event()

        def end_all() -> None:
            self._over = reason
            self._update()
            for trip in self._served:
                trip.end("cancelled", reason)
            self._answer()
            closed.set()

        self._own_executor.create_task(end_all)
        closed.wait(CLOSING_TIMEOUT)

    def destroy_node(self) -> None:
        self._own_executor.stop()
        for server in list(self.waitables):
            if isinstance(server, ActionServer):
                server.destroy()
        super().destroy_node()

    def _serve(self, kind: Any, name: str, execute: Callable[[Any], Any]) -> None:
        """Offer an action that accepts every goal, since a rejection could not say why."""
        ActionServer(self, kind, name, execute, cancel_callback=self._on_cancel, result_timeout=RESULTS_KEPT)

    async def _fly_to(self, index: int, goal: Any) -> Any:
        def feedback(trip: Trip) -> Any:
            team = self._dispatcher.team
            x, y, z = team.positions[index].tolist()
            report = team.reports[index]
            where = Point(x=x, y=y, z=z)
            return FlyTo.Feedback(
                position=where, distance=trip.distances[index], state=report.state.value, detail=report.detail
            )

        name = self._scenario.drones[index].name
        status, reason, _ = await self._carry_out(
            goal, partial(self._go, goal.request, [goal.request.position], [name]), feedback
        )
        return FlyTo.Result(status=status, reason=reason)

    async def _fly_formation(self, goal: Any) -> Any:
        request = goal.request
        begin = partial(self._go, request, request.places, request.drones)
        status, reason, assigned = await self._carry_out(goal, begin, partial(_progress, FlyFormation))
        return FlyFormation.Result(status=status, reason=reason, assigned=assigned)

    async def _follow(self, goal: Any) -> Any:
        begin = partial(self._following.begin, goal.request)
        status, reason, assigned = await self._carry_out(goal, begin, partial(_progress, Follow))
        return Follow.Result(status=status, reason=reason, assigned=assigned)

    async def _go(self, request: Any, places: Sequence[Any], names: Sequence[str]) -> Trip:
        frame = wait_for_frame(self, request.frame_id)
        return self._fly(frame.of(convert.to_rows(places)), names, frame, request.heading, request.patience)

    async def _step(self) -> topics.Timeline:
        """Wait for the flight's next step."""
        if not self._over:
            self._next_step.append(Future(executor=self._own_executor))
            await self._next_step[-1]
        if self._over or self.timeline is None:
            raise InputError(self._over)
        return self.timeline

    async def _carry_out(
        self, goal: Any, begin: Callable[[], Awaitable[Trip]], feedback: Callable[[Trip], Any]
    ) -> tuple[str, str, list[str]]:
        """Fly an action's goal to its end, and return the status, the reason and the drone for each place."""
        try:
            trip = await begin()
        except InputError as error:
            goal.abort()
            return "refused", str(error), []
        served = _Served(goal, Future(executor=self._own_executor), partial(feedback, trip))
        self._served[trip] = served
        if goal.is_cancel_requested:
            self._dispatcher.cancel(trip)
        self._answer()
        await served.ended
        if trip.status == "arrived":
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return str(trip.status), trip.reason, [self._scenario.drones[index].name for index in trip.targets]

    def _fly(
        self, places: Matrix, names: Sequence[str], frame: Placement, heading: Any, patience: float
    ) -> Trip:
        if self._over:
            raise InputError(self._over)
        self._dispatcher.team = self._latest
        targets = self._dispatcher.assign(places, names)
        self._headings.check(targets, heading)
        half_a_turn = math.pi / TURN_RATE if heading.mode == Heading.FIXED else 0.0
        trip = self._dispatcher.fly(targets, patience, least_time=half_a_turn)
        self._headings.turn(targets, heading, frame)
        return trip

    def _update(self) -> None:
        self._update_due = False
        self.flight_clock.now()  # A simulator's clock moves only when it is read, and results expire by it.
        if self._latest.reports:
            self._dispatcher.watch(self._latest)
        self._following.update()
        while self._next_step:
            self._next_step.pop().set_result(None)
            self._own_executor.wake()
        for trip, served in self._served.items():
            if trip.distances and trip.status is None:
                served.goal.publish_feedback(served.feedback())
        self._answer()

    def _answer(self) -> None:
        """Let the actions whose trips have ended send their results."""
        for trip in [trip for trip in self._served if trip.status]:
            self._following.forget(trip)
            self._served.pop(trip).ended.set_result(None)
            self._own_executor.wake()

    def _on_cancel(self, goal: Any) -> Any:
        self._dispatcher.team = self._latest
        for trip, served in self._served.items():
            if served.goal is goal:
                self._dispatcher.cancel(trip)
        self._answer()
        return CancelResponse.ACCEPT

    def _send(self, index: int, order: Order) -> None:
        if isinstance(order, Reference):
            assert self.timeline
            self._references[index].publish(references.to_message(order, self.timeline, self.world_frame))
            return
        message = PoseStamped()
        message.header.frame_id = self.world_frame
        message.pose.position.x, message.pose.position.y, message.pose.position.z = order.tolist()
        self._goals[index].publish(message)

    def _on_goal_pose(self, message: PoseStamped) -> None:
        """Move the selected drone as RViz's 2D Goal Pose asks, but at its present height."""
        index = self._selected
        turn = message.pose.orientation
        mode = Heading.KEEP if convert.has_attitude(self._scenario, index) else Heading.FIXED
        heading = Heading(mode=mode, yaw=yaw_of(turn.w, turn.x, turn.y, turn.z))
        try:
            frame = wait_for_frame(self, message.header.frame_id)
            places = frame.of(convert.to_rows([message.pose.position]))
            places[0, 2] = self._latest.positions[index, 2]
            self._fly(places, [self._scenario.drones[index].name], frame, heading, 0.0)
        except InputError as error:
            self.get_logger().warning(f"goal refused: {error}")
        self._answer()

    def _on_click(self, message: PointStamped) -> None:
        """Select the drone nearest to the point of RViz's Publish Point."""
        try:
            place = wait_for_frame(self, message.header.frame_id).of(convert.to_rows([message.point]))
        except InputError as error:
            self.get_logger().warning(f"point refused: {error}")
            return
        self._selected = int(np.linalg.norm(self._latest.positions - place, axis=1).argmin())
        self.get_logger().info(f"2D Goal Pose now moves {self._scenario.drones[self._selected].name}")

    def _on_land(self, _: Any, response: Any) -> Any:
        self.told_to_land = True
        response.success = True
        return response


def _progress(action: Any, trip: Trip) -> Any:
    return action.Feedback(distance=max(trip.distances.values()), in_place=len(trip.targets) - len(trip.away))
