"""A flight of Crazyswarm2's own simulator, with the files and the commands of docs/simulators.md."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dcs_ros
from dcs_ros.bringup.description import localhost_only
from support.examples import readers_folder, text_of
from support.firmware import Launch, Truth

pytestmark = pytest.mark.firmware("crazyswarm2")

PAGE = Path(__file__).parents[2] / "docs" / "simulators.md"
RECORDER = Path(__file__).with_name("tf_recorder.py")
FLIGHT_TIMEOUT = 3600  # s, for twenty of the simulator's


def sourced(workspace):
    """Return the variables of a shell that has sourced this workspace."""
    command = ["bash", "-c", 'source "$0" > /dev/null && env -0', workspace / "setup.bash"]
    pairs = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\0")[:-1]
    return {
        name: value for name, _, value in (pair.partition("=") for pair in pairs) if name != "ROS_DOMAIN_ID"
    }


def test_four_crazyflies_swap_and_land_on_the_simulators_clock(installed, programs):
    environment = sourced(installed) | localhost_only()
    (folder := programs.folder / "simulator").mkdir()
    with readers_folder(PAGE, folder):
        scenario = dcs_ros.load_scenario("room.yaml")
    command = re.search("^ros2 launch crazyflie .*", text_of(PAGE), re.MULTILINE)[0]
    programs.start("simulator", shlex.split(command), **environment)
    programs.start("truth", [sys.executable, RECORDER], **environment)
    launch = Launch(programs, scenario, "--use-sim-time", **environment)

    assert launch.finish(FLIGHT_TIMEOUT) == 0 and launch.summary()["status"] == "arrived"
    assert set(launch.phases().values()) == {"landed"}
    truth = Truth(scenario)
    for name, *numbers in re.findall(
        r"^(cf\d) (\S+) (\S+) (\S+) (\S+)\n", programs.output("truth"), re.MULTILINE
    ):
        seconds, *position = map(float, numbers)
        truth.add(name, seconds, position)
    assert truth.least_separation() > 2 * scenario.radii.max()
    for drone, goal in zip(scenario.drones, scenario.goals, strict=True):
        assert np.linalg.norm(truth.path(drone.name)[:, 1:] - goal, axis=1).min() < scenario.goal_tolerance
        assert truth.position(drone.name) == pytest.approx([*goal[:2], 0], abs=0.05)
