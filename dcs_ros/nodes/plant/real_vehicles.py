"""The plant node's part in a flight with real vehicles: it logs them too, and obeys the monitor."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from std_msgs.msg import String

from dcs_ros.arrays import Vector
from dcs_ros.models.obstacles import in_space
from dcs_ros.msg import VehicleStatus
from dcs_ros.planners.base import FlightPlan, Report, State
from dcs_ros.ros import topics, vehicle_topics
from dcs_ros.ros.node import LeanNode
from dcs_ros.sim.plant import ModelPlant
from dcs_ros.sim.world import World
from dcs_ros.vehicles.status import FINAL, Order, Phase, Standing
from dcs_ros.vehicles.team_view import Hearing


class _Measured(ModelPlant):
    """Stands in the world for a real vehicle. Its state is set from outside."""

    def step(self, control: Vector) -> None:
        pass


class Fleet:
    def __init__(self, node: LeanNode, world: World, *, stay: bool) -> None:
        """``world`` must have been told to stay: whether the team has arrived is decided here."""
        self._node, self._world, self._stay = node, world, stay
        self._scenario = scenario = world.scenario
        self._hearing = Hearing(scenario)
        self._team = vehicle_topics.TeamEars(node, scenario, self._hearing, scenario.vehicles)
        self._recent: dict[int, deque[Standing]] = {index: deque(maxlen=6) for index in scenario.vehicles}
        self._standings: dict[int, Standing] = {}  # of the step that is being logged
        for index in scenario.vehicles:
            world.plants[index] = _Measured(scenario.drones[index], index, 0)
        self._statuses = {
            index: node.advertise(VehicleStatus, vehicle_topics.status_topic(drone.name), topics.LATEST)
            for index, drone in enumerate(scenario.drones)
            if index not in scenario.vehicles
        }
        self._end = node.advertise(String, vehicle_topics.END, topics.RELIABLE)
        self._step_time, self._flown_at, self._ticks = 0.0, -scenario.horizon - 3, 0
        node.every(scenario.dt / 2, self._tick)

    @property
    def cleared(self) -> bool:
        """Whether the mission may run. Simulated drones hold whenever real ones do."""
        return self._hearing.bulletin.order is Order.FLY and not self._unmonitored

    @property
    def dismissed(self) -> bool:
        """Whether the vehicles know that they are to land."""
        return self._hearing.bulletin.order in FINAL or self._unmonitored

    @property
    def _unmonitored(self) -> bool:
        return self._hearing.silent("monitor", self._node.flight_clock.now())

    def begin(self, time: float) -> bool:
        """The world has moved on to the step at ``time``. Returns whether the simulated drones fly it."""
        self._step_time, cleared = time, self.cleared
        self._flown_at = self._world.step if cleared else self._flown_at
        return cleared

    def measure(self, plans: Sequence[FlightPlan | None], reports: Sequence[Report]) -> list[Report]:
        """Put the real vehicles where they were at this step, and return the reports to log.

        One that is not seen is presumed to be on its last plan. Left where it was, it would seem to be hit.
        """
        self._listen()
        time, world = self._step_time, self._world
        for index, recent in self._recent.items():
            if not recent:
                continue
            standing = min(recent, key=lambda each: abs(each.time - time))
            if abs(standing.time - time) > self._scenario.monitor.stale_after:
                standing = replace(standing, located=False, fault="its pilot is silent")
            self._standings[index] = standing
            if standing.located:
                position = standing.position + (time - standing.time) * standing.velocity
                world.plants[index].state = np.concatenate([position, standing.velocity])
            elif plan := plans[index]:
                world.plants[index].state = plan.state(world.step)
        return [self._explain(index, report) for index, report in enumerate(reports)]

    def _explain(self, index: int, report: Report) -> Report:
        """A planner that is held knows only that its odometry has stopped."""
        standing = self._standings.get(index)
        if standing and not standing.located:
            cause = standing.fault or "its pose is late"
            return replace(
                report, state=State.NO_ODOMETRY, certified=False, detail=f"presumed here, as {cause}"
            )
        if report.state is not State.NO_ODOMETRY:
            return report
        words = (
            (standing.phase.value, standing.detail)
            if standing
            else ("holding", self._hearing.bulletin.reason)
        )
        return replace(report, detail=": ".join(filter(None, words)))

    def judge(self) -> None:
        """Only vehicles that are seen can have arrived."""
        referee = self._world.referee
        if referee.arrival_time is None or self._world.over:
            return
        if referee.arrival_time > (self._world.step - 1.5) * self._scenario.dt and not all(
            standing.located for standing in self._standings.values()
        ):
            referee.arrival_time = None
        elif not self._stay:
            referee.end("arrived", "")

    def _listen(self) -> None:
        self._team.listen(self._node.flight_clock.now())
        for index, standing in self._hearing.standings.items():
            if standing not in self._recent[index]:
                self._recent[index].append(standing)

    def _tick(self) -> None:
        self._listen()
        world, bulletin, self._ticks = self._world, self._hearing.bulletin, self._ticks + 1
        if bulletin.order in FINAL and not world.over:
            if world.referee.arrival_time is None:
                ending = "" if bulletin.order is Order.STOP else "the team was ordered to land: "
                world.referee.end("aborted", f"{ending}{bulletin.reason.rstrip('.')}.")
            world.referee.end("arrived", "")
        if world.over and not self.dismissed:
            self._end.publish(String(data=f"the mission is over ({world.referee.status})"))
        for index, publisher in self._statuses.items() if self._ticks % 2 else ():
            publisher.publish(vehicle_topics.to_status(self._simulated(index), self._scenario))

    def _simulated(self, index: int) -> Standing:
        world, d = self._world, self._scenario.dimension
        position, velocity = in_space(world.plants[index].state[: 2 * d].reshape(2, d))
        time = self._step_time or self._node.flight_clock.now()
        settled = world.step > self._flown_at + self._scenario.horizon + 2
        return Standing(index, time, Phase.SIMULATED, position, velocity, True, position, settled)
