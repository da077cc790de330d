"""What an installation lacks, and how to get it. It tries each library in a child process."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec

from packaging.requirements import Requirement

from dcs_ros import __version__
from dcs_ros.errors import InputError, SetupError
from dcs_ros.ros.interfaces import messages_are_compiled, missing_tools
from dcs_ros.system.resources import cache_folder, pip_command, requirements

OPTIONAL = {
    "ros": "dcs launch, node, team and hil",
    "view": "dcs view and --view",
    "bag": "--bag, dcs export, and calibrating from a bag",
    "rotorpy": "--plant rotorpy and dcs hil",
    "mavlink": "PX4 and ArduPilot vehicles",
    "ulog": "calibrating from PX4's ULog",
    "dask": "dcs campaign --dask",
    "mosek": "--solver mosek, with a licence",
    "px4_msgs": "a real PX4 with link: px4_msgs",
    "rviz": "--rviz",
}
_DISCOVERY = (
    "ROS_DOMAIN_ID",
    "ROS_AUTOMATIC_DISCOVERY_RANGE",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
# Loads the middleware and the standard messages, but sends nothing.
_PROBE = """
import diagnostic_msgs.msg, nav_msgs.msg, rosgraph_msgs.msg, std_srvs.srv, trajectory_msgs.msg
import visualization_msgs.msg
from rclpy.utilities import get_rmw_implementation_identifier
print(get_rmw_implementation_identifier())
"""
# What the package imports of a library, where that is not just its name.
_MODULES = {
    "matplotlib": "matplotlib.figure",
    "pillow": "PIL.Image",
    "pymavlink": "pymavlink.mavutil",
    "pyserial": "serial",
    "pyyaml": "yaml",
    "rosbags": "rosbags.rosbag2",
    "rotorpy": "rotorpy.vehicles.multirotor",
    "scipy": "scipy.optimize",
}
_IMPORT = """
import importlib, sys
for module in sys.argv[1:]:
    print("trying", module, flush=True)
    importlib.import_module(module)
