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
from dcs_ros.ros.node import BaseNode
from dcs_ros.sim.plant import ModelPlant
from dcs_ros.sim.world import World
from dcs_ros.vehicles.status import FINAL, Order, Phase, VehicleState
from dcs_ros.vehicles.team_view import TeamView


class _Measured(ModelPlant):
    """Stands in the world for a real vehicle. Its state is set from outside."""

    def step(self, control: Vector) -> None:
        pass


class RealVehicles:
    """Copies the real vehicles' states into the simulated world, and reports the simulated drones to pilots.

    ``world`` must have been made with ``stay``, since this class decides whether the team has arrived.
    """

    def __init__(self, node: BaseNode, world: World, *, stay: bool) -> None:
        self._node = node
        self._world = world
        self._stay = stay
        self._scenario = scenario = world.scenario
        self._team = TeamView(scenario)
        self._team_subscriber = vehicle_topics.TeamSubscriber(node, scenario, self._team, scenario.vehicles)
        self._recent: dict[int, deque[VehicleState]] = {index: deque(maxlen=6) for index in scenario.vehicles}
        self._states: dict[int, VehicleState] = {}  # of the step that is being logged
        for index in scenario.vehicles:
            world.plants[index] = _Measured(scenario.drones[index], index, 0)
        self._statuses = {
            index: node.advertise(
                VehicleStatus, node.in_team(vehicle_topics.status_topic(drone.name)), topics.LATEST
            )
            for index, drone in enumerate(scenario.drones)
            if index not in scenario.vehicles
        }
        self._end = node.advertise(String, node.in_team(vehicle_topics.END), topics.RELIABLE)
        self._step_time = 0.0
        self._flown_at = -scenario.horizon - 3
        self._ticks = 0
        node.at_least_every(scenario.dt / 2, self._tick)

    @property
    def cleared(self) -> bool:
        """Whether the mission may run. Simulated drones hold whenever real ones do."""
        return self._team.in_force.order is Order.FLY and not self._unmonitored

    @property
    def held(self) -> frozenset[int]:
        """The drones that are holding, alone or with the whole team."""
        if not self.cleared:
            return frozenset(range(len(self._scenario.drones)))
        return frozenset(index for index, state in self._states.items() if state.phase is Phase.HOLDING)

    @property
    def told_to_land(self) -> bool:
        """Whether the vehicles know that they are to land."""
        return self._team.in_force.order in FINAL or self._unmonitored

    @property
    def _unmonitored(self) -> bool:
        return self._team.silent("monitor", self._node.flight_clock.now())

    def begin(self, time: float) -> bool:
        """Note that the new step is at ``time`` [s], and return whether the simulated drones fly it."""
        self._step_time = time
        cleared = self.cleared
        self._flown_at = self._world.step if cleared else self._flown_at
        return cleared

    def measure(self, plans: Sequence[FlightPlan | None], reports: Sequence[Report]) -> list[Report]:
        """Put the real vehicles where they were at this step, and return the reports to log.

        One that is not seen is presumed to be on its last plan. Left where it was, it would seem to be hit.
        """
        self._listen()
        time = self._step_time
        world = self._world
        for index, recent in self._recent.items():
            if not recent:
                continue
            state = min(recent, key=lambda each: abs(each.time - time))
            if abs(state.time - time) > self._scenario.monitor.stale_after:
                state = replace(state, located=False, fault="its pilot is silent")
            self._states[index] = state
            if state.located:
                position = state.position + (time - state.time) * state.velocity
                world.plants[index].state = np.concatenate([position, state.velocity])
            elif plan := plans[index]:
                world.plants[index].state = plan.state(world.step)
        return [self._explain(index, report) for index, report in enumerate(reports)]

    def _explain(self, index: int, report: Report) -> Report:
        """Add the pilot's reason to a report, since a held planner knows only that its odometry stopped."""
        state = self._states.get(index)
        if state and not state.located:
            cause = state.fault or "its pose is late"
            return replace(
                report, state=State.NO_ODOMETRY, certified=False, detail=f"presumed here, as {cause}"
            )
        if report.state is not State.NO_ODOMETRY:
            return report
        words = (state.phase.value, state.detail) if state else ("holding", self._team.in_force.reason)
        return replace(report, detail=": ".join(filter(None, words)))

    def judge(self) -> None:
        """Accept the referee's verdict of arrival only if every vehicle is located."""
        referee = self._world.referee
        if referee.arrival_time is None or self._world.over:
            return
        if referee.arrival_time > (self._world.step - 1.5) * self._scenario.dt and not all(
            state.located for state in self._states.values()
        ):
            referee.arrival_time = None
        elif not self._stay:
            referee.end("arrived", "")

    def _listen(self) -> None:
        self._team_subscriber.listen(self._node.flight_clock.now())
        for index, state in self._team.states.items():
            if state not in self._recent[index]:
                self._recent[index].append(state)

    def _tick(self) -> None:
        self._listen()
        world = self._world
        in_force = self._team.in_force
        self._ticks = self._ticks + 1
        if in_force.order in FINAL and not world.over:
            if world.referee.arrival_time is None:
                ending = "" if in_force.order is Order.STOP else "the team was ordered to land: "
                world.referee.end("aborted", f"{ending}{in_force.reason.rstrip('.')}.")
            world.referee.end("arrived", "")
        if world.over and not self.told_to_land:
            self._end.publish(String(data=f"the mission is over ({world.referee.status})"))
        for index, publisher in self._statuses.items() if self._ticks % 2 else ():
            publisher.publish(
                vehicle_topics.to_status(self._simulated(index), self._scenario, self._node.world_frame)
            )

    def _simulated(self, index: int) -> VehicleState:
        world = self._world
        d = self._scenario.dimension
        position, velocity = in_space(world.plants[index].state[: 2 * d].reshape(2, d))
        time = self._step_time or self._node.flight_clock.now()
        settled = world.step > self._flown_at + self._scenario.horizon + 2
        return VehicleState(index, time, Phase.SIMULATED, position, velocity, True, position, settled)
