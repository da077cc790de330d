"""circle8 on plants that differ from its model, before and after ``dcs calibrate``.

Usage: python -m benchmarks.plants [FOLDER]. The runs are kept in FOLDER, if one is given.
It exits with 1 if a flight that must keep its limits does not.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dcs_ros import load_scenario
from dcs_ros.logs.trajectory import read_trajectory
from dcs_ros.planners.base import State
from dcs_ros.results import ResultFolder

SEEDS = range(5)
CALIBRATION_SEED = 100
WIND = "--set=wind.velocity=[2,0,0]"


def dcs(*arguments: object) -> str:
    command = [sys.executable, "-m", "dcs_ros", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1) or "Traceback" in done.stderr:
        sys.exit(done.stderr)
    return done.stdout


def fly(scenario: str | Path, plant: str, seed: int, out: Path, *flags: str) -> ResultFolder:
    dcs("sim", scenario, f"--plant={plant}", f"--seed={seed}", f"--out={out}", "--overwrite", *flags)
    return ResultFolder(out)


def calibrated(plant: str, folder: Path) -> Path:
    """Write circle8 in the wind, with the blocks fitted to one flight on ``plant``. Return its path."""
    run = fly("circle8", plant, CALIBRATION_SEED, folder / f"{plant}-calibration", WIND)
    fitted = folder / f"{plant}-calibrated.yaml"
    print(dcs("calibrate", run.path, "--out", fitted, "--overwrite"), file=sys.stderr)
    return fitted


def measure(run: ResultFolder) -> tuple[float, ...]:
    """Whether the run passes, its arrival time, separation and speed, and its shares of troubled steps.

    It passes if it arrives with no collision, within circle8's limits: the commands exactly, and the states
    to three of circle8's own standard deviations of a step's noise.
    """
    scenario = load_scenario("circle8")
    summary = json.loads(run.summary.read_text(encoding="utf-8"))
    drone = scenario.drones[0]
    log = read_trajectory(run.trajectory, list(scenario.indices))
    motion = np.concatenate([log.positions, log.velocities, log.accelerations], axis=2)
    slack = np.abs(drone.limits.directions) @ np.r_[3 * np.sqrt(drone.noise.diagonal()), [1e-5] * 3]
    within = (motion @ drone.limits.directions.T <= drone.limits.bounds + slack).all()
    return (
        within and summary["status"] == "arrived",
        summary["arrival_time"] or 0.0,
        summary["min_separation"],
        np.abs(log.velocities).max(),
        1 - log.certified.mean(),
        np.mean(np.array(log.states) == State.DISTURBED.value),
    )


def main(folder: Path) -> bool:
    cases: list[tuple[str, str, str | Path, bool]] = [
        ("quadrotor", "still", "circle8", True),
        ("rotorpy", "still", "circle8", True),
        ("rotorpy", "wind-calibrated", calibrated("rotorpy", folder), True),
        ("rotorpy-stock", "still", "circle8", False),
        ("rotorpy-stock", "wind-calibrated", calibrated("rotorpy-stock", folder), True),
    ]
    columns = "Passed | Latest arrival [s] | Least separation [m] | Top speed [m/s] | Uncertified | Disturbed"
    print(f"| Plant | Case | {columns} |\n" + "| --- " * 8 + "|")
    met = True
    for plant, case, scenario, required in cases:
        runs = [fly(scenario, plant, seed, folder / f"{plant}-{case}-{seed}") for seed in SEEDS]
        passed, arrival, separation, speed, uncertified, disturbed = np.transpose([measure(r) for r in runs])
        met &= bool(passed.all()) or not required
        print(
            f"| `{plant}` | {case} | {passed.sum():.0f} of {len(runs)} | {arrival.max():.1f} "
            f"| {separation.min():.3f} | {speed.max():.2f} "
            f"| {uncertified.mean():.1%} | {disturbed.mean():.1%} |",
            flush=True,
        )
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
