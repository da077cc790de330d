"""Makes ``dcs_ros.msg`` and ``dcs_ros.action`` importable, generating them if no colcon workspace has."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path

from dcs_ros.errors import SetupError
from dcs_ros.system.resources import cache_folder, one_at_a_time, shipped

_PROJECT = """cmake_minimum_required(VERSION 3.16)
project({package})
find_package(ament_cmake REQUIRED)
set(PYTHON_ONLY TRUE)
include(msg/messages.cmake)
ament_package()
"""
_MANIFEST = """<package format="3">
<name>{package}</name><version>0.0.0</version><description>Messages</description><license>MIT</license>
<maintainer email="maintainers@dcs-ros.invalid">The dcs_ros maintainers</maintainer>
<member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
# In the order of their dependencies. Once they are loaded, ROS finds them by name with no library path set.
_LIBRARIES = (
    "generator_c",
    "typesupport_c",
    "typesupport_fastrtps_c",
    "typesupport_introspection_c",
    "generator_py",
)


def load_messages(on_progress: Callable[[float], None] | None = None) -> None:
    """After this, ``from dcs_ros.msg import Command`` works.

    In a colcon workspace it does nothing. Elsewhere it compiles the messages once, into the user's cache,
    and tells ``on_progress`` the share that is done.
    """
    if find_spec("dcs_ros.msg"):
        return
    sys.modules["dcs_ros"].__path__.append(str(compile_package("dcs_ros", _own_messages(), on_progress)))
    invalidate_caches()


def load_unless_installed(
    package: str, fields: Mapping[str, Sequence[str]], on_progress: Callable[[float], None] | None = None
) -> None:
    """Make another project's package importable. If it is missing, compile one from these files' lines."""
    if find_spec(package):
        return
    definitions = {name: "".join(f"{line}\n" for line in lines).encode() for name, lines in fields.items()}
    sys.path.append(str(compile_package(package, definitions, on_progress).parent))
    invalidate_caches()


def messages_are_compiled() -> bool:
    return bool(find_spec("dcs_ros.msg")) or _prefix(_own_messages()).is_dir()


def require_ros() -> None:
    if not find_spec("rclpy"):
        raise SetupError(
            "ROS 2 was not found. Source its setup file, or install dcs_ros with its ros extra. "
            "`dcs doctor` gives the command."
        )


def missing_tools() -> list[str]:
    """The Debian packages that are lacking to compile messages."""
    path = _build_environment()["PATH"]
    programs = {"cmake": ["cmake"], "make": ["make"], "g++": ["c++", "g++", "clang++"]}
    found = {package: any(shutil.which(n, path=path) for n in names) for package, names in programs.items()}
    headers = f"python{sysconfig.get_python_version()}-dev"
    found[headers] = (Path(sysconfig.get_path("include")) / "Python.h").exists()
    return [package for package, there in found.items() if not there]


def compile_package(
    package: str, definitions: Mapping[str, bytes], on_progress: Callable[[float], None] | None = None
) -> Path:
    """Compile the definitions, by path, once, load the libraries, and return the Python package."""
    require_ros()
    prefix = _prefix(definitions)
    if not prefix.is_dir():
        with one_at_a_time(prefix.name):
            if not prefix.is_dir():
                _generate(package, definitions, prefix, on_progress)
    for name in _LIBRARIES:
        for library in prefix.glob(f"lib/lib{package}__rosidl_{name}.so"):
            ctypes.CDLL(str(library))
    return next(prefix.glob(f"**/*-packages/{package}"))


def _own_messages() -> dict[str, bytes]:
    kinds = "msg", "action"
    return {
        f"{kind}/{path.name}": path.read_bytes() for kind in kinds for path in shipped(kind).glob(f"*.{kind}")
    }


def _with_recipe(definitions: Mapping[str, bytes]) -> dict[str, bytes]:
    return {**definitions, "msg/messages.cmake": (shipped("msg") / "messages.cmake").read_bytes()}


def _prefix(definitions: Mapping[str, bytes]) -> Path:
    """Return the cache folder for these definitions with this Python, NumPy and ROS.

    The date of rclpy's file stands for the version of ROS.
    """
    import numpy

    rclpy = find_spec("rclpy")
    ros = rclpy and rclpy.origin and (rclpy.origin, Path(rclpy.origin).stat().st_mtime)
    digest = hashlib.sha256(f"{sys.version} {numpy.__version__} {ros}".encode())
    for name, content in sorted(_with_recipe(definitions).items()):
        digest.update(name.encode() + content)
    return cache_folder() / f"messages-{digest.hexdigest()[:16]}"


def _build_environment() -> dict[str, str]:
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), environment.get("PATH", "")])
    for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        environment[name] = environment.get("AMENT_PREFIX_PATH") or sys.prefix
    return environment


def _generate(
    package: str, definitions: Mapping[str, bytes], prefix: Path, on_progress: Callable[[float], None] | None
) -> None:
    if missing := missing_tools():
        raise SetupError(
            f"compiling the messages needs {', '.join(missing)}. Run: sudo apt install {' '.join(missing)}"
        )
    log = prefix.with_suffix(".log")
    source = prefix.with_suffix(".build")
    shutil.rmtree(source, ignore_errors=True)  # What an interrupted build left.
    with log.open("w") as output:
        for name, content in _with_recipe(definitions).items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_bytes(content)
        (source / "CMakeLists.txt").write_text(_PROJECT.format(package=package))
        (source / "package.xml").write_text(_MANIFEST.format(package=package))
        configure = ["-S.", "-Bbuild", "-DCMAKE_INSTALL_PREFIX=install", "-DCMAKE_INSTALL_LIBDIR=lib"]
        configure += ["-DBUILD_TESTING=OFF", "-DCMAKE_C_FLAGS=-O1", f"-DPython3_EXECUTABLE={sys.executable}"]
        build = ["--build", "build", "--target", "install", "--parallel", str(os.cpu_count() or 1)]
        for arguments in (configure, build):
            with subprocess.Popen(
                ["cmake", *arguments],
                cwd=source,
                env=_build_environment(),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            ) as process:
                for line in process.stdout or ():
                    output.write(line)
                    if on_progress and line.startswith("[") and line[4:6] == "%]":
                        on_progress(int(line[1:4]) / 100)
            if process.returncode:
                raise SetupError(f"the messages did not compile. The compiler's output is in {log}")
    (source / "install").rename(prefix)
    shutil.rmtree(source)
