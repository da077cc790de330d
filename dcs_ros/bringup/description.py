"""The processes of a flight. ``dcs launch`` and ``ros2 launch`` both start just these."""

import math
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Literal

from dcs_ros.bringup.names import check_frame
from dcs_ros.errors import InputError, SetupError
from dcs_ros.results import ResultFolder
from dcs_ros.ros import WORLD
from dcs_ros.scenario import Scenario, load_scenario
from dcs_ros.system.cores import usable_cores
from dcs_ros.system.resources import cache_folder, require, shipped
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY

# A team shares one process for each core if it is larger than either of these. DDS on one machine stops
# finding its peers at about 32 processes. And processes that take turns on a core each decode every message,
# with cold caches, at three times the cost.
MAX_DRONE_PROCESSES = 16
DRONE_PROCESSES_PER_CORE = 8
LAUNCHER = "DCS_LAUNCHER"  # the variable with the process that a node must not outlive
DOMAINS = range(100)
WATCH_DURATION = 600  # s, the least for a flight with a page: someone must have time to open it and drag
LANDING_TIME = 120.0  # s on the flight's clock
SLOWEST_CLOCK = 0.002  # a simulator's seconds in each real one. If it stops, the nodes end by themselves.
_SIM_TIME = "--ros-args", "-p", "use_sim_time:=true"
_claims: list[IO[str]] = []


@dataclass(frozen=True)
class Options:
    """The choices of a launch that are not in the scenario. Each is a flag of ``dcs launch``."""

    seed: int = 0
    method: str = "steering"
    plant: str = "model"
    lockstep: bool = False
    stay: bool = False
    network: bool = False
    rviz: bool = False
    probability: float = DEFAULT_PROBABILITY
    view: bool = False
    port: int = 8080
    bag: bool = False
    arm: bool = False
    remote: tuple[str, ...] = ()  # the drones whose nodes run on other computers
    namespace: str = ""  # the team's, as ``team_namespace`` gives it
    frame: str = WORLD
    sim_time: bool = False  # whether to follow a simulator's /clock

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise InputError(
                f"the probability must be between 0 and 1, such as 0.99, and is {self.probability:g}."
            )
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, and is {self.seed}.")
        check_frame(self.frame)
        if self.lockstep and self.sim_time:
            raise InputError(
                "a flight in lockstep keeps its own clock. Leave out lockstep to follow a simulator's."
            )


@dataclass(frozen=True)
class Process:
    """One process of a flight, and the command that starts it. The launcher adds the team's namespace."""

    name: str
    role: Literal["plant", "drone", "viewer", "pilot", "monitor"]
    command: list[str]

    @property
    def grace(self) -> float:
        """The real time [s] that it may take to exit, in which it writes its files or lands its vehicles."""
        if self.role not in ("pilot", "monitor"):
            return 20.0
        return LANDING_TIME / (SLOWEST_CLOCK if _SIM_TIME[-1] in self.command else 1.0)

    def ends_flight(self, begun: bool) -> bool:
        """Whether its exit ends the launch. Once the flight has ``begun``, the others survive a drone's."""
        return self.role in ("plant", "monitor") or (self.role != "viewer" and not begun)


def load_for_launch(name: str, settings: Sequence[str], options: Options) -> Scenario:
    """Load a scenario, and find what would stop its nodes before any is started."""
    from dcs_ros.planners.methods import check_flight

    scenario = load_scenario(name, settings)
    # Real vehicles keep to the stated duration, which their batteries may depend on.
    if options.view and scenario.duration < WATCH_DURATION and not scenario.vehicles:
        scenario = load_scenario(name, [f"duration={WATCH_DURATION}", *settings])
    check_flight(scenario, options.method)
    check_names(scenario, options.remote)
    check_hardware(scenario, options)
    if options.rviz and not shutil.which("rviz2"):
        raise SetupError(
            "rviz2 was not found. It has no wheel: install ROS 2's desktop packages and source them."
        )
    if options.view:
        require("viser", "view", "--view")
    if options.bag:
        require("rosbags", "bag", "--bag")
    return scenario


def check_names(scenario: Scenario, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in scenario.indices]:
        raise InputError(
            f'{scenario.name} has no drone "{unknown[0]}". It has {", ".join(scenario.indices)}.'
        )


def check_hardware(scenario: Scenario, options: Options) -> None:
    """Raise InputError unless the options and the scenario's real vehicles, if any, can fly together."""
    if not scenario.vehicles:
        if options.arm:
            raise InputError(f"there is nothing to arm, as no drone of {scenario.name} has a vehicle block.")
        return
    from dcs_ros.vehicles.preflight import check_vehicles

    if options.lockstep:
        raise scenario.error(
            ("drones", min(scenario.vehicles), "vehicle"),
            "a real vehicle cannot wait for the clock. Leave out --lockstep, or use sim.",
        )
    check_vehicles(scenario)
    for index, spec in scenario.vehicles.items():
        if spec.from_tf and not find_spec("tf2_msgs"):
            raise scenario.error(
                ("drones", index, "vehicle", "feedback"),
                "TF needs tf2_msgs, which has no wheel. Source a ROS 2 that has it, or use a topic.",
            )


