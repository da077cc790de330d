"""The cases of a campaign: each combination of the swept values, checked before anything flies."""

import itertools
import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass

from dcs_ros.errors import InputError
from dcs_ros.planners.methods import check_flight
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.loader import build_scenario
from dcs_ros.scenario.parser import parse
from dcs_ros.scenario.writer import to_yaml
from dcs_ros.sim.plant import make_plant

MAX_CASES = 10_000


@dataclass(frozen=True)
class Setup:
    """All that decides a flight but its seed, as text, so that any process or machine can read it."""

    scenario: str  # YAML
    method: str
    plant: str

    @classmethod
    def of(cls, scenario: Scenario, method: str, plant: str) -> "Setup":
        return cls(to_yaml(scenario._spec.model_dump(exclude_none=True, exclude={"name"})), method, plant)

    def load(self, origin: str = "the campaign's scenario") -> Scenario:
        data, lines = parse(self.scenario, origin)
        if not isinstance(data, dict):
            raise InputError(f"{origin}: holds no scenario.")
        return build_scenario(Document(origin, data, lines), "campaign")


@dataclass(frozen=True)
class Case:
    """One combination of the swept values, which is flown with every seed."""

    swept: Mapping[str, str]  # the value of each swept key, as the user wrote it
    setup: Setup
    risk: float


def label(swept: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in swept.items())


def make_cases(scenario: Scenario, sweeps: Sequence[str], method: str, plant: str) -> list[Case]:
    """Each sweep is ``key.path=a,b,c``. Beside the scenario's keys, ``method`` and ``plant`` can be swept."""
    axes: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, values = _parse_sweep(sweep)
        if key == "seed":
            raise InputError(f"--sweep {sweep}: every case flies the same seeds. Use --seed and --runs.")
        if key in axes:
            raise InputError(f"--sweep {sweep}: {key} is swept twice. List all its values in one --sweep.")
        axes[key] = values
    if (count := math.prod(map(len, axes.values()))) > MAX_CASES:
        raise InputError(f"--sweep: {count:,} combinations, more than {MAX_CASES:,}. Sweep fewer values.")
    combinations = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return [_make_case(scenario, swept, method, plant) for swept in combinations]


def _make_case(scenario: Scenario, swept: dict[str, str], method: str, plant: str) -> Case:
    keys = dict(swept)
    method = keys.pop("method", method)
    plant = keys.pop("plant", plant)
    # Sorted, so that the order of the flags does not matter, and a block is set before its own keys.
    settings = [f"{key}={keys[key]}" for key in sorted(keys)]
    try:
        varied = build_scenario(deepcopy(scenario._document), scenario.name, settings)
        check_flight(varied, method)
        make_plant(plant, varied, 0, 0)
    except InputError as error:
        if not swept:
            raise
        problem = str(error)
        for setting in settings:
            problem = problem.replace(f"--set {setting}: ", "")
        raise InputError(f"--sweep {label(swept)}: {problem}") from None
    return Case(swept, Setup.of(varied, method, plant), varied.risk)


def _parse_sweep(sweep: str) -> tuple[str, list[str]]:
    """Split ``key=a,b,c`` into its key and values. Commas within brackets belong to a value."""
    key, _, text = sweep.partition("=")
    values = [""]
    depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    key = key.strip()
    values = [value.strip() for value in values]
    if not (key and all(values)):
        raise InputError(f"--sweep {sweep}: expected key.path=a,b,c, such as safety.risk=1e-2,1e-4.")
    if depth:
        raise InputError(f"--sweep {sweep}: its brackets do not pair up.")
    if len(set(values)) < len(values):
        raise InputError(f"--sweep {sweep}: lists a value twice. For more flights, raise --runs.")
    return key, values
