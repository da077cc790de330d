"""The barriers over real DDS."""

import csv
import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from dcs_ros import load_scenario, simulate


@pytest.mark.ros
def test_a_lossy_flight_over_dds_in_lockstep_is_the_simulated_one(tmp_path):
    """Planes and transfers both shape this flight, so any field lost on the wire would change it."""
    pytest.importorskip("rclpy")
    overrides = ["network.loss=0.3", "drones.3.start=[3, -0.3, 1.2]", "drones.3.goal=[-3, -0.3, 1.2]"]
    command = [Path(sysconfig.get_path("scripts")) / "dcs", "launch", "centroid4", "--method", "cbf"]
    command += ["--lockstep", "--out", tmp_path, *(f"--set={each}" for each in overrides)]
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr

    with (tmp_path / "trajectory.csv").open() as file:
        flown = np.array([[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)])
    expected = simulate(load_scenario("centroid4", overrides), method="cbf")
    assert flown == pytest.approx(expected.positions.reshape(-1, 3), abs=1e-6)
