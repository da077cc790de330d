"""``dcs compare``, and the predictive methods over real DDS."""

import json
import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from dcs_ros import load_scenario, simulate
from dcs_ros.planners.hierarchical.messages import PredictionMessage
from dcs_ros.planners.mpc.course import Track
from dcs_ros.view.traffic import payload
from support.command import dcs_here

PAIR = [
    "drones=[{name: a, start: [-0.6, 0, 1], goal: [0.6, 0, 1]},"
    " {name: b, start: [0.6, 0, 1], goal: [-0.6, 0, 1]}]",
    "horizon=10",
]


def dcs(command, out, *arguments):
    line = [Path(sysconfig.get_path("scripts")) / "dcs", command, "circle8", "--out", out]
    line += [*(f"--set={each}" for each in PAIR), *arguments]
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    return subprocess.run(line, env=environment, capture_output=True, text=True, timeout=600)


def compare(out, *arguments):
    return dcs_here("compare", "circle8", "--out", out, *(f"--set={each}" for each in PAIR), *arguments)


def motion(folder):
    """Positions, velocities and commands, by step and drone."""
    table = np.genfromtxt(folder / "trajectory.csv", delimiter=",", skip_header=1, usecols=range(2, 11))
    return table.reshape(-1, 2, 3, 3).transpose(2, 0, 1, 3)


def test_the_chosen_methods_meet_the_same_noise_and_are_tabulated(tmp_path):
    methods = ["centralized", "hierarchical-barrier"]
    arguments = [f"--method={method}" for method in methods]
    result = compare(tmp_path, *arguments)
    assert result.returncode == 0, result.stderr
    rows, noises = json.loads((tmp_path / "comparison.json").read_text())["methods"], []
    for method, row, line in zip(methods, rows, result.stdout.splitlines()[2:], strict=False):
        _, velocities, commands = motion(tmp_path / method)
        noises.append((np.diff(velocities, axis=0) - 0.1 * commands[:-1])[:10])
        assert row["effort"] == pytest.approx((commands[:-1] ** 2).sum() * 0.1 / 2)
        assert method in line and f"{row['min_separation']:.3f}" in line
    assert noises[0] == pytest.approx(noises[1], abs=1e-7)
    # Three messages a step, with a header of 6 numbers, and five tracks of 34 between them.
    assert rows[1]["bytes_per_drone_step"] == 8 * (3 * 6 + 5 * 34)
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")

    again = compare(tmp_path, *arguments)
    assert again.returncode == 2 and "--overwrite" in again.stderr


def test_a_method_that_cannot_fly_is_left_out_unless_it_was_named(tmp_path):
    lossy = "--set=network.loss=0.1", "--set=duration=0.3"
    named = compare(tmp_path / "named", *lossy, "--method=consensus")
    assert named.returncode == 2 and "network.loss" in named.stderr
    assert not (tmp_path / "named").exists()
    every = compare(tmp_path, *lossy)
    assert every.returncode == 1 and "leaving out consensus" in every.stderr
    assert "| steering | timeout" in every.stdout


def test_a_part_that_a_message_holds_twice_is_counted_once():
    track, other = Track(0, np.zeros((4, 3))), Track(0, np.zeros((4, 3)))
    sizes = [payload(PredictionMessage(0, 0, 0, np.zeros(3), track, each)) for each in (None, track, other)]
    assert sizes == [8 * 19, 8 * 19, 8 * 32]


@pytest.mark.ros
@pytest.mark.parametrize("method", ["consensus", "hierarchical-barrier", "centralized"])
def test_a_flight_over_dds_in_lockstep_is_the_simulated_one(tmp_path, method):
    pytest.importorskip("rclpy")
    result = dcs("launch", tmp_path, "--lockstep", f"--method={method}")
    assert result.returncode == 0, result.stderr
    expected = simulate(load_scenario("circle8", PAIR), method=method)
    assert motion(tmp_path)[0] == pytest.approx(expected.positions, abs=1e-5)
