"""Redraws Figures 3 to 6 of the hierarchical ADMM paper: iterations, time a step, and growth with the team.

    python -m benchmarks.hierarchical [--out DIR] [--drones 2 4 8 12 18]

Every flight is hierarchical_circle8 with another number of drones on its circle. Times are CPU times.
Exits with 1 unless the improved form is 5 times faster than the plain one on eight drones.
"""

import argparse
import json
import math
import os
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean

PLAIN, IMPROVED, CENTRAL = METHODS = ("hierarchical", "hierarchical-barrier", "centralized")
PAPER_TEAM = 8
REQUIRED_SPEEDUP = 5.0


@dataclass(frozen=True)
class Run:
    """The figures of one flight. Each list has an entry for each step."""

    method: str
    drones: int
    status: str
    arrival_time: float | None
    min_separation: float | None
    uncertified_steps: int
    planning_ms: float  # all the drones' planning for one step, as a mean
    step_ms: list[float]  # the same with the plants, which add little
    inner: list[float]  # iterations, a mean over the drones
    outer: list[float]


def circle(count: int) -> str:
    angles = [2 * math.pi * index / count for index in range(count)]
    places = [(round(2 * math.cos(angle), 5), round(2 * math.sin(angle), 5)) for angle in angles]
    drones = [
        {"name": f"q{i + 1}", "start": [x, y, 0], "goal": [-x, -y, 0]} for i, (x, y) in enumerate(places)
    ]
    return f"drones={json.dumps(drones)}"


def fly(count: int) -> list[Run]:
    """Fly ``count`` drones by every method.

    The methods take their steps in turn, so that a change in the machine's load meets them all.
    """
    from dcs_ros import load_scenario
    from dcs_ros.planners.hierarchical.planner import HierarchicalPlanner
    from dcs_ros.sim.flight import Simulation

    scenario = load_scenario("hierarchical_circle8", [circle(count)])
    simulations = {method: Simulation(scenario, 0, method, "model") for method in METHODS}
    records: dict[str, list[tuple[float, float, float]]] = {method: [] for method in METHODS}
    while flying := [method for method in METHODS if not simulations[method].world.over]:
        for method in flying:
            started = time.process_time()
            planners = simulations[method].planners
            simulations[method].step()
            spent = 1e3 * (time.process_time() - started)
            solved = [s for p in planners if isinstance(p, HierarchicalPlanner) for s in p.solutions]
            inner = sum(s.inner_iterations for s in solved)
            outer = sum(s.outer_iterations for s in solved)
            records[method].append((spent, inner / count, outer / count))
    runs = []
    for method, simulation in simulations.items():
        flight = simulation.world.finish()
        outcome = flight.status, flight.arrival_time, flight.min_separation, flight.uncertified_steps
        series = map(list, zip(*records[method], strict=True))
        runs.append(Run(method, count, *outcome, count * flight.cpu_ms_per_drone_step, *series))
    return runs


def draw(runs: list[Run], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(10, 6), dpi=80, layout="constrained")
    inner, outer, per_step, growth = figure.subplots(2, 2).ravel()
    for index, method in enumerate(METHODS):
        own = [run for run in runs if run.method == method]
        style = {"color": f"C{index}", "label": method}
        growth.plot([run.drones for run in own], [run.planning_ms for run in own], "o-", **style)
        run = next(run for run in own if run.drones == PAPER_TEAM)
        per_step.plot(run.step_ms, **style)
        if method != CENTRAL:
            inner.plot(run.inner, **style)
            outer.plot(run.outer, **style)
    inner.set(title="Inner iterations for a drone, 8 drones", xlabel="step", ylim=(0, None))
    outer.set(title="Outer iterations for a drone, 8 drones", xlabel="step", ylim=(0, None))
    per_step.set(title="CPU for the team's step, 8 drones", xlabel="step", ylabel="ms", yscale="log")
    growth.set(title="Mean CPU for the team's step", xlabel="drones", ylabel="ms", yscale="log")
    growth.xaxis.set_major_locator(MaxNLocator(integer=True))
    growth.legend()
    figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark-hierarchical"))
    parser.add_argument("--drones", type=int, nargs="+", default=[2, 4, 8, 12, 18])
    arguments = parser.parse_args()
    if not all(2 <= count <= 30 for count in arguments.drones):
        parser.error("--drones: from 2 to 30 fit on the circle")
    arguments.out.mkdir(parents=True, exist_ok=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy loads: idle threads would count as CPU time.

    print(
        "| Drones | Method | Status | Arrival, s | Separation, m | Uncertified | Inner | Outer | Team, ms |"
    )
    print("| --- " * 9 + "|")
    runs = []
    for count in sorted({PAPER_TEAM, *arguments.drones}):
        for run in fly(count):
            runs.append(run)
            loops = "- | -" if run.method == CENTRAL else f"{fmean(run.inner):.1f} | {fmean(run.outer):.1f}"
            print(
                f"| {count} | {run.method} | {run.status} | {run.arrival_time} | {run.min_separation:.3f} "
                f"| {run.uncertified_steps} | {loops} | {run.planning_ms:.0f} |",
                flush=True,
            )
    draw(runs, arguments.out / "hierarchical.png")
    (arguments.out / "hierarchical.json").write_text(json.dumps([asdict(run) for run in runs]) + "\n")

    times = {(run.drones, run.method): run.planning_ms for run in runs}
    for count in sorted({run.drones for run in runs}):
        plain, central = (times[count, method] / times[count, IMPROVED] for method in (PLAIN, CENTRAL))
        print(
            f"{count} drones: improved is {plain:.1f} times faster than plain, {central:.1f} than centralized"
        )
    return int(times[PAPER_TEAM, PLAIN] < REQUIRED_SPEEDUP * times[PAPER_TEAM, IMPROVED])


if __name__ == "__main__":
    sys.exit(main())
