"""How often pairs come too close, at a risk large enough to count."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks import scenes
from dcs_ros import load_scenario
from dcs_ros.campaign.intervals import Proportion
from dcs_ros.sim.flight import BatchSimulation
from dcs_ros.sim.referee import Referee
from dcs_ros.sim.result import FlightStatus

STEPS = 35
JAM_STEPS = 80
DISTANCE = 0.3  # m
NOISE = 0.01  # m a step
CLOSE = 0.1  # m beyond the safety distance
SCENES = {
    "circle8": [],
    # The hardest case: two drones that cannot pass, and so lean on their constraint at every step.
    "corridor": [
        "limits.workspace={min: [-3, -0.06, 0.94], max: [3, 0.06, 1.06]}",
        "drones=[{name: a, start: [-0.3, 0, 1], goal: [2, 0, 1]},"
        " {name: b, start: [0.3, 0, 1], goal: [-2, 0, 1]}]",
    ],
}


class _Lenient(Referee):
    """Lets a flight go on after a violation, so that every one is counted."""

    def end(self, status: FlightStatus, reason: str) -> None:
        pass


@dataclass(frozen=True)
class Rate:
    """Counts of how often pairs came too close, over all runs of one scene."""

    violations: int
    exposures: int  # pair-steps that were planned to be within CLOSE of the safety distance
    pair_steps: int
    worst: int  # the most runs in which any one pair was too close at any one step


def measure_violations(scene: str, risk: float, runs: int) -> Rate:
    scenario = load_scenario("circle8", [f"safety.risk={risk}", f"noise.position={NOISE}", *SCENES[scene]])
    broken = np.zeros((STEPS, math.comb(len(scenario.drones), 2)), int)
    close = 0
    for seed in range(runs):
        simulation = BatchSimulation(scenario, seed, "model")
        simulation.world.referee = _Lenient(scenario, seed)
        for step in range(STEPS):
            simulation.step()
            planned = pdist([plan.state(step + 1)[:3] for plan in simulation.swarm.plans])
            close += int((planned < DISTANCE + CLOSE).sum())
            broken[step] += pdist([plant.state[:3] for plant in simulation.world.plants]) < DISTANCE
    return Rate(int(broken.sum()), close, broken.size * runs, int(broken.max()))


class Count(NamedTuple):
    violations: int
    exposures: int  # pair-steps that were planned to be within CLOSE of the safety distance


def measure_jam(risk: float, runs: int, drones: int) -> tuple[Count, Count]:
    """Count the violations in a jam: where both drones flew their newest plans, and where either kept an
    older one.

    A drone keeps a plan just when its noise was bad. A crowd that swaps flows, so all are sent to its middle.
    """
    scenario = load_scenario(scenes.jam(drones), [f"safety.risk={risk}", f"noise.position={NOISE}"])
    counts = np.zeros((2, 2), int)
    for seed in range(runs):
        simulation = BatchSimulation(scenario, seed, "model")
        simulation.world.referee = _Lenient(scenario, seed)
        for index in range(drones):
            simulation.swarm.set_goal(index, np.zeros(3))
        for step in range(JAM_STEPS):
            plans = simulation.swarm.plans if step else []
            simulation.step()
            if plans:
                kept = np.array([plan.step < step for plan in plans])
                older = (kept[:, None] | kept)[np.triu_indices(drones, 1)]
                close = pdist([plan.state(step + 1)[:2] for plan in plans]) < DISTANCE + CLOSE
                broken = pdist([plant.state[:2] for plant in simulation.world.plants]) < DISTANCE
                counts += [[(broken & which).sum(), (close & which).sum()] for which in (~older, older)]
    return Count(*counts[0].tolist()), Count(*counts[1].tolist())


def report_jam(risk: float, runs: int, drones: int) -> None:
    print(f"a jam of {drones} at a risk of {risk:.0%}, {runs} runs; 95% Clopper-Pearson intervals")
    fresh, older = measure_jam(risk, runs, drones)
    for name, count in (
        ("all close pair-steps", Count(*np.add(fresh, older).tolist())),
        ("those on an older policy", older),
    ):
        _print_rate(name, *count)


def _print_rate(name: str, count: int, trials: int) -> None:
    share = Proportion.of(count, trials)
    print(f"{name}: {count} of {trials}, {count / trials:.4%} ({share.low:.4%} to {share.high:.4%})")


def report(scene: str, risk: float, runs: int) -> None:
    rate = measure_violations(scene, risk, runs)
    print(f"{scene} at a risk of {risk:.0%}, {runs} runs; 95% Clopper-Pearson intervals")
    for name, count, trials in (
        ("all pairs and steps", rate.violations, rate.pair_steps),
        (f"those planned within {CLOSE} m of the distance", rate.violations, rate.exposures),
        ("the worst single pair and step", rate.worst, runs),
    ):
        _print_rate(name, count, trials)


def main() -> None:
    report("corridor", 0.01, 500)
    report("corridor", 0.3, 100)
    report("circle8", 0.01, 100)
    report_jam(0.01, 10, 40)
