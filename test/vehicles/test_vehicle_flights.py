"""``dcs launch`` against ``dcs hil``, in real time. The limits are wide, for a busy machine."""

import csv
import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from dcs_ros.bringup.description import claim_domain
from dcs_ros.vehicles.logbook import last_rows
from support.airfield import mavlink
from support.hil_rig import TEST_TIMEOUT, RunningRig
from support.swarm import DCS

pytestmark = pytest.mark.ros
ROOMY = {
    "dt": 0.2,
    "horizon": 10,
    "noise": {"position": 0.01, "velocity": 0.08},
    "limits": {"velocity": 0.7, "acceleration": 1.5},
    "monitor": {"stale_after": 2, "land_after": 60, "clock_tolerance": 0.1, "vertical_speed": 0.7},
}


class Flight:
    def __init__(self, rig, folder, domain):
        self.rig = rig
        self.folder = folder
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(domain)}

    def team(self, request, *more):
        command = [*DCS, "team", request, self.rig.file, *more]
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=TEST_TIMEOUT
        )

    def wait_for(self, phase, *names):
        def reached():
            assert self.launch.poll() is None
            rows = last_rows(self.folder)
            return all(name in rows and rows[name]["phase"] == phase for name in names)

        self.rig.wait_for(reached)


@contextmanager
def flying(scenario, folder, *flags):
    domain = claim_domain() + 100  # The launch must be able to claim it for itself.
    with RunningRig(scenario, folder, domain=domain) as rig:
        flight = Flight(rig, folder / "run", domain)
        command = [*DCS, "launch", rig.file, "--out", flight.folder, *flags]
        with subprocess.Popen(command, env=flight.environment) as flight.launch:
            try:
                yield flight
            finally:
                flight.launch.terminate()


def assert_all_down(rig):
    verdict = rig.verdict()
    assert verdict["status"] == "safe", verdict
    assert all(vehicle["landed"] and not vehicle["armed"] for vehicle in verdict["vehicles"].values())


def start_and_arrive(scenario, folder):
    with flying(scenario, folder) as flight:
        flight.wait_for("grounded", "cf1", "cf2")
        other = flight.team("start", "--set", "duration=31")
        assert other.returncode == 1 and "different scenario" in other.stderr
        assert {row["armed"] for row in flight.rig.rows()} == {"0"}

        started = flight.team("start")
        assert started.returncode == 0 and "cf2: flying at" in started.stdout, started.stderr
        assert flight.launch.wait(TEST_TIMEOUT) == 0
        assert_all_down(flight.rig)

    summary = json.loads((flight.folder / "summary.json").read_text())
    assert summary["status"] == "arrived" and summary["vehicles"] == {"cf1": "crazyswarm2", "cf2": "mavlink"}
    rows = list(csv.DictReader((flight.folder / "trajectory.csv").read_text().splitlines()))
    assert [row["drone"] for row in rows[-3:]] == ["cf1", "cf2", "cf3"]
    assert abs(flight.rig.position("cf2")[0] - float(rows[-2]["x"])) < 0.25


def kill_a_planner_and_interrupt(scenario, folder):
    with flying(scenario, folder, "--arm") as flight:
        flight.wait_for("flying", "cf1", "cf2")
        flight.rig.wait_for(lambda: flight.rig.position("cf1")[0] > 0.2)
        nodes = psutil.Process(flight.launch.pid).children()
        next(node for node in nodes if {"drone", "cf1"} <= set(node.cmdline())).kill()
        flight.wait_for("holding", "cf1", "cf2")

        flight.launch.send_signal(signal.SIGINT)
        assert flight.launch.wait(TEST_TIMEOUT) == 1
        assert not any(node.is_running() for node in nodes)
        assert_all_down(flight.rig)
    assert {row["phase"] for row in last_rows(flight.folder).values()} == {"landed"}


def test_a_mixed_team_arrives_once_started_and_another_holds_for_a_killed_planner_and_lands_on_ctrl_c(
    scenario_of, tmp_path
):
    """The two flights mostly wait for the clock, so they run side by side."""
    mixed = [
        ((0, 0, 0.6), (0.8, 0, 0.6), {"vehicle": {"link": "crazyswarm2"}}),
        ((0, 1.2, 0.6), (0.8, 1.2, 0.6), mavlink("px4", rate=20, origin=[5, 0, 0], setpoint_timeout=3)),
        ((0.8, 2.4, 0.6), (0, 2.4, 0.6)),
    ]
    endless = [
        ((0, 0, 0.6), (30, 0, 0.6), {"vehicle": {"link": "ros", "rate": 20}}),
        ((0, 1.2, 0.6), (30, 1.2, 0.6), mavlink("ardupilot", rate=20, address=str(tmp_path / "tty"))),
    ]
    with ThreadPoolExecutor() as pool:
        flights = []
        for fly, drones in ((start_and_arrive, mixed), (kill_a_planner_and_interrupt, endless)):
            (folder := tmp_path / fly.__name__).mkdir()
            flights.append(pool.submit(fly, scenario_of(drones, **ROOMY), folder))
        for flight in flights:
            flight.result()


def test_lockstep_is_refused_with_real_vehicles_and_sim_ignores_them(tmp_path):
    def dcs(*arguments):
        return subprocess.run([*DCS, *arguments, "--out", tmp_path / "run"], capture_output=True, text=True)

    refused = dcs("launch", "vehicles4", "--lockstep")
    assert refused.returncode == 2 and "cannot wait for the clock" in refused.stderr
    assert dcs("sim", "vehicles4").returncode == 0
