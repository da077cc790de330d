"""What a drone sends and hears, as the team grows at a fixed density."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks import scenes
from dcs_ros import Scenario, load_scenario
from dcs_ros.arrays import Indices
from dcs_ros.sim.flight import BatchSimulation
from dcs_ros.view.traffic import payload

SAMPLE = 60  # messages in each turn that are taken apart to count their bytes


@dataclass(frozen=True)
class Traffic:
    """What one drone sends in one second, averaged until the team has arrived."""

    title: str
    drones: int
    neighbours: float
    messages: float
    kilobytes: float


class _Metered(BatchSimulation):
    messages = 0
    size = 0.0

    def broadcast(self, round_: int, tickets: Indices) -> None:
        if len(sent := tickets[tickets >= 0]):
            sample = sent[:: max(len(sent) // SAMPLE, 1)]
            self.messages += len(sent)
            self.size += len(sent) * float(np.mean([payload(self.swarm.message(each)) for each in sample]))
        super().broadcast(round_, tickets)


def meter(title: str, scenario: Scenario) -> Traffic:
    simulation = _Metered(scenario, 0, "model")
    neighbours = []
    while not simulation.world.over:
        simulation.step()
        neighbours += [len(report.neighbours) for report in simulation.swarm.reports]
    scenes.accepted(simulation.world.finish())
    drone_seconds = len(neighbours) * scenario.dt
    rates = simulation.messages / drone_seconds, simulation.size / drone_seconds / 1e3
    return Traffic(title, len(scenario.drones), float(np.mean(neighbours)), *rates)


def measure(quick: bool) -> list[Traffic]:
    # Any stated loss, however small, makes a drone repeat everything in every round.
    repeating = meter("field, nothing skipped", load_scenario(scenes.field(300), ["network.loss=1e-12"]))
    sizes = (100, 300) if quick else (100, 300, 1000, 3000)
    return [*(meter("field", load_scenario(scenes.field(size))) for size in sizes), repeating]


def table(rows: Sequence[Traffic]) -> str:
    lines = ["| Scene | Drones | Neighbours | Messages sent [1/s] | Sent [kB/s] |", "| --- " * 5 + "|"]
    lines += [
        f"| {r.title} | {r.drones} | {r.neighbours:.0f} | {r.messages:.1f} | {r.kilobytes:.0f} |"
        for r in rows
    ]
    return "\n".join(lines)
