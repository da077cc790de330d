"""Each way of installing carries every file. `colcon test` runs this too."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dcs_ros

ROOT = Path(__file__).parents[1]
INSTALLED = Path(dcs_ros.__file__).parent


def files_in(folder):
    found = (path for path in (ROOT / folder).rglob("*") if path.is_file())
    return {path.relative_to(ROOT).as_posix() for path in found if "__pycache__" not in path.parts}


def build(kind, source, out):
    """As pip does, but with the setuptools that is here."""
    code = f"from setuptools import build_meta; build_meta.build_{kind}({str(out)!r})"
    result = subprocess.run([sys.executable, "-c", code], cwd=source, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return next(out.iterdir())


def wheel_from_a_source_archive(folder):
    # An egg-info would remember files that the rules no longer name.
    leave = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "install", "log", "runs")
    shutil.copytree(ROOT, folder / "clone", ignore=leave)
    shutil.unpack_archive(build("sdist", folder / "clone", folder / "sdist"), folder / "unpacked")
    (source,) = (folder / "unpacked").iterdir()
    shutil.unpack_archive(build("wheel", source, folder / "wheel"), folder / "site", "zip")
    return folder / "site" / "dcs_ros"


def test_the_installed_package_has_every_module_asset_scenario_and_message(tmp_path):
    package = wheel_from_a_source_archive(tmp_path) if INSTALLED == ROOT / "dcs_ros" else INSTALLED
    places = {name: package.parent / name for name in files_in("dcs_ros")}
    places |= {
        n: package / "share" / n
        for n in {*files_in("action"), *files_in("config"), *files_in("msg"), "pyproject.toml"}
    }
    assert "dcs_ros/view/report/report.html" in places and "config/scenario.schema.json" in places
    assert [name for name, place in places.items() if not place.is_file()] == []
    assert [name for name, place in places.items() if place.read_bytes() != (ROOT / name).read_bytes()] == []


@pytest.mark.parametrize("manifest", ["pyproject.toml", "package.xml"])
def test_each_manifest_has_the_packages_version(manifest):
    version = dcs_ros.__version__
    assert {f'version = "{version}"', f"<version>{version}</version>"} & {
        line.strip() for line in (ROOT / manifest).read_text().splitlines()
    }
