"""Reads a scenario from a file, and writes one back."""

import difflib
from collections.abc import Iterable
from itertools import chain
from os import PathLike
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.scenario.checks import find_problems
from dcs_ros.scenario.document import Document, read_document
from dcs_ros.scenario.horizon import steps_to_stop
from dcs_ros.scenario.resolve import resolve_drones, resolve_obstacle
from dcs_ros.scenario.resolved import Scenario
from dcs_ros.scenario.schema import ScenarioSpec
from dcs_ros.scenario.shapes import KeyProblem
from dcs_ros.scenario.validation import report, validate
from dcs_ros.scenario.writer import to_yaml
from dcs_ros.system.resources import shipped_scenarios

_DEFAULT_BLOCKS = {
    name: {
        key: value for key, value in ScenarioSpec.model_fields[name].default if value and key != "dimension"
    }
    for name in ("model", "noise")
}


def load_scenario(path: str | PathLike[str], overrides: Iterable[str] = ()) -> Scenario:
    """Read and check a scenario file, or the shipped scenario of that name.

    Each override is ``key.path=value``, as for ``--set``.

    Raises:
        InputError: with the file, the line, the key and the remedy for each problem.
    """
    file = _find(Path(path))
    return build_scenario(read_document(file), file.stem, overrides)


def build_scenario(document: Document, default_name: str, overrides: Iterable[str] = ()) -> Scenario:
    """Apply the overrides to a parsed file, then validate, resolve and check it."""
    for setting in overrides:
        document.override(setting, _DEFAULT_BLOCKS)
    spec = validate(document, ScenarioSpec)
    try:
        drones = resolve_drones(spec)
        obstacles = tuple(
            resolve_obstacle(obstacle, drones[0].model.dimension, index)
            for index, obstacle in enumerate(spec.obstacles)
        )
    except KeyProblem as problem:
        raise document.error(problem.key, str(problem)) from None
    if "horizon" not in spec.model_fields_set:
        spec = spec.model_copy(update={"horizon": max(spec.horizon, steps_to_stop(drones, spec.dt))})
    scenario = Scenario(spec.name or default_name, drones, obstacles, spec, document)
    problems = find_problems(scenario)
    if first := next(problems, None):
        raise report(document, chain([first], problems))
    return scenario


def _find(path: Path) -> Path:
    names = shipped_scenarios()
    if path.is_file() or (path.exists() and str(path) not in names):
        return path
    if (name := str(path).removesuffix(".yaml")) in names:
        return names[name]
    close = difflib.get_close_matches(path.stem, names, n=1)
    advice = f'Did you mean "{close[0]}"?' if close else f"The shipped ones are {', '.join(names)}."
    raise InputError(f"{path}: no such file, and no shipped scenario of that name. {advice}")


def save_scenario(scenario: Scenario, path: Path) -> None:
    """Write the scenario with its overrides and defaults filled in, so that it loads as the same one."""
    data = scenario._spec.model_copy(update={"name": scenario.name}).model_dump(exclude_none=True)
    path.write_text(to_yaml(data), encoding="utf-8")
