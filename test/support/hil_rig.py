"""The rig for tests: stepped in this process as fast as it will go, or run for real by ``dcs hil``."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import numpy as np

from dcs_ros.hil.control import TICK
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.fleet import make_fleet
from dcs_ros.hil.mavlink_driver import MavlinkDriver, open_port_of
from dcs_ros.hil.remote import is_running, send_fault
from dcs_ros.hil.truth import RigReferee, Sample
from dcs_ros.scenario import save_scenario

TEST_TIMEOUT = 120  # s; reached only when a test fails
EXACT = {"thrust_ratio": 1, "estimate_drift": 0, "estimate_noise": 0, "rangefinder": 0}
PROMPT = {"spin_up_time": 0, "MPC_TKO_RAMP_T": 0}


def tuned(vehicle, parameters):
    """Set those of the parameters that this vehicle has, and return it."""
    for name in vehicle.parameters.keys() & parameters:
        vehicle.set_parameter(name, parameters[name])
    return vehicle


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Bench(ExitStack):
    """The scenario's vehicles on their real ports and topics, with a clock that only ``step`` moves.

    Vehicles on ROS need an initialised rclpy ``context``. Their stamps are still the wall clock's.
    Without one, they have no driver.
    """

    def __init__(self, scenario, context=None, seed=0, ports=True):
        super().__init__()
        fleet = make_fleet(scenario, seed)
        self.vehicles = {vehicle.name: vehicle for vehicle in fleet.values()}
        self.referee = RigReferee(scenario)
        self.events = []
        self._drivers = []
        for index, vehicle in fleet.items():
            if vehicle.spec.link == "mavlink" and ports:
                port = self.enter_context(closing(open_port_of(scenario, index)))
                self._drivers.append(MavlinkDriver(vehicle, port))
            elif context:
                from dcs_ros.hil.ros_drivers import ros_driver

                self._drivers.append(self.enter_context(closing(ros_driver(vehicle, context))))

    @property
    def time(self):
        return next(iter(self.vehicles.values())).time

    def exchange(self, timeout=0.0):
        for driver in self._drivers:
            driver.exchange(timeout)

    def step(self, seconds=TICK):
        for _ in range(round(seconds / TICK)):
            self.exchange()
            for vehicle in self.vehicles.values():
                vehicle.step()
            self.exchange()
        samples = [Sample.take(vehicle) for vehicle in self.vehicles.values()]
        self.referee.watch(samples)
        self.events += [(sample.name, event) for sample in samples for event in sample.events]

    def inject(self, drone, fault):
        self.vehicles[drone].inject(Fault(fault))

    def position(self, drone):
        return self.vehicles[drone].airframe.motion[:3]


class RunningRig:
    """``dcs hil`` in real time. A context manager, which returns once the vehicles are up."""

    def __init__(self, scenario, folder, *flags, domain=None):
        self.folder = folder / "rig"
        self.file = folder / "rigged.yaml"
        save_scenario(scenario, self.file)
        command = [sys.executable, "-m", "dcs_ros", "hil", self.file, "--out", self.folder, *flags]
        environment = os.environ | ({} if domain is None else {"ROS_DOMAIN_ID": str(domain)})
        self.process = subprocess.Popen(list(map(str, command)), env=environment)

    def __enter__(self):
        try:
            self.wait_for(lambda: is_running(self.folder) and self.rows())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()

    def wait_for(self, condition):
        deadline = time.monotonic() + TEST_TIMEOUT
        while not (result := condition()):
            assert self.process.poll() is None, f"the rig ended with status {self.process.returncode}"
            assert time.monotonic() < deadline, f"gave up waiting; last logged: {self.rows()[-4:]}"
            time.sleep(0.05)
        return result

    def inject(self, drone, fault):
        send_fault(self.folder, drone, Fault(fault))

    def rows(self, drone=None):
        log = self.folder / "truth.csv"
        rows = csv.DictReader(log.read_text().split("\n")[:-1]) if log.exists() else ()
        return [row for row in rows if drone in (None, row["drone"])]

    def position(self, drone):
        row = self.rows(drone)[-1]
        return np.array([float(row[axis]) for axis in "xyz"])

    def verdict(self):
        """Stop the rig, and return ``truth.json``."""
        self.__exit__()
        return json.loads((self.folder / "truth.json").read_text())
