"""What a drone's process sends, and the CPU that it takes, with each drone on a host of its own.

Bytes and packets are the kernel's counts, with every header and DDS's own traffic. They are taken from the
first logged step until the team arrives.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks import hosts, scenes
from benchmarks.baseline import baseline_ms
from dcs_ros import load_scenario
from dcs_ros.arrays import Vector
from dcs_ros.system.resources import shipped

SCENARIO = "circle8"
TIMEOUT = 300  # s, which allows for compiling
SAMPLE_PERIOD = 0.05  # s


def _counters(process: "subprocess.Popen[bytes]") -> Vector:
    """Return the bytes and the packets that the process's host has sent, and the process's CPU time [s]."""
    sent = Path(f"/proc/{process.pid}/net/dev").read_text().partition("eth0:")[2].split()[8:10]
    return np.array([*sent, sum(psutil.Process(process.pid).cpu_times()[:2])], float)


def _fly(
    network: hosts.Hosts, out: Path, variables: Mapping[str, str], drones: int
) -> dict[int, tuple[float, Vector]]:
    """Fly, and return the time and the drones' mean counters, by the number of steps logged."""
    samples: dict[int, tuple[float, Vector]] = {}
    log = out / "trajectory.csv"
    with ExitStack() as stack:
        nodes = {}
        for name in network.addresses:
            words = ["plant", SCENARIO, f"--out={out}"] if name == "plant" else ["drone", SCENARIO, name]
            command = [*network.inside(name), sys.executable, "-m", "dcs_ros", "node", *words, "--network"]
            nodes[name] = stack.enter_context(
                subprocess.Popen(command, env={**os.environ, **hosts.ROUTED, **variables})
            )
            stack.callback(nodes[name].terminate)
        plant = nodes.pop("plant")
        deadline = time.monotonic() + TIMEOUT
        while plant.poll() is None and time.monotonic() < deadline:
            steps = log.read_bytes().count(b"\n") // drones if log.exists() else 0
            if steps and steps not in samples:
                samples[steps] = time.monotonic(), np.mean([_counters(each) for each in nodes.values()], 0)
            time.sleep(SAMPLE_PERIOD)
    return samples


def _row(title: str, loss_percent: int = 0, profile: str = "") -> str:
    scenario = load_scenario(SCENARIO)
    names = list(scenario.indices)
    variables = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(shipped("config") / profile)} if profile else {}
    before = baseline_ms()
    with tempfile.TemporaryDirectory() as out, hosts.Hosts([*names, "plant"]).connected() as network:
        for name in names if loss_percent else ():
            network.lose(name, dict.fromkeys(set(names) - {name}, loss_percent))
        samples = _fly(network, Path(out), variables, len(names))
        summary = json.loads(Path(out, "summary.json").read_text())
    baseline = (before + baseline_ms()) / 2
    if summary["status"] != "arrived" or summary["min_separation"] < scenes.DISTANCE:
        raise RuntimeError(f"a timed flight failed: {summary['status']}. {summary['reason']}")
    arrival = summary["arrival_time"]
    (began, first), *_, (ended, last) = (
        sample for steps, sample in samples.items() if steps <= round(arrival / scenario.dt) + 1
    )
    size, packets, cpu = (last - first) / (ended - began)
    step_ms = 1e3 * cpu * scenario.dt
    cells = f"{size / 1e3:.0f} | {packets:.0f} | {step_ms:.1f} | {step_ms / baseline:.1f} | {arrival:g}"
    return f"| {title} | {cells} | {summary['uncertified_steps']} |"


def main() -> None:
    if not hosts.available():
        print(f"Skipped: {hosts.NEEDS}.")
        return
    print("| Network | Sent [kB/s] | Packets [1/s] | Step [ms] | Baselines | Arrival [s] | Uncertified |")
    print("| --- " * 7 + "|")
    print(_row("clean"), flush=True)
    print(_row("10% lost between drones", loss_percent=10), flush=True)
    print(_row("clean, with `wifi.xml`", profile="wifi.xml"))
