"""Finds the simulators that the user has installed. docs/simulators.md says how to install each.

A test marked ``firmware("px4")`` is skipped unless DCS_PX4 is set, and gets that path as ``installed``.
"""

import os
from pathlib import Path

import pytest

from support.firmware import Programs

WANTED = {
    "px4": "the folder that PX4's simulator was built in, such as PX4-Autopilot/build/px4_sitl_default",
    "arducopter": "ArduCopter's simulator, such as ardupilot/build/sitl/bin/arducopter",
    "crazyswarm2": "the install folder of a workspace that has Crazyswarm2",
}


def variable_of(marker):
    return f"DCS_{marker.args[0].upper()}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if marker := item.get_closest_marker("firmware"):
            item.add_marker(pytest.mark.ros)  # These keep real time, so they must not run side by side.
            if not os.environ.get(variable := variable_of(marker)):
                item.add_marker(pytest.mark.skip(f"set {variable} to {WANTED[marker.args[0]]}"))


@pytest.fixture
def installed(request):
    marker = request.node.get_closest_marker("firmware")
    path = Path(os.environ[variable_of(marker)]).expanduser().resolve()
    if not path.exists():
        pytest.fail(f"{path} does not exist. Set {variable_of(marker)} to {WANTED[marker.args[0]]}")
    return path


@pytest.fixture
def programs(tmp_path):
    with Programs(tmp_path) as started:
        yield started
