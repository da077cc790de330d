"""What the flights of other projects' simulators share: their processes, the launch, and the true paths."""

import json
import os
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from itertools import combinations

import numpy as np
import psutil

from dcs_ros.bringup.description import claim_domain
from dcs_ros.scenario import save_scenario
from dcs_ros.vehicles.logbook import last_rows
from support.swarm import DCS, TEST_TIMEOUT

GRACE = 5  # s for a program to end when it is asked to


class Programs(ExitStack):
    """Starts programs in one ROS domain of their own, and on exit ends each with all that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.domain = claim_domain() + 100  # The launch must be able to claim it for itself.

    def start(self, name, command, **environment):
        """Start a program in the folder ``name``, where its output goes to ``output.txt``."""
        (folder := self.folder / name).mkdir(exist_ok=True)
        with (folder / "output.txt").open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=os.environ | {"ROS_DOMAIN_ID": str(self.domain)} | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self.callback(self._end, name, process)
        return process

    def repeat(self, function):
        """Call a function over and over in a thread, until the exit. It must return within a moment."""
        over = threading.Event()

        def run():
            while not over.is_set():
                function()

        (thread := threading.Thread(target=run)).start()
        self.callback(thread.join)
        self.callback(over.set)

    def output(self, name):
        return (self.folder / name / "output.txt").read_text(errors="replace")

    def _end(self, name, process):
        if process.poll() is None:
            family = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE)
            for each in (process, *family):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            process.wait()
        print(f"--- {name}\n{self.output(name)[-3000:]}")  # pytest shows this if the test fails.


def wait_for(condition, timeout=TEST_TIMEOUT):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


class Launch:
    """``dcs launch --arm``, with the means to follow it and to kill its nodes."""

    def __init__(self, programs, scenario, *flags, **environment):
        self.folder = programs.folder / "run"
        save_scenario(scenario, file := programs.folder / "flown.yaml")
        command = [*DCS, "launch", file, "--arm", "--out", self.folder, *flags]
        self.process = programs.start("launch", command, **environment)

    def phases(self):
        return {name: row["phase"] for name, row in last_rows(self.folder).items()}

    def wait_for(self, condition, timeout=TEST_TIMEOUT):
        """Wait for a condition, and fail if the launch ends first."""
        wait_for(lambda: condition() or self.process.poll() is not None, timeout)
        assert self.process.poll() is None, f"the launch has ended, at {last_rows(self.folder)}"

    def kill(self, *words):
        """Kill the node that has these words in its command, such as "pilot" and a drone's name."""
        nodes = psutil.Process(self.process.pid).children()
        (node,) = (node for node in nodes if set(words) <= set(node.cmdline()))
        node.kill()

    def finish(self, timeout=TEST_TIMEOUT):
        """Wait for the launch to end, and return its exit status."""
        return self.process.wait(timeout)

    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())


class Truth:
    """Where the simulator says that the vehicles really are, in the world frame. Threads may add to it."""

    def __init__(self, scenario):
        self._scale = scenario.scale
        self._rows = {scenario.drones[index].name: [] for index in scenario.vehicles}

    def add(self, name, seconds, position):
        """Record a position. All the vehicles' times must be by one clock."""
        self._rows[name].append((seconds, *position))

    def path(self, name):
        """Return a vehicle's rows of t, x, y and z."""
        return np.array(self._rows[name][:]).reshape(-1, 4)

    def position(self, name):
        return np.array(self._rows[name][-1][1:])

    def least_separation(self):
        """Return the least distance [m] between any two vehicles, with height scaled as for the downwash."""
        paths = [self.path(name) for name in self._rows]
        times = np.arange(max(path[0, 0] for path in paths), min(path[-1, 0] for path in paths), 0.005)
        places = [np.transpose([np.interp(times, path[:, 0], axis) for axis in path.T[1:]]) for path in paths]
        return min(np.linalg.norm((a - b) * self._scale, axis=1).min() for a, b in combinations(places, 2))
