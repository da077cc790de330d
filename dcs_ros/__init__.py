"""Distributed covariance steering for teams of drones.

The names in ``__all__`` are the public interface. They are imported on first use, so that the command
starts quickly, and none of them but ``connect`` and ``load_messages`` needs ROS.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcs_ros.version import __version__ as __version__

if TYPE_CHECKING:
    from dcs_ros.errors import InfeasibleError, InputError, SetupError
    from dcs_ros.nodes.connection import connect
    from dcs_ros.planners.offline import Plan, load_plan, plan
    from dcs_ros.planners.reactive import Neighbour, ReactivePlanner
    from dcs_ros.ros.interfaces import load_messages
    from dcs_ros.scenario import Scenario, load_scenario
    from dcs_ros.sim.flight import simulate
    from dcs_ros.sim.result import Flight
    from dcs_ros.solvers.policy import Policy

__all__ = [
    "Flight",
    "InfeasibleError",
    "InputError",
    "Neighbour",
    "Plan",
    "Policy",
    "ReactivePlanner",
    "Scenario",
    "SetupError",
    "connect",
    "load_messages",
    "load_plan",
    "load_scenario",
    "plan",
    "simulate",
]

_HOMES = {
    "errors": ("InfeasibleError", "InputError", "SetupError"),
    "nodes.connection": ("connect",),
    "ros.interfaces": ("load_messages",),
    "planners.offline": ("Plan", "load_plan", "plan"),
    "planners.reactive": ("Neighbour", "ReactivePlanner"),
    "scenario": ("Scenario", "load_scenario"),
    "sim.flight": ("simulate",),
    "sim.result": ("Flight",),
    "solvers.policy": ("Policy",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
