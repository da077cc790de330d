"""A command ends, with its results and its own status, even if DDS hangs as it is left."""

import json
import subprocess
import sys

import pytest

from support.swarm import TEST_TIMEOUT

# Like Fast DDS's hang, this keeps the interpreter's lock.
PRELUDE = """
import ctypes, sys, time
from dcs_ros.system import bounded_exit
bounded_exit.CLEANUP_TIMEOUT = 1
def hang(*_):
    while True:
        ctypes.PyDLL(None).pause()
"""


def python(code, *arguments):
    command = [sys.executable, "-c", PRELUDE + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=TEST_TIMEOUT)


@pytest.mark.parametrize("status", [0, 2])
def test_a_hung_duty_keeps_the_status_and_the_output(status, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    ended = python(f"print('said'); bounded_exit.add_cleanup(hang); bounded_exit.run_cleanups({status})")
    assert (ended.returncode, ended.stdout, ended.stderr) == (status, "said\n", "")


def test_duties_are_done_latest_first_and_the_process_lives_on():
    ended = python("""
bounded_exit.add_cleanup(lambda: print('context'))
bounded_exit.add_cleanup(lambda: print('node'))
bounded_exit.run_cleanups(2)
time.sleep(bounded_exit.CLEANUP_TIMEOUT + 0.5)
""")
    assert (ended.returncode, ended.stdout) == (0, "node\ncontext\n")


@pytest.mark.ros
def test_the_plant_saves_its_flight_though_its_node_cannot_be_destroyed(swarm_of):
    swarm = swarm_of([([0, 0], [0.3, 0])])
    swarm.start("cf1", "--lockstep")
    code = f"""
import os
from dcs_ros import cli, load_messages
os.environ["ROS_DOMAIN_ID"] = "{swarm.domain}"
load_messages()
from rclpy.node import Node
Node.destroy_node = lambda _: hang(print("hanging", flush=True))
cli.main()
"""
    ended = python(code, "node", "plant", swarm.file, "--lockstep", "--out", swarm.folder)
    assert (ended.returncode, ended.stdout) == (0, "hanging\n"), ended.stderr
    assert json.loads((swarm.folder / "summary.json").read_text())["status"] == "arrived"
