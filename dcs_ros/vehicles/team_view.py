"""What one node has heard from the rest of the team, and how long ago by its own clock."""

import math
from collections import deque
from dataclasses import replace

from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import ALOFT, OUT_OF_HAND, UNRESPONSIVE, Order, OrderInForce, VehicleState


class TeamView:
    """The latest state of each other vehicle, the monitor's order, and when each node was last heard."""

    def __init__(self, scenario: Scenario) -> None:
        self._timeout = max(scenario.monitor.stale_after, 3 * scenario.dt)
        self.states: dict[int, VehicleState] = {}
        self.last_seen: dict[int, VehicleState] = {}  # the latest in which each was located
        self.in_force = OrderInForce(-math.inf, Order.WAIT)
        self.planner_hears: frozenset[str] = frozenset()
        self.mismatched_node = ""  # who was last heard with a different scenario
        self._heard: dict[int | str, float] = {}
        self._delays: deque[float] = deque(maxlen=30)

    def vehicle(self, state: VehicleState, now: float) -> None:
        """Record a vehicle's report, which came at ``now``."""
        index = state.index
        seen = self.last_seen.get(state.index)
        self.states[index] = state
        self._heard[index] = now
        just_lost = seen and state.time < seen.time + self._timeout
        if state.located:
            self.last_seen[index] = state
        elif seen and just_lost and math.hypot(*state.velocity) > math.hypot(*seen.velocity):
            # It was gathering speed, and its last setpoint will carry it on.
            self.last_seen[index] = replace(seen, velocity=state.velocity)

    def monitor(self, in_force: OrderInForce, now: float) -> None:
        """Record the monitor's order, which came at ``now``."""
        self.in_force = in_force
        self._heard["monitor"] = now
        self._delays.append(now - in_force.time)

    def planner(self, now: float, hears: frozenset[str] | None = None) -> None:
        """Record that our planner was heard, and which drones it hears if it said so."""
        self._heard["planner"] = now
        self.planner_hears = self.planner_hears if hears is None else hears

    def silent(self, who: int | str, now: float) -> bool:
        """Whether ``who``, a drone's index, "monitor" or "planner", has gone unheard for too long."""
        return now - self._heard.get(who, -math.inf) > self._timeout

    @property
    def clock_offset(self) -> float:
        """How far this clock is ahead of the monitor's, plus the delay of the quickest recent message."""
        return min(self._delays, default=0.0)

    def placed(self) -> list[VehicleState]:
        """Return the latest states of the vehicles that have been located at least once."""
        return [each for each in self.states.values() if each.index in self.last_seen]

    def adrift(self, now: float) -> list[VehicleState]:
        """The vehicles that may not be where they were told to be."""
        return [
            each
            for each in self.placed()
            if each.phase in OUT_OF_HAND
            or each.fault == UNRESPONSIVE
            or (each.phase in ALOFT and (not each.located or self.silent(each.index, now)))
        ]
