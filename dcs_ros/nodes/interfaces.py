"""Makes ``dcs_ros.msg`` importable, generating it if no colcon workspace has."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path

from dcs_ros.errors import SetupError
from dcs_ros.resources import cache_folder, one_at_a_time, shipped

_PROJECT = """cmake_minimum_required(VERSION 3.16)
project(dcs_ros)
find_package(ament_cmake REQUIRED)
include(msg/messages.cmake)
ament_package()
"""
_MANIFEST = """<package format="3">
<name>dcs_ros</name><version>0.0.0</version><description>Messages</description><license>MIT</license>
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
    if not find_spec("rclpy"):
        raise SetupError("ROS 2 was not found. Source its setup file, or install dcs_ros with its ros extra.")
    prefix = cache_folder() / f"messages-{_fingerprint()}"
    if not prefix.is_dir():
        with one_at_a_time(prefix.name):
            if not prefix.is_dir():
                _generate(prefix, on_progress)
    for name in _LIBRARIES:
        for library in prefix.glob(f"lib/libdcs_ros__rosidl_{name}.so"):
            ctypes.CDLL(str(library))
    sys.modules["dcs_ros"].__path__.append(str(next(prefix.glob("**/*-packages/dcs_ros"))))
    invalidate_caches()


def _fingerprint() -> str:
    import numpy

    rclpy = find_spec("rclpy")
    digest = hashlib.sha256(f"{sys.version} {numpy.__version__} {rclpy and rclpy.origin}".encode())
    for path in sorted(shipped("msg").glob("*.*")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _generate(prefix: Path, on_progress: Callable[[float], None] | None) -> None:
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), environment.get("PATH", "")])
    for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        environment[name] = environment.get("AMENT_PREFIX_PATH") or sys.prefix
    for tools, package in ((["cmake"], "cmake"), (["make"], "make"), (["c++", "g++", "clang++"], "g++")):
        if not any(shutil.which(tool, path=environment["PATH"]) for tool in tools):
            raise SetupError(f"compiling the messages needs {package}. Run: sudo apt install {package}")
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        raise SetupError("compiling the messages needs Python's headers. Run: sudo apt install python3-dev")

    log, source = prefix.with_suffix(".log"), prefix.with_suffix(".build")
    shutil.rmtree(source, ignore_errors=True)  # What an interrupted build left.
    with log.open("w") as output:
        shutil.copytree(shipped("msg"), source / "msg")
        (source / "CMakeLists.txt").write_text(_PROJECT)
        (source / "package.xml").write_text(_MANIFEST)
        configure = ["-S.", "-Bbuild", "-DCMAKE_INSTALL_PREFIX=install", "-DCMAKE_INSTALL_LIBDIR=lib"]
        configure += ["-DBUILD_TESTING=OFF", "-DCMAKE_C_FLAGS=-O1", f"-DPython3_EXECUTABLE={sys.executable}"]
        build = ["--build", "build", "--target", "install", "--parallel", str(os.cpu_count() or 1)]
        for arguments in (configure, build):
            with subprocess.Popen(
                ["cmake", *arguments],
                cwd=source,
                env=environment,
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
