"""A flight's processes as actions of ``ros2 launch``. Only the launch files import this."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch.actions import EmitEvent
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from dcs_ros.bringup.description import LAUNCHER, Process
from dcs_ros.bringup.names import team_namespace


def namespace_in(configurations: Mapping[str, Any]) -> str:
    """Return the team's namespace: the launch argument, under any that ``PushRosNamespace`` has set."""
    pushed = configurations.get("ros_namespace") or ""
    return team_namespace(configurations["namespace"], [f"__ns:={pushed}"])


def node_actions(
    processes: Sequence[Process],
    namespace: str,
    environment: Mapping[str, str],
    ends_all: Callable[[Process], bool],
    when_over: Callable[[], None] = lambda: None,
) -> list[Node]:
    """Return a ``Node`` for each process, so that the remappings and parameters round it apply.

    When a process exits for which ``ends_all`` holds, the others are stopped, and after the last
    ``when_over`` is called. The rest of the launch, which may be another team, goes on.
    """
    running: dict[Node, Process] = {}

    def on_exit(event: Any, _context: Any) -> list[EmitEvent]:
        process = running.pop(event.action)
        if not running:
            when_over()
        elif ends_all(process):
            return [EmitEvent(event=ShutdownProcess(process_matcher=running.__contains__))]
        return []

    for process in processes:
        node = Node(
            executable=process.command[0],
            arguments=process.command[1:],
            namespace=namespace or "/",
            exec_name="_".join([*namespace.split("/")[1:], process.name]),
            additional_env={**environment, LAUNCHER: str(os.getpid())},
            output="screen",
            sigterm_timeout=str(process.grace),
            on_exit=on_exit,
        )
        running[node] = process
    return list(running)
