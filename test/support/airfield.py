"""Pilots, planners and monitor against the rig, on a stepped clock, with real MAVLink but no ports or ROS."""

from collections import defaultdict
from contextlib import closing

import numpy as np

from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.links.mavlink.link import MavlinkLink
from dcs_ros.planners.methods import make_planner
from dcs_ros.vehicles.monitor import Monitor
from dcs_ros.vehicles.pilot import Pilot
from dcs_ros.vehicles.status import Order, Phase
from support.hil_rig import Bench, free_port, tuned
from support.radio import Wire, direct_link_to, px4_link_to

TICK = 0.02
AGILE = {"PSC_JERK_XY": 20, "PSC_JERK_Z": 50, "WPNAV_ACCEL": 500, "WPNAV_ACCEL_Z": 500}  # as the manual asks
ROOM = {"velocity": 1.0, "acceleration": 2, "workspace": {"min": [-3, -3, 0.4], "max": [3, 3, 2.5]}}


def mavlink(autopilot="px4", **keys):
    """The keys of a drone with such a vehicle, on a port of its own."""
    address = f"udpin:127.0.0.1:{free_port()}"
    block = {
        "link": "mavlink",
        "autopilot": autopilot,
        "address": address,
        "rate": 50,
        "setpoint_timeout": AUTOPILOTS[autopilot].short_timeout,
    }
    return {"vehicle": block | keys}


class Airfield(Bench):
    """Flies a team, with direct calls in place of topics. ``dead`` holds the nodes that have been killed."""

    def __init__(self, scenario, method="steering", seed=0):
        super().__init__(scenario, seed=seed, ports=False)
        self.scenario = scenario
        self.monitor = Monitor(scenario)
        self.dead = set()
        self.pilots = {}
        self.planners = {}
        self.clock_errors = defaultdict(float)
        for index, spec in scenario.vehicles.items():
            name = scenario.drones[index].name
            if spec.link == "mavlink":
                link = MavlinkLink(spec, scenario.site, transport=Wire(self.vehicles[name]))
            elif spec.link == "px4_msgs":
                self.vehicles[name].set_parameter("COM_OF_LOSS_T", AUTOPILOTS["px4"].short_timeout)
                link = px4_link_to(self.vehicles[name], scenario.site)
            else:
                self._drivers.append(link := direct_link_to(self.vehicles[name]))
            self.pilots[name] = Pilot(scenario, index, self.enter_context(closing(link)))
            self.planners[name] = make_planner(scenario, index, method)
            tuned(self.vehicles[name], AGILE)
        self.in_force = self.monitor.watch(0.0)
        self.begun = None
        self.stalled = 0.0
        self.history = defaultdict(list)
        self._ticks = 0
        self._inbox = []
        self._adrift = set()

    @property
    def now(self):
        """The time [s] by the computers' clocks, which run on while the vehicles' are ``stalled``."""
        return self.time + self.stalled

    def run(self, seconds):
        end = self.time + seconds
        self.until(lambda: self.time >= end, seconds + 1)

    def until(self, condition, timeout=30):
        deadline = self.time + timeout
        while not condition():
            assert self.time < deadline, [
                (s.phase, s.detail, s.fault) for s in map(self.vehicle_state, self.pilots)
            ]
            self._tick()

    def reach(self, phase, *names, timeout=30):
        self.until(lambda: all(self.pilots[name].phase is phase for name in names or self.pilots), timeout)

    def launch(self):
        self.until(lambda: self.monitor.connected)
        self.monitor.start()
        self.reach(Phase.FLYING)

    def vehicle_state(self, name):
        return self.pilots[name].vehicle_state(self.now)

    def path(self, name):
        return np.array([position for position, _ in self.history[name]])

    def arrived(self):
        goals = zip(self.pilots, self.scenario.goals, strict=True)
        return all(np.linalg.norm(self.position(name) - goal) < 0.1 for name, goal in goals)

    def _tick(self):
        now = self.now
        new_step = self._ticks % round(self.scenario.dt / TICK) == 0
        pilots = {name: pilot for name, pilot in self.pilots.items() if f"{name} pilot" not in self.dead}
        fed = {name: pilot.tick(now) for name, pilot in pilots.items()}
        for name, pilot in pilots.items():
            if new_step or (pilot.adrift and name not in self._adrift):
                self._report(pilot, pilots, now)
        self._adrift = {name for name, pilot in pilots.items() if pilot.adrift}
        if new_step:
            self._talk(pilots, now)
            self._plan(fed, now)
        self.step(TICK)
        self._ticks += 1

    def _report(self, pilot, pilots, now):
        for listener in (self.monitor, *(other for other in pilots.values() if other is not pilot)):
            listener.team.vehicle(pilot.vehicle_state(now), now)

    def _talk(self, pilots, now):
        for name, pilot in pilots.items():
            self.history[name].append((self.position(name).copy(), pilot.phase))
        if "monitor" not in self.dead:
            self.in_force = self.monitor.watch(now - self.clock_errors["monitor"])
            for pilot in pilots.values():
                pilot.team.monitor(self.in_force, now)
        if self.in_force.order is Order.FLY and self.begun is None:
            self.begun = now + 2 * self.scenario.dt
            for pilot in pilots.values():
                pilot.streamer.start = self.begun

    def _plan(self, fed, now):
        planners = {
            name: planner for name, planner in self.planners.items() if f"{name} planner" not in self.dead
        }
        for name in planners:
            self.pilots[name].team.planner(now, frozenset(planners))
        step = -1 if self.begun is None else round((now - self.begun) / self.scenario.dt)
        for name, planner in planners.items() if step >= 0 else ():
            state = fed[name][1] if fed.get(name) else None
            if (control := planner.observe(step, state)) is not None:
                self.pilots[name].command(step, control, now)
        active = {name: planner for name, planner in planners.items() if step >= 0 and planner.replanning}
        for round_ in range(next(iter(self.planners.values())).rounds + 1):
            heard = self._inbox
            self._inbox = []
            for name, planner in active.items():
                others = [message for message in heard if message.sender != self.scenario.indices[name]]
                self._inbox += planner.take_turn(round_, others)
        for name, planner in active.items():
            self.pilots[name].streamer.take_plan(planner.plan)
