"""Checks the names that a user gives a flight: its namespace and its world frame."""

import re
from collections.abc import Sequence

from dcs_ros.errors import InputError
from dcs_ros.scenario.schema import ROS_NAME

MAX_NAMESPACE = 100  # characters, which leaves room for a drone's and a topic's within ROS's 255


def team_namespace(given: str, ros_arguments: Sequence[str] = ()) -> str:
    """Return the team's namespace as a prefix, such as "/red", or an empty string for the root.

    A remapping of ``__ns`` in ``ros_arguments`` names the team's, since each node's own lies below that.
    As in a launch file, ``given`` goes under it unless it begins with a slash.
    """
    rules = (word.removeprefix("__ns:=") for word in ros_arguments if word.startswith("__ns:="))
    pushed = "" if given.startswith("/") else next(rules, "")
    name = "/".join(filter(None, (pushed.strip("/"), given.strip("/"))))
    if name and not (re.fullmatch(f"{ROS_NAME}(/{ROS_NAME})*", name) and len(name) <= MAX_NAMESPACE):
        raise InputError(
            f'"{name[:120]}" cannot be a namespace. Start each part with a letter, and use at most '
            f"{MAX_NAMESPACE} letters, digits, single underscores and slashes."
        )
    return f"/{name}" if name else ""


def check_frame(frame: str) -> None:
    if not re.fullmatch(r"\w[\w/.-]*", frame, re.ASCII):
        raise InputError(
            f'"{frame[:120]}" cannot be a frame. Use letters, digits, underscores and slashes, '
            "with no slash first."
        )
