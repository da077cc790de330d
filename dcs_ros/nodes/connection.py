"""``dcs_ros.connect``. It is apart from the client so that importing it needs no ROS."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dcs_ros.bringup.description import asked_domain, localhost_only, without_shared_memory
from dcs_ros.bringup.names import team_namespace
from dcs_ros.ros.interfaces import load_messages
from dcs_ros.scenario import Scenario, load_scenario

if TYPE_CHECKING:
    from dcs_ros.nodes.client import Team


def connect(
    scenario: str | Path | Scenario,
    overrides: Sequence[str] = (),
    *,
    namespace: str = "",
    network: bool = False,
    timeout: float = 120.0,
) -> "Team":
    """Join a launch of this scenario. Raises ConnectionError if none appears within ``timeout`` [s].

    Use the result in a ``with`` block. It has a ROS context of its own, so the caller's is not disturbed.
    """
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario, overrides)
    namespace = team_namespace(namespace)
    asked_domain()
    load_messages()
    from dcs_ros.nodes.client import Team

    transport = without_shared_memory() if loaded.vehicles else {}
    with _environment(transport | ({} if network else localhost_only())):
        team = Team(loaded, namespace, timeout)
    try:
        team.wait_for_flight()
    except BaseException:
        team.close()
        raise
    return team


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for just as long as DDS needs to read them."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
