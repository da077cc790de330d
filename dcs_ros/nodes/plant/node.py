"""The plant node: simulates every drone that has no vehicle, keeps the clock, and logs the flight."""

import itertools
import math
import time

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock

from dcs_ros.bringup.description import Options
from dcs_ros.missions.trip import Snapshot
from dcs_ros.models.obstacles import in_space
from dcs_ros.msg import Presence
from dcs_ros.nodes.plant.dispatcher import DispatcherNode
from dcs_ros.nodes.plant.drone_topics import DroneTopics
from dcs_ros.nodes.plant.real_vehicles import RealVehicles
from dcs_ros.planners.base import Report
from dcs_ros.ros import topics
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.one_shot import OneShotTimer
from dcs_ros.scenario import Scenario
from dcs_ros.sim.referee import Referee
from dcs_ros.sim.result import Flight
from dcs_ros.sim.world import World

COUNTDOWN = 0.5  # s from the start being announced to the first step, in real time
RESEND_PERIOD = 0.2  # s for each ten drones, after which, in lockstep, a step's odometry is sent again
LOCKSTEP_TIMEOUT = 60.0  # s that the clock waits for a drone, once


class PlantNode(BaseNode):
    """Steps the simulated world, publishes each drone's odometry and applies its commands.

    A step's command is taken to act from that step's start, provided that it arrives before the next.
    """

    def __init__(self, scenario: Scenario, options: Options, absent: frozenset[str]) -> None:
        super().__init__("plant", "swarm", namespace=options.namespace, steady=bool(scenario.vehicles))
        self._scenario = scenario
        self._lockstep = options.lockstep
        stay = options.stay or scenario.awaits_orders
        self.world = World(scenario, options.seed, options.plant, stay=stay or bool(scenario.vehicles))
        self.real_vehicles = RealVehicles(self, self.world, stay=stay) if scenario.vehicles else None
        # The referee's first look loads libraries, for longer than a step.
        Referee(scenario, options.seed).watch(0, scenario.starts, [Report()] * len(scenario.drones))
        self._drones = [
            DroneTopics(self, scenario, index, options.lockstep) for index in range(len(scenario.drones))
        ]
        noses = {index: drone.nose for index, drone in enumerate(self._drones) if drone.simulated}
        self._dispatcher = DispatcherNode(scenario, options.namespace, noses)
        self._awaited = {index for index, drone in enumerate(scenario.drones) if drone.name not in absent}
        self._heard_by: dict[str, set[str]] = {}
        self._timeline: topics.Timeline | None = None
        self._waiting_since = time.monotonic()
        self._start = self.advertise(Time, self.in_team(topics.START), topics.LATEST)
        self._clock_topic = (
            self.advertise(Clock, self.in_team("clock"), topics.RELIABLE) if options.lockstep else None
        )
        depth = QoSProfile(depth=2 * len(scenario.drones))
        self._presence = self.subscribe(Presence, self.in_team(topics.PRESENCE), self._on_presence, depth)
        self._timer = OneShotTimer(self, self._on_timer)
        self._look_again()
        self._sent = False
        self.show("scenario", scenario.name, "The scenario that the node was started with.")
        self.show("plant", options.plant, "What is simulated, from --plant.")
        self.show("seed", str(options.seed), "The seed of the noise, from --seed.")
        self.show("lockstep", options.lockstep, "Whether the clock waits for the drones, from --lockstep.")

    @property
    def done(self) -> bool:
        if self.real_vehicles:
            return self.world.over and self.real_vehicles.told_to_land
        return self.world.over or self._dispatcher.told_to_land

    def finish(self) -> Flight:
        """End the flight, and with it any trips that are under way."""
        world = self.world
        flight = (
            world.finish("the team was ordered to land.") if self._dispatcher.told_to_land else world.finish()
        )
        self._dispatcher.close(f"the flight is over: {flight.reason or 'the team has arrived.'}")
        return flight

    def destroy_node(self) -> None:
        self._dispatcher.destroy_node()
        super().destroy_node()

    def _look_again(self, seconds: float = 0.1) -> None:
        """Set the timer. In lockstep this node is the clock, and so cannot wait for it."""
        (self._timer.set_in_real_time if self._lockstep else self._timer.set)(seconds)

    def _on_presence(self, presence: Presence) -> None:
        self._heard_by[presence.name] = set(presence.hearing)

    def _missing(self) -> list[str]:
        """The drones that are not yet connected to this node, and to each drone that starts within range."""
        scenario = self._scenario
        reach = self._scenario.network.range or math.inf
        names = [drone.name for drone in scenario.drones]
        absent = [i for i in self._awaited if names[i] not in self._heard_by or not self._drones[i].connected]
        deaf = {
            i
            for i, j in itertools.permutations(self._awaited if not absent else (), 2)
            if math.dist(scenario.starts[i], scenario.starts[j]) <= reach
            and names[j] not in self._heard_by[names[i]]
        }
        return [names[index] for index in sorted(absent or deaf)]

    def _on_timer(self) -> None:
        if self.world.over:
            return
        if self._timeline is None:
            self._try_to_start()
        elif self._lockstep:
            if time.monotonic() - self._waiting_since > LOCKSTEP_TIMEOUT:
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
        if missing or (self.real_vehicles and not self.real_vehicles.cleared):
            if missing and time.monotonic() - self._waiting_since > 10:
                self.get_logger().info(f"waiting for {', '.join(missing[:8])}", throttle_duration_sec=10)
            self._look_again()
            return
        start = 0 if self._lockstep else self.flight_clock.nanoseconds() + round(COUNTDOWN * 1e9)
        self._timeline = self._dispatcher.timeline = topics.Timeline(start, self._scenario.dt)
        self._waiting_since = time.monotonic()
        self._start.publish(topics.to_stamp(start))
        self.destroy_subscription(self._presence)
        self._look_again(COUNTDOWN)

    def _on_news(self) -> None:
        """In lockstep, advance once every awaited drone has answered."""
        if self.world.over:
            return
        for index in self._awaited:
            if not (drone := self._drones[index]).answered(self.world.step):
                drone.listen()
            if not drone.answered(self.world.step):
                drone.wait(self._on_news)
                return
        self._advance()

    def _advance(self) -> None:
        world = self.world
        drones = self._drones
        step = self.world.step
        cpu_seconds = np.zeros(len(drones))
        for index, drone in enumerate(drones):
            drone.listen()
            if self._lockstep and drone.answered(step):
                self._awaited.add(index)
            world.referee.move_goal(index, drone.goal)
            world.referee.move_reference(index, *drone.reference)
            cpu_seconds[index] = drone.cpu_seconds
            drone.cpu_seconds = 0.0
        plans = [each.plan(step) for each in drones]
        reports = [each.report(step) for each in drones]
        if self.real_vehicles:
            reports = self.real_vehicles.measure(plans, reports)
        positions = in_space(np.array([plant.state[: self._scenario.dimension] for plant in world.plants]))
        held = self.real_vehicles.held if self.real_vehicles else frozenset()
        self._dispatcher.observe(Snapshot(step, positions, world.referee.goals.copy(), reports, plans, held))
        world.advance([drone.control(step) for drone in drones], plans, reports, cpu_seconds)
        if self.real_vehicles:
            self.real_vehicles.judge()
        self._waiting_since = time.monotonic()
        if world.over:
            self._timer.cancel()
        else:
            self._send_states()

    def _send_states(self) -> None:
        assert self._timeline
        step = self.world.step
        self._sent = True
        stamp = self._timeline.stamp(step)
        if self._clock_topic:
            self._clock_topic.publish(Clock(clock=stamp))
        flying = self.real_vehicles is None or self.real_vehicles.begin(self._timeline.time(step) * 1e-9)
        for index, sighting in self.world.sightings():
            self._drones[index].show(sighting, stamp)
        for drone, plant in zip(self._drones, self.world.plants, strict=True):
            if flying and drone.simulated:
                drone.publish(plant.measurement, stamp)
        until_next = (self._timeline.time(step + 1) - self.flight_clock.nanoseconds()) * 1e-9
        self._look_again(RESEND_PERIOD * max(len(self._drones) / 10, 1) if self._lockstep else until_next)
        if self._lockstep and self._awaited:
            self._on_news()
