"""Real nodes in processes of their own, and a probe that talks to them over DDS."""

import csv
import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from importlib.util import find_spec

import numpy as np

import dcs_ros
from dcs_ros.bringup.description import claim_domain
from dcs_ros.ros.interfaces import compile_package
from dcs_ros.scenario import save_scenario

DCS = [sys.executable, "-m", "dcs_ros"]
TEST_TIMEOUT = 120  # s; reached only when a test fails
_TF = {}


def with_tf_messages():
    """Make ``tf2_msgs``, which has no wheel, importable here. Return the variables that do so for a node."""
    if find_spec("tf2_msgs"):
        return _TF
    package = compile_package(
        "tf2_msgs", {"msg/TFMessage.msg": b"geometry_msgs/TransformStamped[] transforms"}
    )
    sys.path.append(str(package.parent))
    libraries = (
        next(package.parents[i] for i in range(5) if package.parents[i].name.startswith("messages-")) / "lib"
    )
    _TF.update(
        {
            name: os.pathsep.join(filter(None, (os.environ.get(name), str(folder))))
            for name, folder in (("PYTHONPATH", package.parent), ("LD_LIBRARY_PATH", libraries))
        }
    )
    return _TF


class Swarm:
    def __init__(self, scenario, folder):
        dcs_ros.load_messages()
        dcs_ros.simulate(
            dcs_ros.load_scenario("circle8", ["duration=0.1"])
        )  # Compile once, not in each node.
        self.scenario = scenario
        self.folder = folder / "run"
        self.file = folder / "flown.yaml"
        save_scenario(scenario, self.file)
        self.domain = claim_domain()
        self.processes = {}
        self.node = None
        self.heard = defaultdict(list)

    def start(self, name, *flags, prefix=(), **environment):
        """Start a node. ``name`` is plant, viewer, or a drone's."""
        arguments = {"plant": ["plant", self.file, "--out", self.folder], "viewer": ["viewer", self.file]}
        command = [*prefix, *DCS, "node", *arguments.get(name, ["drone", self.file, name]), *flags]
        environment = os.environ | {"ROS_DOMAIN_ID": str(self.domain)} | environment
        self.processes[name] = subprocess.Popen(list(map(str, command)), env=environment)

    def probe(self):
        import rclpy
        from dcs_ros.msg import DroneStatus
        from rclpy.executors import SingleThreadedExecutor

        self.context = rclpy.Context()
        self.context.init(domain_id=self.domain)
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        for drone in self.scenario.drones:
            self.listen(DroneStatus, f"/{drone.name}/status")
        return self.node

    def listen(self, kind, topic):
        self.node.create_subscription(kind, topic, self.heard[topic].append, 50)
        return self.heard[topic]

    def wait_for(self, condition):
        deadline = time.monotonic() + TEST_TIMEOUT
        while not (result := condition()):
            assert time.monotonic() < deadline, f"gave up waiting; last logged: {self.rows()[-4:]}"
            self.executor.spin_once(timeout_sec=0.05) if self.node else time.sleep(0.05)
        return result

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready)
        answer = client.call_async(kind.Request(**fields))
        self.wait_for(answer.done)
        return answer.result()

    def wait_for_state(self, name, state, detail=""):
        """Return the next status in which the drone ``name`` reports this state."""
        statuses = self.heard[f"/{name}/status"]
        statuses.clear()
        return self.wait_for(lambda: [s for s in statuses if s.state == state and detail in s.detail])[0]

    def rows(self):
        log = self.folder / "trajectory.csv"
        return list(csv.DictReader(log.read_text().split("\n")[:-1])) if log.exists() else []

    def time(self):
        return float(rows[-1]["t"]) if (rows := self.rows()) else -1

    def position(self, name):
        row = self.wait_for(lambda: [row for row in self.rows() if row["drone"] == name])[-1]
        return np.array([float(row[axis]) for axis in "xyz"])

    def states(self, name):
        return {row["state"] for row in self.rows() if row["drone"] == name}

    def outcome(self):
        """Wait for the flight to end, and return its summary."""
        self.wait_for(lambda: self.processes["plant"].poll() is not None)
        return json.loads((self.folder / "summary.json").read_text())

    def close(self):
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(30)
            finally:
                process.kill()
        if self.node:
            self.executor.shutdown()
            self.node.destroy_node()
            self.context.shutdown()
            self.node = None
