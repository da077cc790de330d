"""Finds the class that ``--method module:Class`` names."""

import inspect
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.planners.reactive.interface import ReactivePlanner


def find_planner(method: str | type[ReactivePlanner]) -> type[ReactivePlanner]:
    found = _named(method) if isinstance(method, str) else method
    if not (inspect.isclass(found) and issubclass(found, ReactivePlanner)):
        raise InputError(f"method {method}: it is not a class derived from dcs_ros.ReactivePlanner.")
    if inspect.isabstract(found):
        raise InputError(
            f"method {method}: it lacks {', '.join(sorted(found.__abstractmethods__))}. "
            "Define acceleration(self, position, velocity, goal, neighbours)."
        )
    return found


def _named(method: str) -> object:
    module_name, _, name = method.partition(":")
    parts = module_name.split(".")
    if parts[-1] == "py" or not all(part.isidentifier() for part in (*parts, name)):
        raise InputError(
            f"method {method}: write module:Class, such as mine:MyPlanner for mine.py in this folder."
        )
    # Last, so that a file in this folder cannot take the place of a library.
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    invalidate_caches()
    try:
        module = import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise  # The user's own import failed, and its traceback says where.
        raise InputError(
            f"method {method}: there is no module {module_name} in {folder} or on PYTHONPATH."
        ) from None
    if not hasattr(module, name):
        raise InputError(f"method {method}: {getattr(module, '__file__', None) or module} has no {name}.")
    return getattr(module, name)
