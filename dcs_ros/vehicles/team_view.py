"""What one node has heard from the rest of the team, and how long ago by its own clock."""

import math
from collections import deque
from dataclasses import replace

from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import ALOFT, OUT_OF_HAND, UNRESPONSIVE, Bulletin, Order, Standing


class Hearing:
    def __init__(self, scenario: Scenario) -> None:
        self._patience = max(scenario.monitor.stale_after, 3 * scenario.dt)
        self.standings: dict[int, Standing] = {}
        self.last_seen: dict[int, Standing] = {}  # the latest in which each was located
        self.bulletin = Bulletin(-math.inf, Order.WAIT)
        self.planner_hears: frozenset[str] = frozenset()
        self.stranger = ""  # who was last heard with a different scenario
        self._heard: dict[int | str, float] = {}
        self._delays: deque[float] = deque(maxlen=30)

    def vehicle(self, standing: Standing, now: float) -> None:
        index, seen = standing.index, self.last_seen.get(standing.index)
        self.standings[index], self._heard[index] = standing, now
        just_lost = seen and standing.time < seen.time + self._patience
        if standing.located:
            self.last_seen[index] = standing
        elif seen and just_lost and math.hypot(*standing.velocity) > math.hypot(*seen.velocity):
            # It was gathering speed, and its last setpoint will carry it on.
            self.last_seen[index] = replace(seen, velocity=standing.velocity)

    def monitor(self, bulletin: Bulletin, now: float) -> None:
        self.bulletin, self._heard["monitor"] = bulletin, now
        self._delays.append(now - bulletin.time)

    def planner(self, now: float, hears: frozenset[str] | None = None) -> None:
        self._heard["planner"] = now
        self.planner_hears = self.planner_hears if hears is None else hears

    def silent(self, who: int | str, now: float) -> bool:
        """``who`` is a drone's index, "monitor" or "planner"."""
        return now - self._heard.get(who, -math.inf) > self._patience

    @property
    def clock_offset(self) -> float:
        """How far this clock is ahead of the monitor's, plus the delay of the quickest recent message."""
        return min(self._delays, default=0.0)

    def placed(self) -> list[Standing]:
        return [each for each in self.standings.values() if each.index in self.last_seen]

    def adrift(self, now: float) -> list[Standing]:
        """The vehicles that may not be where they were told to be."""
        return [
            each
            for each in self.placed()
            if each.phase in OUT_OF_HAND
            or each.fault == UNRESPONSIVE
            or (each.phase in ALOFT and (not each.located or self.silent(each.index, now)))
        ]
