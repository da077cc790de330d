"""The plant node: simulates every drone that has no vehicle, keeps the clock, and logs the flight."""

import itertools
import math
import time

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock

from dcs_ros.bringup.description import Options
from dcs_ros.msg import Presence
from dcs_ros.nodes.plant.drone_topics import Vehicle
from dcs_ros.nodes.plant.real_vehicles import Fleet
from dcs_ros.planners.base import Report
from dcs_ros.ros import topics
from dcs_ros.ros.node import LeanNode
from dcs_ros.ros.one_shot import Alarm
from dcs_ros.scenario import Scenario
from dcs_ros.sim.referee import Referee
from dcs_ros.sim.world import World

COUNTDOWN = 0.5  # s from the start being announced to the first step, in real time
REPEAT = 0.2  # s for each ten drones, after which, in lockstep, a step's odometry is sent again
LOCKSTEP_PATIENCE = 60.0  # s that the clock waits for a drone, once


class PlantNode(LeanNode):
    """A step's command is taken to act from that step's start, provided that it arrives before the next."""

    def __init__(self, scenario: Scenario, options: Options, absent: frozenset[str]) -> None:
        super().__init__("plant", "swarm", steady=bool(scenario.vehicles))
        self._scenario, self._lockstep = scenario, options.lockstep
        self.world = World(
            scenario, options.seed, options.plant, stay=options.stay or bool(scenario.vehicles)
        )
        self.fleet = Fleet(self, self.world, stay=options.stay) if scenario.vehicles else None
        # The referee's first look loads libraries, for longer than a step.
        Referee(scenario, options.seed).watch(0, scenario.starts, [Report()] * len(scenario.drones))
        self._vehicles = [
            Vehicle(self, scenario, index, options.lockstep) for index in range(len(scenario.drones))
        ]
        self._awaited = {index for index, drone in enumerate(scenario.drones) if drone.name not in absent}
        self._hearing: dict[str, set[str]] = {}
        self._timeline: topics.Timeline | None = None
        self._waiting_since = time.monotonic()
        self._start = self.advertise(Time, topics.START, topics.LATEST)
        self._clock_topic = self.advertise(Clock, "/clock", topics.RELIABLE) if options.lockstep else None
        depth = QoSProfile(depth=2 * len(scenario.drones))
        self._presence = self.subscribe(Presence, topics.PRESENCE, self._on_presence, depth)
        self._alarm = Alarm(self, self._on_alarm)
        self._alarm.set(0.1)
        self._sent = False

    @property
    def done(self) -> bool:
        return self.world.over and (self.fleet is None or self.fleet.dismissed)

    def _on_presence(self, presence: Presence) -> None:
        self._hearing[presence.name] = set(presence.hearing)

    def _missing(self) -> list[str]:
        """The drones that are not yet connected to this node, and to each drone that starts within range."""
        scenario, reach = self._scenario, self._scenario.network.range or math.inf
        names = [drone.name for drone in scenario.drones]
        absent = [
            i for i in self._awaited if names[i] not in self._hearing or not self._vehicles[i].connected
        ]
        deaf = {
            i
            for i, j in itertools.permutations(self._awaited if not absent else (), 2)
            if math.dist(scenario.starts[i], scenario.starts[j]) <= reach
            and names[j] not in self._hearing[names[i]]
        }
        return [names[index] for index in sorted(absent or deaf)]

    def _on_alarm(self) -> None:
        if self.world.over:
            return
        if self._timeline is None:
            self._try_to_start()
        elif self._lockstep:
            if time.monotonic() - self._waiting_since > LOCKSTEP_PATIENCE:
                self._awaited.clear()
                self._advance()
            else:
                self._send_states()
        elif self._sent:
            self._advance()
        else:
            self._send_states()

    def _try_to_start(self) -> None:
        missing = self._missing()
        if missing or (self.fleet and not self.fleet.cleared):
            if missing and time.monotonic() - self._waiting_since > 10:
                self.get_logger().info(f"waiting for {', '.join(missing[:8])}", throttle_duration_sec=10)
            self._alarm.set(0.1)
            return
        start = 0 if self._lockstep else self.flight_clock.nanoseconds() + round(COUNTDOWN * 1e9)
        self._timeline, self._waiting_since = topics.Timeline(start, self._scenario.dt), time.monotonic()
        self._start.publish(topics.to_stamp(start))
        self.destroy_subscription(self._presence)
        self._alarm.set(COUNTDOWN)

    def _on_news(self) -> None:
        """In lockstep, go on once all have answered."""
        if self.world.over:
            return
        for index in self._awaited:
            if not (vehicle := self._vehicles[index]).answered(self.world.step):
                vehicle.listen()
            if not vehicle.answered(self.world.step):
                vehicle.wait(self._on_news)
                return
        self._advance()

    def _advance(self) -> None:
        world, vehicles, step = self.world, self._vehicles, self.world.step
        cpu_seconds = np.zeros(len(vehicles))
        for index, vehicle in enumerate(vehicles):
            vehicle.listen()
            if self._lockstep and vehicle.answered(step):
                self._awaited.add(index)
            world.referee.move_goal(index, vehicle.goal)
            cpu_seconds[index], vehicle.cpu_seconds = vehicle.cpu_seconds, 0.0
        plans, reports = [each.plan(step) for each in vehicles], [each.report(step) for each in vehicles]
        if self.fleet:
            reports = self.fleet.measure(plans, reports)
        world.advance([vehicle.control(step) for vehicle in vehicles], plans, reports, cpu_seconds)
        if self.fleet:
            self.fleet.judge()
        self._waiting_since = time.monotonic()
        if world.over:
            self._alarm.cancel()
        else:
            self._send_states()

    def _send_states(self) -> None:
        assert self._timeline
        step, self._sent = self.world.step, True
        stamp = self._timeline.stamp(step)
        if self._clock_topic:
            self._clock_topic.publish(Clock(clock=stamp))
        flying = self.fleet is None or self.fleet.begin(self._timeline.time(step) * 1e-9)
        for vehicle, plant in zip(self._vehicles, self.world.plants, strict=True):
            if flying and vehicle.simulated:
                vehicle.publish(plant.measurement, stamp)
        until_next = (self._timeline.time(step + 1) - self.flight_clock.nanoseconds()) * 1e-9
        self._alarm.set(REPEAT * max(len(self._vehicles) / 10, 1) if self._lockstep else until_next)
        if self._lockstep and self._awaited:
            self._on_news()
