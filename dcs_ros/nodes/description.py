"""The processes of a simulated flight. ``dcs launch`` and ``ros2 launch`` both start just these."""

import math
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from dcs_ros.errors import InputError, SetupError
from dcs_ros.resources import cache_folder, shipped
from dcs_ros.results import ResultFolder
from dcs_ros.scenario import Scenario
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY

# DDS on one machine stops finding its peers at about 32 processes, so a larger team shares them.
MAX_DRONE_PROCESSES = 16
DOMAINS = range(100)
_claims: list[IO[str]] = []


@dataclass(frozen=True)
class Options:
    seed: int = 0
    method: str = "steering"
    plant: str = "model"
    lockstep: bool = False
    stay: bool = False
    network: bool = False
    rviz: bool = False
    probability: float = DEFAULT_PROBABILITY

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise InputError(
                f"the probability must be between 0 and 1, such as 0.99, and is {self.probability:g}."
            )
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, and is {self.seed}.")


@dataclass(frozen=True)
class Process:
    name: str
    role: Literal["plant", "drone", "viewer"]
    command: list[str]


def prepare_flight(scenario: Scenario, options: Options, out: Path | None, overwrite: bool) -> ResultFolder:
    """Find what would stop the nodes before any is started, and compile the kernels once for all of them."""
    if options.rviz and not shutil.which("rviz2"):
        raise SetupError(
            "rviz2 was not found. It has no wheel: install ROS 2's desktop packages and source them."
        )
    from dcs_ros.planners.methods import check_flight
    from dcs_ros.sim.flight import Simulation

    check_flight(scenario, options.method)
    Simulation(scenario, options.seed, options.method, options.plant)
    return ResultFolder.create(scenario, out, overwrite)


def describe(scenario: Scenario, folder: ResultFolder, options: Options) -> list[Process]:
    def node(kind: str, *arguments: str, **flags: bool) -> list[str]:
        switches = [f"--{flag}" for flag, on in {"network": options.network, **flags}.items() if on]
        return [
            sys.executable,
            "-m",
            "dcs_ros",
            "node",
            kind,
            str(folder.scenario.resolve()),
            *arguments,
            *switches,
        ]

    shared = [f"--seed={options.seed}", f"--method={options.method}"]
    plant = [*shared, f"--plant={options.plant}", f"--out={folder.path.resolve()}"]
    processes = [
        Process("plant", "plant", node("plant", *plant, lockstep=options.lockstep, stay=options.stay)),
        Process("viewer", "viewer", node("viewer", f"--probability={options.probability}")),
    ]
    names = [drone.name for drone in scenario.drones]
    size = math.ceil(len(names) / MAX_DRONE_PROCESSES)
    for group in (names[first : first + size] for first in range(0, len(names), size)):
        processes.append(
            Process(group[0], "drone", node("drone", *group, *shared, lockstep=options.lockstep))
        )
    if options.rviz:
        clock = ["--ros-args", "-p", f"use_sim_time:={str(options.lockstep).lower()}"]
        processes.append(
            Process("rviz", "viewer", ["rviz2", "-d", str(shipped("config") / "swarm.rviz"), *clock])
        )
    return processes


def localhost_only() -> dict[str, str]:
    """The variables that keep DDS on this machine; by default it multicasts."""
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def flight_environment(options: Options) -> dict[str, str]:
    """What to add to each process's environment. It holds the flight's ROS domain until this process ends."""
    return {"ROS_DOMAIN_ID": str(claim_domain()), **({} if options.network else localhost_only())}


def claim_domain() -> int:
    """ROS_DOMAIN_ID if it is set, or else the first that no flight holds: two would share their topics."""
    import fcntl

    asked = os.environ.get("ROS_DOMAIN_ID")
    if asked and not (asked.isdecimal() and int(asked) <= 232):
        raise InputError(f'ROS_DOMAIN_ID is "{asked}". Set it to a number from 0 to 232, or unset it.')
    for domain in [int(asked)] if asked else DOMAINS:
        claim = (cache_folder() / f"domain-{domain}.lock").open("w")
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    raise InputError(f"another flight is using ROS_DOMAIN_ID {asked}. Wait for it, or set a different one.")
