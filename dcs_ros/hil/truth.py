"""What really happened in the rig: ``truth.csv``, and the verdict in ``truth.json``."""

import csv
import json
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.models.separation import closest_approach
from dcs_ros.scenario import Scenario

FORMAT = 1
COLUMNS = ("t", "drone", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "armed", "mode", "faults")
CRASH_SPEED = 2.0  # m/s on meeting the ground, as after a fall of 0.2 m


@dataclass(frozen=True)
class Sample:
    """One vehicle's true state at one time."""

    name: str
    time: float
    motion: list[float]
    armed: bool
    landed: bool
    mode: str
    faults: list[str]
    hardest_touchdown: float  # m/s, so far
    lag: float  # s, the furthest that it has been behind the clock
    events: list[str]

    @classmethod
    def take(cls, vehicle: Vehicle, lag: float = 0.0) -> "Sample":
        """Sample a vehicle, and move its pending events into the sample."""
        events = vehicle.events
        vehicle.events = []
        return cls(
            name=vehicle.name,
            time=round(vehicle.time, 9),
            motion=vehicle.airframe.motion.tolist(),
            armed=vehicle.armed,
            landed=vehicle.landed,
            mode=vehicle.mode,
            faults=sorted(fault.value for fault in vehicle.faults),
            hardest_touchdown=vehicle.airframe.hardest_touchdown,
            lag=lag,
            events=events,
        )


class RigReferee:
    """Judges the samples of the rig's vehicles. It cannot see the drones that are simulated elsewhere."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._radii = scenario.radii[list(scenario.vehicles)]
        self._before: Matrix | None = None
        self._last: Sequence[Sample] = ()
        self.status = "safe"
        self.reason = ""
        self.separation = self.clearance = math.inf

    def watch(self, samples: Sequence[Sample]) -> None:
        """Judge one instant. ``samples`` has one for each vehicle, in the scenario's order."""
        positions = np.array([sample.motion[:3] for sample in samples])
        when = f"at {samples[0].time:g} s."
        scaled = positions * self._scenario.scale
        self._last = samples
        if len(samples) > 1:
            approach = closest_approach(scaled if self._before is None else self._before, scaled, self._radii)
            self._before = scaled
            self.separation = min(self.separation, approach.separation)
            if approach.slack < -1e-9:
                names = " and ".join(samples[index].name for index in approach.pair)
                self.end("collision", f"{names} came inside their safety distance {when}")
        for index, obstacle in enumerate(self._scenario.obstacles):
            # Where a moving one is depends on when the mission began, which the rig does not know.
            if not obstacle.moves:
                distances = obstacle.distance(positions)
                self.clearance = min(self.clearance, float(distances.min()))
                for near in np.flatnonzero(distances < self._radii - 1e-9).tolist():
                    self.end("collision", f"{samples[near].name} touched obstacles[{index}] {when}")
        for sample in samples:
            if sample.hardest_touchdown > CRASH_SPEED:
                self.end(
                    "crash", f"{sample.name} hit the ground at {sample.hardest_touchdown:.1f} m/s {when}"
                )

    def end(self, status: str, reason: str) -> None:
        """Record a mishap as the verdict, unless an earlier one stands."""
        if self.status == "safe":
            self.status = status
            self.reason = reason

    def verdict(self) -> dict[str, Any]:
        shown = ("armed", "landed", "mode", "hardest_touchdown", "lag")
        return {
            "status": self.status,
            "reason": self.reason,
            "min_separation": self.separation if self.separation < math.inf else None,
            "min_clearance": self.clearance if self.clearance < math.inf else None,
            "vehicles": {last.name: {key: getattr(last, key) for key in shown} for last in self._last},
        }


class TruthLog:
    """Writes ``truth.csv``."""

    TABLE = "truth.csv"
    VERDICT = "truth.json"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._started = time.time()
        (folder / self.VERDICT).unlink(missing_ok=True)
        self._file = (folder / self.TABLE).open("w", newline="", encoding="utf-8")
        self._table = csv.writer(self._file, lineterminator="\n")
        self._table.writerow(COLUMNS)

    def write(self, samples: Sequence[Sample]) -> None:
        for sample in samples:
            numbers = (f"{value:.6f}" for value in sample.motion)
            state = int(sample.armed), sample.mode, " ".join(sample.faults)
            self._table.writerow([f"{sample.time:.9g}", sample.name, *numbers, *state])
        self._file.flush()

    def close(self, verdict: dict[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, "started": self._started, **verdict}, indent=2)
        (self._folder / self.VERDICT).write_text(text + "\n", encoding="utf-8")
        self._file.close()
