"""Whole commands, as processes: start-up, a large simulation, and flights over DDS."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import scenes
from benchmarks.baseline import baseline_ms


@dataclass(frozen=True)
class Usage:
    """The time and the peak memory that one process took."""

    wall: float  # s
    cpu: float  # s
    megabytes: float


def _python(*arguments: object) -> Usage:
    started = time.monotonic()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    peak = 0  # The peak in the usage is no use, as a child starts with its parent's.
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak = int(found[1]) if found else peak
        time.sleep(0.005)
    _, status, usage = ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{' '.join(map(str, arguments))} ended with status {process.returncode}")
    return Usage(time.monotonic() - started, usage.ru_utime + usage.ru_stime, peak / 1e3)


def _dcs(*arguments: object) -> tuple[Usage, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as out:
        usage = _python("-m", "dcs_ros", *arguments, f"--out={out}")
        return usage, json.loads(Path(out, "summary.json").read_text())


def start_up() -> str:
    """Time whole commands, files included, on scenarios with next to nothing to do."""
    hover = (
        "drones=[{name: a, start: [0, 0, 1], goal: [0, 0, 1]}, {name: b, start: [1, 0, 1], goal: [1, 0, 1]}]"
    )
    commands = {"sim": ("sim", "circle8", "--set", hover), "plan": ("plan", "plan_textbook")}
    ratios: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(6):
        imports = _python("-c", "import numba, scipy.linalg").wall
        for name, command in commands.items():
            ratios[name].append(_dcs(*command)[0].wall / imports)
    figures = " and ".join(f"`dcs {name}` {median(each[1:]):.2f}" for name, each in ratios.items())
    return f"Start-up: {figures} times the {imports:.2f} s of importing Numba and scipy.linalg."


def large_simulation() -> str:
    before = baseline_ms()
    usage, summary = _dcs("sim", scenes.field(1000))
    baseline = (before + baseline_ms()) / 2
    drone_steps = 1000 * (summary["steps"] + 1)
    return (
        f"`dcs sim`, 1,000 drones: {usage.wall:.1f} s on {usage.cpu / usage.wall:.2f} cores, in "
        f"{usage.megabytes:.0f} MB. The whole process takes {1e3 * usage.cpu / drone_steps / baseline:.2f} "
        f"baselines for each drone-step, and the planning {summary['cpu_ms_per_drone_step'] / baseline:.2f}."
    )


def real_time(drones: int) -> str:
    _, summary = _dcs("launch", scenes.circle(drones))
    causes = summary["uncertified_by_cause"]
    late = sum(causes.get(cause, 0) for cause in ("overrun", "no_command", "no_odometry"))
    steps = drones * (summary["steps"] + 1)
    return f"`dcs launch`, {drones} drones in real time: {late} of {steps} steps late."


def lockstep() -> str:
    usage, summary = _dcs("launch", scenes.field(100), "--lockstep")
    return (
        f"`dcs launch --lockstep`, 100 drones: {summary['arrival_time']:g} s of flight in {usage.wall:.0f} s."
    )
