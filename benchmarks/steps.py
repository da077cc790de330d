"""The CPU time of a drone's control step, against the baseline measured between the flights."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mean
from typing import Any

import numpy as np

from benchmarks import scenes
from benchmarks.baseline import baseline_ms
from dcs_ros import Scenario, load_scenario, simulate
from dcs_ros.sim.flight import Simulation


@dataclass(frozen=True)
class Cost:
    """The CPU time [ms] of one drone's step in one scene, and of the baseline's solve."""

    title: str
    drones: int
    milliseconds: float
    baseline: float

    @property
    def ratio(self) -> float:
        return self.milliseconds / self.baseline


def in_batches(title: str, scenarios: Sequence[Scenario]) -> Cost:
    """Time a step as the simulator runs it: in batches, in one thread."""
    baselines = [baseline_ms()]
    steps = []
    for seed, scenario in enumerate(scenarios):
        steps.append(scenes.accepted(simulate(scenario, seed)).cpu_ms_per_drone_step)
        baselines.append(baseline_ms())
    return Cost(title, len(scenarios[0].drones), mean(steps), mean(baselines))


def one_by_one(title: str, scenario: Scenario) -> tuple[Cost, float]:
    """Time a step as a node runs it, from message objects.

    Also return the mean of the slowest 1 % of steps, over the mean of all.
    """
    simulation = Simulation(scenario, 0, "steering", "model")
    seconds = []
    advance = simulation.world.advance

    def note(*arguments: Any) -> None:
        seconds.append(arguments[-1])
        advance(*arguments)

    simulation.world.advance = note  # type: ignore[method-assign, assignment]
    before = baseline_ms()
    flight = scenes.accepted(simulation.run())
    steps = np.sort(seconds, axis=None)
    cost = Cost(title, len(scenario.drones), flight.cpu_ms_per_drone_step, (before + baseline_ms()) / 2)
    return cost, float(steps[-max(len(steps) // 100, 1) :].mean() / steps.mean())


def measure(quick: bool) -> list[Cost]:
    rooms = [load_scenario(scenes.room(50, seed)) for seed in range(2 if quick else 5)]
    fields = {100: 5, 300: 2} | ({} if quick else {1000: 2})
    quadrotors = "model.type=linear_quadrotor"
    return [
        in_batches("room", rooms),
        *(in_batches("field", [load_scenario(scenes.field(size))] * runs) for size, runs in fields.items()),
        in_batches("field, 12 states", [load_scenario(scenes.field(100), [quadrotors])]),
        *(
            in_batches(f"circle, horizon {steps}", [load_scenario("circle8", [f"horizon={steps}"])] * 3)
            for steps in (15, 150)
        ),
    ]


def table(costs: Sequence[Cost]) -> str:
    lines = ["| Scene | Drones | Step [ms] | Baseline [ms] | Ratio |", "| --- " * 5 + "|"]
    lines += [
        f"| {c.title} | {c.drones} | {c.milliseconds:.3f} | {c.baseline:.3f} | {c.ratio:.2f} |" for c in costs
    ]
    return "\n".join(lines)


def tails() -> str:
    results = [
        one_by_one("room", load_scenario(scenes.room(50))),
        one_by_one("field", load_scenario(scenes.field(100))),
    ]
    slowest = ", ".join(f"{tail:.1f} times the mean in the {cost.title}" for cost, tail in results)
    return f"{table([cost for cost, _ in results])}\n\nThe slowest 1% of steps take {slowest}."