"""


@dataclass(frozen=True)
class Finding:
    """The result of one check of the installation. An empty ``remedy`` means that all is well."""

    subject: str
    detail: str
    remedy: str = ""
    absent: bool = False  # An optional part is not installed, as opposed to broken.


def diagnose(needed: Sequence[str] = ()) -> int:
    """Print the findings. Returns 1 if something is broken, or one of the ``needed`` parts is absent."""
    for name in needed:
        if name not in OPTIONAL:
            raise InputError(f'there is no part "{name}". Choose from {", ".join(OPTIONAL)}.')
    problems = []
    for finding in _examine():
        verdict = "absent" if finding.absent else "BROKEN" if finding.remedy else "ok"
        if finding.remedy and (not finding.absent or finding.subject in needed):
            problems.append(finding.subject)
        print(f"{verdict:8}{finding.subject:11}{finding.detail}")
        if finding.remedy:
            print(f"{'':19}{finding.remedy}")
    print(f"\nTo mend: {', '.join(problems)}." if problems else "\nWhat is installed is in order.")
    return 1 if problems else 0


def _examine() -> Iterator[Finding]:
    versions = f"dcs_ros {__version__} on Python {platform.python_version()}, {sys.executable}"
    yield Finding("python", versions)
    wanted = requirements()
    yield _libraries("libraries", wanted["core"])
    cache = _cache()
    yield cache
    ros = _ros(wanted["ros"])
    yield ros
    if not ros.remedy:
        yield _messages(look_in_cache=not cache.remedy)
        yield _discovery()
    for extra in OPTIONAL:
        if extra in wanted and extra != "ros":
            yield _libraries(extra, wanted[extra])
    yield _px4_messages()
    yield _rviz()


def _libraries(subject: str, wanted: Sequence[str]) -> Finding:
    libraries = [each for each in map(Requirement, wanted) if not each.marker or each.marker.evaluate()]
    found = {}
    faults = []
    remedies = []
    absent = []
    for library in libraries:
        version = _version(library.name)
        if version is None:
            absent.append(library.name)
            remedies.append(f"{library.name}{library.specifier}")
        elif not library.specifier.contains(version, prereleases=True):
            faults.append(f"{library.name} {version} is too {_age(library, version)}")
            remedies.append(f"{library.name}{library.specifier}")
        elif numpy := _other_numpy(library.name):
            faults.append(f"{library.name} {version} needs {numpy}, not {_version('numpy')}")
            remedies.append(numpy)
        else:
            found[library.name] = f"{library.name} {version}"
    if not remedies and (failure := _first_import_failure(list(found))):
        name, cause = failure
        return Finding(
            subject, f"{found[name]} cannot be imported: {cause}", pip_command(["--upgrade", name])
        )
    if not remedies:
        return Finding(subject, ", ".join(found.values()))
    if subject in OPTIONAL and not faults:
        return Finding(subject, f"for {OPTIONAL[subject]}", pip_command(remedies), absent=True)
    faults += [f"no {name}" for name in absent]
    return Finding(subject, "; ".join(faults), pip_command(remedies))


def _age(library: Requirement, version: str) -> str:
    ceilings = (bound for bound in library.specifier if bound.operator == "<")
    return "old" if all(bound.contains(version, prereleases=True) for bound in ceilings) else "new"


def _first_import_failure(names: Sequence[str]) -> tuple[str, str] | None:
    """Return the first library that cannot be imported, and why. One built for another NumPy may crash."""
    modules = [_MODULES.get(name, name) for name in names]
    probe = subprocess.run(
        [sys.executable, "-c", _IMPORT, *modules], capture_output=True, text=True, check=False
    )
    if probe.returncode == 0:
        return None
    tried = sum(line.startswith("trying ") for line in probe.stdout.splitlines())
    return names[max(tried - 1, 0)], _cause(probe)


def _cause(probe: "subprocess.CompletedProcess[str]") -> str:
    errors = [line.strip() for line in probe.stderr.splitlines() if "Error" in line]
    return errors[-1] if errors else f"status {probe.returncode}"


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _other_numpy(name: str) -> str | None:
    """The NumPy that a library asks for, if it has another: the usual result of mixing apt and pip."""
    installed = _version("numpy")
    for line in metadata.requires(name) or ():
        if installed and line.startswith("numpy") and (asked := Requirement(line)).name == "numpy":
            applies = not asked.marker or asked.marker.evaluate({"extra": ""})
            if applies and not asked.specifier.contains(installed, prereleases=True):
                return f"numpy{asked.specifier}"
    return None


def _cache() -> Finding:
    try:
        folder = cache_folder()
    except SetupError as error:
        return Finding("cache", "there is no folder for compiled code", str(error))
    free = shutil.disk_usage(folder).free / 1e9
    remedy = "Free some space, or set XDG_CACHE_HOME to a folder on another disk." if free < 0.1 else ""
    return Finding("cache", f"{folder}, {free:.1f} GB free", remedy)


def _ros(wheels: Sequence[str]) -> Finding:
    sourced = os.environ.get("ROS_DISTRO")
    rclpy = find_spec("rclpy")
    if rclpy is None and sourced:
        remedy = "Source its setup file again, and use its Python: python3 -m venv --system-site-packages"
        return Finding("ros", f"ROS_DISTRO is {sourced}, but this Python finds no rclpy", remedy)
    if rclpy is None:
        remedy = "Source your ROS 2. Its wheels are only for Linux on x86-64 and Python 3.10 to 3.13."
        if (sys.platform, platform.machine()) == ("linux", "x86_64") and sys.version_info < (3, 14):
            remedy = f"Source your ROS 2, or: {pip_command(wheels)}"
        return Finding("ros", f"for {OPTIONAL['ros']}", remedy, absent=True)

    wheel = next((name for name in ("jazzy", "kilted") if _version(f"ros-{name}-rclpy")), None)
    origin = f"{wheel} from wheels" if wheel else f"{sourced or 'ROS 2'} from {rclpy.origin}"
    if wheel and sourced and not str(rclpy.origin).startswith(sys.prefix):
        remedy = "Use a shell with no ROS sourced, or a new virtual environment without the ros extra."
        return Finding("ros", f"{origin}, mixed with a sourced {sourced}", remedy)
    probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True, check=False)
    if probe.returncode == 0:
        return Finding("ros", f"{origin}, {probe.stdout.strip()}")
    if middleware := os.environ.get("RMW_IMPLEMENTATION"):
        remedy = f"Install {middleware}, or unset RMW_IMPLEMENTATION."
    elif wheel:
        remedy = "Run this from a new shell. If it fails there too, install into a new virtual environment."
    else:
        remedy = "Install ROS 2's common_interfaces, and use the Python that it was built for."
    return Finding("ros", f"{origin} does not load: {_cause(probe)}", remedy)


def _messages(look_in_cache: bool) -> Finding:
    if look_in_cache and find_spec("numpy") and messages_are_compiled():
        return Finding("messages", "compiled")
    if missing := missing_tools():
        remedy = f"sudo apt install {' '.join(missing)}"
        return Finding("messages", f"compiling them needs {', '.join(missing)}", remedy)
    return Finding("messages", "the first launch compiles them; the compiler and headers are there")


def _discovery() -> Finding:
    given = {name: value for name in _DISCOVERY if (value := os.environ.get(name))}
    detail = " ".join(f"{name}={value}" for name, value in given.items()) or "ROS's defaults"
    domain = given.get("ROS_DOMAIN_ID", "0")
    if not (domain.isdecimal() and int(domain) <= 232):
        return Finding("discovery", detail, "Set ROS_DOMAIN_ID to a number from 0 to 232, or unset it.")
    for name, value in given.items():
        if name.endswith("_FILE") and not os.access(value, os.R_OK):
            return Finding("discovery", detail, f"{value} cannot be read. Correct {name}, or unset it.")
    if "ROS_DISCOVERY_SERVER" in given:
        return Finding("discovery", f"{detail}; nodes meet only while that server runs")
    return Finding("discovery", f"{detail}; flights stay on this machine unless given --network")


def _px4_messages() -> Finding:
    if package := find_spec("px4_msgs"):
        return Finding("px4_msgs", f"{package.origin}; each flight checks it against the firmware")
    remedy = "Build the branch of PX4/px4_msgs for your firmware's release with colcon, and source it."
    return Finding("px4_msgs", f"for {OPTIONAL['px4_msgs']}", remedy, absent=True)


def _rviz() -> Finding:
    if not (program := shutil.which("rviz2")):
        distribution = os.environ.get("ROS_DISTRO") or "jazzy"
        remedy = f"With ROS from apt: sudo apt install ros-{distribution}-rviz2. Otherwise use --view."
        return Finding("rviz", f"for {OPTIONAL['rviz']}; it has no wheel", remedy, absent=True)
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return Finding("rviz", f"{program} has no display", "Set DISPLAY, or use --view.", absent=True)
    return Finding("rviz", program)
