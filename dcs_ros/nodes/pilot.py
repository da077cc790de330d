"""One vehicle's node, between its planner and its link. It shares no process with a solver."""

import math
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.links.opening import open_link
from dcs_ros.msg import Command, DroneStatus, Heading, Presence, VehicleStatus
from dcs_ros.ros import convert, topics, vehicle_topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.one_shot import OneShotTimer
from dcs_ros.ros.plan_topics import PlanSubscriber
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.pilot import Pilot
from dcs_ros.vehicles.status import OUT_OF_HAND, Phase, VehicleState

EXIT_DELAY = 0.6  # s after the flight's end, for its last status to get out
STOP_REPEAT_TIME = 4.0  # s for which an unconfirmed emergency stop is repeated before the node exits


class PilotNode(BaseNode):
    """Runs one vehicle's ``Pilot``, and connects it to its planner, the monitor and the other pilots.

    ``interrupts`` is the list that ``catch_signals`` fills: any signal lands the vehicle.
    """

    def __init__(self, scenario: Scenario, namespace: str, name: str, interrupts: Sequence[int]) -> None:
        super().__init__("pilot", name, namespace=namespace)
        index = scenario.indices[name]
        self._scenario = scenario
        self._drone = scenario.drones[index]
        self._interrupts = interrupts
        self._link = open_link(self, self.qualified(name), scenario.vehicles[index], scenario.site)
        self.pilot = pilot = Pilot(scenario, index, self._link)
        self._team_subscriber = vehicle_topics.TeamSubscriber(
            self, scenario, pilot.team, set(range(len(scenario.drones))) - {index}
        )
        everyone = QoSProfile(depth=2 * len(scenario.drones), reliability=ReliabilityPolicy.BEST_EFFORT)
        self._beacons: PolledSubscription | None = PolledSubscription(
            self, Presence, self.in_team(topics.PRESENCE), everyone
        )
        self._start = PolledSubscription(self, Time, self.in_team(topics.START), topics.LATEST)
        self._plans = PlanSubscriber(self, scenario, index, topics.RELIABLE)
        self.subscribe(Command, "command", self._on_command, topics.BEST_EFFORT)
        self._reports = PolledSubscription(self, DroneStatus, "status", topics.BEST_EFFORT)
        self._headings = PolledSubscription(self, Heading, "heading", topics.LATEST)
        self._odometry = self.advertise(Odometry, "odom", topics.RELIABLE)
        self._status = self.advertise(
            VehicleStatus, self.in_team(vehicle_topics.status_topic(name)), topics.LATEST
        )
        for request in ("check", "arm", "take_off", "hold", "resume", "land", "stop", "release"):
            vehicle_topics.serve(
                self, vehicle_topics.service_name(name, request.replace("_", "")), getattr(pilot, request)
            )
        self._timeline: topics.Timeline | None = None
        self._step = -1
        self._said = ""
        self._busy_at = -math.inf
        self._said_adrift = False
        self._timer = OneShotTimer(self, self._tick)
        self._timer.set(0.0)
        if scenario.vehicles[index].falls_without_setpoints:
            self.get_logger().warning(
                "it falls if its radio is cut in flight. With vehicle.setpoints: go_to, it would hover"
            )

    @property
    def done(self) -> bool:
        if self._interrupts and self.flight_clock.gone:  # With no simulator, it cannot land.
            return True
        unconfirmed = self.pilot.phase is Phase.STOPPED and self._link.armed
        return self.pilot.done and self.flight_clock.now() > self._busy_at + (
            STOP_REPEAT_TIME if unconfirmed else EXIT_DELAY
        )

    def destroy_node(self) -> None:
        self._link.close()
        super().destroy_node()

    def _tick(self) -> None:
        pilot = self.pilot
        now = self.flight_clock.now()
        if self._interrupts:
            pilot.close()
        self._hear_planner(now)
        origin = pilot.streamer.start or 0.0
        dt = self._scenario.dt
        step = math.floor((now - origin) / dt + 1e-4)
        self._team_subscriber.listen(now)
        if fed := pilot.tick(now):
            assert self._timeline
            odometry = convert.to_odometry(self.qualified(self._drone.name), fed[1], 3, attitude=False)
            odometry.header = self.header(self._timeline.stamp(fed[0]))
            self._odometry.publish(odometry)
        if step != self._step:
            self._step = step
            for heading in self._headings.messages():
                convert.point_nose(pilot.nose, heading)
            self._report(pilot.vehicle_state(origin + step * dt))
        elif pilot.adrift and not (self._said_adrift and pilot.phase is self._said):
            self._report(pilot.vehicle_state(now))
        if not pilot.done:
            self._busy_at = now
        self._timer.set(pilot.period - (self.flight_clock.now() - origin) % pilot.period)

    def _on_command(self, command: Command) -> None:
        acceleration = np.array([getattr(command.acceleration, axis) for axis in "xyz"])
        if np.isfinite(acceleration).all():
            self.pilot.command(command.step, acceleration, self.flight_clock.now())

    def _hear_planner(self, now: float) -> None:
        team = self.pilot.team
        streamer = self.pilot.streamer
        if self._timeline is None:
            for start, _ in self._start.take(now):
                self._timeline = topics.Timeline(topics.from_stamp(start), self._scenario.dt)
                streamer.start = vehicle_topics.to_seconds(start)
        if self._beacons and streamer.step_at(now) >= 0:
            self._beacons.close()
            self._beacons = None
        for beacon, came in self._beacons.take(now) if self._beacons else ():
            if beacon.name == self._drone.name:
                team.planner(came, frozenset(beacon.hearing))
        for _, came in self._reports.take(now):
            team.planner(came)
        for plan in self._plans.take():
            streamer.take_plan(plan)

    def _report(self, state: VehicleState) -> None:
        self._status.publish(vehicle_topics.to_status(state, self._scenario, self.world_frame))
        self._said_adrift = self.pilot.adrift
        if state.phase is not self._said and state.phase is not Phase.CONNECTING:
            if not self._said and (caveat := self._link.caveat()):
                self.get_logger().warning(caveat)
            self._said = state.phase
            words = ": ".join(filter(None, (state.phase.value, state.fault or state.detail)))
            if state.phase in OUT_OF_HAND or state.fault:
                self.get_logger().warning(words)
            else:
                self.get_logger().info(words)