def prepare_flight(
    scenario: Scenario, options: Options, out: Path | None, overwrite: bool, warn: Callable[[str], None]
) -> ResultFolder:
    """Refuse a hopeless flight, compile the kernels once for all the nodes, and make the folder."""
    from dcs_ros.planners.reachability import clear_for_flight
    from dcs_ros.sim.flight import Simulation

    clear_for_flight(scenario, options.method, warn)
    Simulation(scenario, options.seed, options.method, options.plant)
    return ResultFolder.create(scenario, out, overwrite)


def _node(kind: str, scenario: str, options: Options, *arguments: str, **flags: bool) -> list[str]:
    switches = [f"--{flag}" for flag, on in {"network": options.network, **flags}.items() if on]
    return [
        sys.executable,
        "-m",
        "dcs_ros",
        "node",
        kind,
        scenario,
        *arguments,
        *switches,
        *_parameters(options),
    ]


def _parameters(options: Options) -> list[str]:
    """Return the ROS arguments that every node gets. Defaults are left to any ``SetParameter``."""
    frame = [] if options.frame == WORLD else ["--ros-args", "-p", f"world_frame:='{options.frame}'"]
    return [*frame, *(_SIM_TIME if options.sim_time else ())]


def _rviz(options: Options) -> list[str]:
    clock = (
        [*_SIM_TIME, "-r", f"/clock:={options.namespace}/clock"] if options.lockstep else _parameters(options)
    )
    configuration = str(shipped("config") / "swarm.rviz")
    return ["rviz2", "-d", configuration, "-f", options.frame, *clock]


def describe_drones(scenario: Scenario, file: str, names: Sequence[str], options: Options) -> list[Process]:
    """Return the planners' processes for these drones, and the pilots' for those that have vehicles."""
    shared = f"--seed={options.seed}", f"--method={options.method}"
    real = [name for name in names if scenario.indices[name] in scenario.vehicles]
    most = max(MAX_DRONE_PROCESSES - len(real), MAX_DRONE_PROCESSES // 4)
    apart = len(names) <= min(most, DRONE_PROCESSES_PER_CORE * usable_cores())
    size = 1 if apart else math.ceil(len(names) / min(usable_cores(), most))
    planners = [
        Process(group[0], "drone", _node("drone", file, options, *group, *shared, lockstep=options.lockstep))
        for group in (names[first : first + size] for first in range(0, len(names), size))
    ]
    return planners + [
        Process(f"{name}_pilot", "pilot", _node("pilot", file, options, name)) for name in real
    ]


def describe(scenario: Scenario, folder: ResultFolder, options: Options) -> list[Process]:
    """Return every process that this computer runs for the flight."""
    file = str(folder.scenario.resolve())
    out = f"--out={folder.path.resolve()}"
    plant = f"--seed={options.seed}", f"--method={options.method}", f"--plant={options.plant}", out
    switches = {"lockstep": options.lockstep, "stay": options.stay or options.view, "bag": options.bag}
    viewer = f"--probability={options.probability}", f"--port={options.port}"
    processes = [
        Process("plant", "plant", _node("plant", file, options, *plant, **switches)),
        Process("viewer", "viewer", _node("viewer", file, options, *viewer, view=options.view)),
        *describe_drones(
            scenario, file, [name for name in scenario.indices if name not in options.remote], options
        ),
    ]
    if scenario.vehicles:
        processes.append(Process("monitor", "monitor", _node("monitor", file, options, out, arm=options.arm)))
    if options.rviz:
        processes.append(Process("rviz", "viewer", _rviz(options)))
    return processes


def localhost_only() -> dict[str, str]:
    """The variables that keep DDS on this machine; by default it multicasts."""
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def without_shared_memory() -> dict[str, str]:
    """The variables that keep a killed process from stalling a pilot. A user's own profile is left alone."""
    names = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"  # the second from Kilted on
    if os.environ.keys() & names:
        return {}
    return dict.fromkeys(names, str(shipped("config") / "udp_only.xml"))


def flight_environment(options: Options, scenario: Scenario | None = None) -> dict[str, str]:
    """Return the variables to add for each process, and claim the flight's ROS domain until we exit."""
    real = bool(scenario and scenario.vehicles)
    alone = not (
        real or options.remote or options.sim_time
    )  # Otherwise other programs must be able to find the flight.
    return {
        "ROS_DOMAIN_ID": str(claim_domain(alone, options.namespace)),
        **({} if options.network else localhost_only()),
        **(without_shared_memory() if real else {}),
    }


def asked_domain() -> str:
    """Return ROS_DOMAIN_ID, or an empty string if it is unset. Raises InputError if it is no domain."""
    asked = os.environ.get("ROS_DOMAIN_ID", "")
    if asked and not (asked.isdecimal() and int(asked) <= 232):
        raise InputError(f'ROS_DOMAIN_ID is "{asked}". Set it to a number from 0 to 232, or unset it.')
    return asked


def claim_domain(any_free: bool = True, namespace: str = "") -> int:
    """Lock ``namespace`` in a ROS domain and return the domain, since two flights there would share topics.

    It is ROS_DOMAIN_ID if that is set. Otherwise it is the first free one, or 0 without ``any_free``.
    """
    import fcntl

    asked = asked_domain() or ("" if any_free else "0")
    for domain in [int(asked)] if asked else DOMAINS:
        claim = (cache_folder() / f"domain-{domain}{namespace.replace('/', '-')}.lock").open("w")
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    where = f"the namespace {namespace} in " if namespace else ""
    raise InputError(
        f"another flight is using {where}ROS_DOMAIN_ID {asked}. "
        "Wait for it, or give this one a different domain or namespace."
    )
