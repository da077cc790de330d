"""What the log, the picture, the report and a frame of the page cost, for a large team.

    python -m benchmarks.viewing [DRONES]

The team is copies of one flight of circle8, side by side, so that no large flight has to be planned.
"""

import csv
import io
import math
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dcs_ros import Flight, Scenario, load_scenario
from dcs_ros.logs.trajectory import TrajectoryLog
from dcs_ros.results import ResultFolder
from dcs_ros.sim.flight import Simulation
from dcs_ros.view.picture import draw_flight

STEPS = 66
SPACING = 5.0  # m between circles


def cpu_seconds(job: Callable[..., object], *arguments: Any) -> float:
    started = time.process_time()
    job(*arguments)
    return time.process_time() - started


def copied_flight(copies: int, folder: Path) -> tuple[Scenario, Flight, list[tuple[Any, ...]]]:
    """The scenario, the flight, and the arguments of the log's ``write`` at each step."""
    one = load_scenario("circle8", [f"duration={STEPS / 10}"])
    simulation = Simulation(one, 0, "steering", "model", stay=True)
    flown = []
    while not simulation.world.over:
        plans = [getattr(planner, "plan", None) for planner in simulation.planners]
        simulation.step()
        flown.append((plans, [planner.report for planner in simulation.planners]))
    flight = simulation.world.finish()
    side = math.ceil(math.sqrt(copies))
    shifts = SPACING * np.array([[*divmod(copy, side), 0] for copy in range(copies)]).repeat(8, axis=0)
    starts, goals = (np.tile(ends, (copies, 1)) + shifts for ends in (one.starts, one.goals))
    drones = [
        {"name": f"cf{i}", "start": starts[i].tolist(), "goal": goals[i].tolist()} for i in range(8 * copies)
    ]
    (folder / "copies.yaml").write_text(yaml.safe_dump({"drones": drones}))
    tiled: dict[str, Any] = {
        name: np.concatenate([getattr(flight, name)] * copies, axis=1)
        for name in ("positions", "velocities", "accelerations", "position_covariances")
    }
    tiled["positions"] += shifts
    flight = replace(flight, **tiled)
    motion = np.concatenate([flight.positions, flight.velocities, flight.accelerations], axis=2)
    steps = []
    for step, (plans, reports) in enumerate(flown):
        moved = [
            plan and replace(plan, mean=plan.mean + np.r_[shift, 0, 0, 0])
            for plan, shift in zip(plans * copies, shifts, strict=True)
        ]
        heard = [
            replace(report, neighbours=tuple(index // 8 * 8 + other for other in report.neighbours))
            for index, report in enumerate(reports * copies)
        ]
        steps.append((step, motion[step], moved, heard, goals))
    return load_scenario(folder / "copies.yaml"), flight, steps


def main(drones: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scenario, flight, steps = copied_flight(math.ceil(drones / 8), Path(scratch))
        folder = ResultFolder.create(scenario, Path(scratch, "run"))
        count = len(scenario.drones)
        log = TrajectoryLog(folder.trajectory, scenario)
        plain = csv.writer(io.StringIO())
        logging = sum(cpu_seconds(log.write, *step) for step in steps)
        yardstick = cpu_seconds(lambda: plain.writerows(row for step in steps for row in step[1].tolist()))
        print(f"{count} drones, {len(steps)} steps")
        print(f"log: {1e6 * logging / count / len(steps):.1f} µs a drone-step, ", end="")
        print(f"{logging / yardstick:.1f} times what csv.writer takes for the motion alone")
        saving = cpu_seconds(lambda: folder.save_flight(scenario, flight))
        drawing = cpu_seconds(lambda: draw_flight(scenario, flight, folder.picture))
        print(f"picture and report: {saving:.2f} s, of which the picture {drawing:.2f} s")
        print(f"report: {folder.report.stat().st_size / 1e6:.1f} MB")

        from dcs_ros.view.page.base import Page

        recording = folder.read()
        page = Page(scenario, recording.bounds, port=0)
        frames = [cpu_seconds(lambda k: page.stage.draw(recording.scene(k, 0.99)), k) for k in range(20)]
        print(f"page: {1e3 * np.median(frames):.0f} ms to make a frame")
        page.close()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
