"""`dcs doctor`, the remedies in errors, and what `scripts/dcs` installs for each command."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from dcs_ros import SetupError
from dcs_ros.doctor import OPTIONAL, _libraries, diagnose
from dcs_ros.system.resources import cache_folder, require, requirements

ROOT = Path(__file__).parents[1]
needs_ros = pytest.mark.skipif(not find_spec("rclpy"), reason="ROS 2 is not installed")


def doctor(*parts, command=("-m", "dcs_ros"), **environment):
    result = subprocess.run(
        [sys.executable, *command, "doctor", *parts],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result.returncode, result.stdout + result.stderr


def pretend_installed(folder, name, version, *requires):
    (info := folder / f"{name}-{version}.dist-info").mkdir()
    lines = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {each}" for each in requires)]
    (info / "METADATA").write_text("\n".join(["Metadata-Version: 2.1", *lines, ""]))


@pytest.fixture
def examine(monkeypatch, capsys):
    """Runs the doctor in this process, without the seconds that it takes to import every library."""
    monkeypatch.setattr("dcs_ros.doctor._first_import_failure", lambda names: None)

    def run(*parts, **environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, str(value))
        return diagnose(parts), capsys.readouterr().out

    return run


def test_an_absent_part_fails_only_when_it_is_asked_for(examine):
    status, report = doctor(DISPLAY="", WAYLAND_DISPLAY="")
    assert status == 0 and "absent  rviz" in report and "BROKEN" not in report
    assert re.search("^(ok|absent) +px4_msgs", report, re.MULTILINE)
    status, report = examine("rviz", DISPLAY="", WAYLAND_DISPLAY="")
    assert status == 1 and report.endswith("To mend: rviz.\n")
    status, report = doctor("rvis")
    assert status == 2 and "Choose from ros, view" in report


def test_every_extra_is_examined():
    assert set(requirements()) - set(OPTIONAL) == {"core", "all", "test"}


def test_old_and_clashing_libraries_are_named_even_where_the_command_line_cannot_load(tmp_path):
    pretend_installed(tmp_path, "typer", "0.9.0")
    pretend_installed(tmp_path, "numba", "0.60", "numpy<1.20")
    (tmp_path / "typer.py").write_text("raise RuntimeError")
    status, report = doctor(command=[ROOT / "scripts/entry_point.py"], PYTHONPATH=f"{tmp_path}:{ROOT}")
    assert status == 1 and "typer 0.9.0 is too old" in report and "numba 0.60 needs numpy<1.20" in report
    assert "install 'numpy<1.20' 'typer>=" in report


@pytest.mark.parametrize(
    ("source", "cause"),
    [("raise ImportError('built for NumPy 1')", "built for NumPy 1"), ("import os; os._exit(9)", "status 9")],
)
def test_a_library_of_a_good_version_that_cannot_be_imported_is_named(tmp_path, monkeypatch, source, cause):
    (tmp_path / "matplotlib.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    finding = _libraries("libraries", ["pyyaml", "matplotlib", "rich"])
    assert finding.detail.startswith("matplotlib") and finding.detail.endswith(cause)
    assert finding.remedy.endswith("--upgrade matplotlib")


def test_a_numba_later_than_those_tested_is_named(tmp_path, monkeypatch):
    pretend_installed(tmp_path, "numba", "99")
    monkeypatch.syspath_prepend(tmp_path)
    assert _libraries("libraries", requirements()["core"]).detail == "numba 99 is too new"


@needs_ros
@pytest.mark.parametrize(
    ("environment", "subject", "remedy"),
    [
        ({"RMW_IMPLEMENTATION": "rmw_none"}, "ros", "unset RMW_IMPLEMENTATION"),
        ({"ROS_DOMAIN_ID": "233"}, "discovery", "from 0 to 232"),
        ({"FASTDDS_DEFAULT_PROFILES_FILE": "gone.xml"}, "discovery", "gone.xml cannot be read"),
        ({"XDG_CACHE_HOME": __file__}, "cache", "Set XDG_CACHE_HOME"),
        ({"PATH": ""}, "messages", "make g++"),
    ],
)
def test_a_broken_setting_is_named_with_its_remedy(examine, tmp_path, environment, subject, remedy):
    status, report = examine(**{"XDG_CACHE_HOME": tmp_path} | environment)
    assert status == 1 and remedy in report and report.endswith(f"To mend: {subject}.\n")


def test_a_missing_extra_is_installed_into_this_python_without_asking_pypi_for_dcs_ros():
    with pytest.raises(SetupError) as error:
        require("no_such_module", "mavlink", "A vehicle")
    words = shlex.split(str(error.value).partition("Run: ")[2])
    assert sys.executable in words and words[words.index("install") + 1 :] == requirements()["mavlink"]


def test_without_a_writable_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", __file__)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache_folder()
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    with pytest.raises(SetupError, match="XDG_CACHE_HOME"):
        cache_folder()


@pytest.mark.parametrize(
    ("arguments", "extras"),
    [
        ("sim circle8", ""),
        ("launch --help", ""),
        ("launch circle8 --view --bag", "ros view bag"),
        ("launch vehicles4", "ros mavlink"),
        ("team start utf16.yaml", "ros mavlink"),
        ("hil circle8 --set drones.0.vehicle.link=px4_msgs", "ros rotorpy mavlink"),
        ("hil comment.yaml", "ros rotorpy"),
        ("sim circle8 --plant rotorpy-stock", "rotorpy"),
        ("campaign circle8 --plant=rotorpy --dask tcp://127.0.0.1:1", "rotorpy dask"),
        ("calibrate flight.mcap", "bag"),
        ("calibrate flight.ulg --start 2", "ulog"),
        ("calibrate trajectory.csv", ""),
        ("view run", "view"),
        ("export run", "bag"),
    ],
)
def test_the_script_asks_for_the_extras_that_a_command_needs(tmp_path, arguments, extras):
    shutil.copy(ROOT / "scripts/dcs", tmp_path)
    (tmp_path / "environment.sh").write_text(
        f'root={shlex.quote(str(ROOT))}; prepare() {{ echo "$@"; exit; }}'
    )
    (tmp_path / "utf16.yaml").write_text("vehicle: {link: MAVLink}", encoding="utf-16")
    (tmp_path / "comment.yaml").write_text("vehicle: {link: ros}  # or mavlink")
    printed = subprocess.check_output(["bash", "./dcs", *arguments.split()], cwd=tmp_path, text=True)
    assert printed.strip() == extras
