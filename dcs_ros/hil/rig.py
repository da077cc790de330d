"""Runs each vehicle in a process of its own, and gathers what they truly did."""

import math
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from dcs_ros import results
from dcs_ros.errors import InputError, SetupError
from dcs_ros.hil import remote
from dcs_ros.hil.control import TICK
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.fleet import affected_vehicles
from dcs_ros.hil.mavlink_driver import open_port_of
from dcs_ros.hil.ports import Port
from dcs_ros.hil.process import receive, run_vehicle, send
from dcs_ros.hil.truth import RigReferee, Sample, TruthLog
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.scenario import Scenario

SAMPLE_PERIOD = 0.1  # s
GRACE = 5.0  # s for a vehicle's process to leave


class Rig(ExitStack):
    """Runs the simulated vehicles' processes.

    Leaving it as a context manager ends them and frees their ports.
    """

    def __init__(self, scenario: Scenario, fleet: dict[int, Vehicle], namespace: str = "") -> None:
        super().__init__()
        self._scenario = scenario
        self._fleet = fleet
        self._namespace = namespace
        self._pipes: dict[int, Connection] = {}

    def start(self) -> None:
        """Return once every vehicle can be reached. Their clocks wait for ``run``."""
        ports = {
            index: self.enter_context(closing(open_port_of(self._scenario, index)))
            for index, vehicle in self._fleet.items()
            if vehicle.spec.link == "mavlink"
        }
        for index in self._fleet:
            self._fork(index, ports.get(index))
        for index, pipe in self._pipes.items():
            try:
                receive(pipe)
            except EOFError:
                raise SetupError(f"the process of {self._fleet[index].name} did not start.") from None

    def run(
        self,
        folder: Path,
        tell: Callable[[str], None],
        stopping: Callable[[], bool],
        duration: float = math.inf,
    ) -> dict[str, Any]:
        """Fly until ``stopping`` or ``duration``, tell each event, and return the verdict."""
        server = self.enter_context(remote.listening(folder))
        referee = RigReferee(self._scenario)
        log = TruthLog(folder)
        start = time.monotonic()
        queues: Mapping[int, deque[Sample]] = {index: deque() for index in self._fleet}
        for pipe in self._pipes.values():
            send(pipe, start)
        logged = -math.inf
        while not stopping() and logged < duration:
            ready = wait([server, *self._pipes.values()], SAMPLE_PERIOD)
            if server in ready:
                remote.serve(server, self._inject)
            if ended := [
                i for i, pipe in self._pipes.items() if pipe in ready and not _take(pipe, queues[i])
            ]:
                if not stopping():
                    referee.end("aborted", f"the process of {self._fleet[ended[0]].name} ended.")
                break
            while all(queues.values()):
                samples = [queue.popleft() for queue in queues.values()]
                logged = samples[0].time
                was = referee.status
                log.write(samples)
                referee.watch(samples)
                news = [f"{sample.name}  {event}" for sample in samples for event in sample.events]
                for line in news + [f"{referee.status}: {referee.reason}"] * (referee.status != was):
                    tell(f"{logged:7.1f} s  {line}")
        log.close(verdict := referee.verdict())
        return verdict

    def _fork(self, index: int, port: Port | None) -> None:
        # Forked, so that the libraries are loaded once. Neither ROS nor any thread has started yet.
        context = multiprocessing.get_context("fork")
        self._pipes[index], theirs = context.Pipe()
        arguments = self._fleet[index], port, theirs, round(SAMPLE_PERIOD / TICK), self._namespace
        process = context.Process(target=run_vehicle, args=arguments, name=self._fleet[index].name)
        process.start()
        theirs.close()
        self.callback(_end, process)

    def _inject(self, drone: str, fault: Fault) -> None:
        for index in affected_vehicles(self._fleet, drone, fault):
            with suppress(ConnectionError):
                send(self._pipes[index], fault.value)


def check_free(folder: Path | None, overwrite: bool) -> None:
    if folder and remote.is_running(folder):
        raise InputError(f"another rig is running in {folder}. Choose another --out.")
    if folder:
        results.check_free([folder / TruthLog.TABLE], overwrite)


def make_folder(scenario: Scenario, folder: Path | None) -> Path:
    try:
        folder = folder or results.new_folder(f"{scenario.name}-hil")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot hold results: {error.strerror}.") from None
    return folder


def _take(pipe: Connection, queue: deque[Sample]) -> bool:
    try:
        queue.append(Sample(**receive(pipe)))
    except (EOFError, ConnectionError):
        return False
    return True


def _end(process: BaseProcess) -> None:
    process.terminate()
    process.join(GRACE)
    process.kill()
    process.join()
