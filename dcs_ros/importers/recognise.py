"""Tells what kind of file it is from what is in it, and hands it to its reader."""

import itertools
import re
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.importers.crazyswarm import read_crazyswarm, read_crazyswarm2
from dcs_ros.importers.draft import Draft, Options, listed
from dcs_ros.importers.dynobench import read_problem
from dcs_ros.importers.lsc import read_lsc
from dcs_ros.importers.tables import read_positions
from dcs_ros.reading.text import read_text
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.parser import parse
from dcs_ros.scenario.schema import ScenarioSpec
from dcs_ros.scenario.validation import validate

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_DOCUMENTS = (".yaml", ".yml", ".json")
_IMAGES = (".pgm", ".png", ".bmp")
_TELLING_KEY = re.compile(r"""^\W*(drones|robots|crazyflies|agents|quadrotors|image)["']?\s*:""", re.I | re.M)
_KINDS = (
    "a Crazyswarm2 fleet (robots), a Crazyswarm fleet (crazyflies), an LSC mission (agents), a db-CBS or "
    "dynobench problem (environment), a ROS map (image), a scenario (drones), and CSV tables of positions"
)


def read_draft(path: Path, options: Options) -> Draft:
    suffix = path.suffix.lower()
    if suffix in _IMAGES:
        raise InputError(f"{path}: an image has no scale. Import the map's YAML file, which names it.")
    if suffix in _TABLES:
        return read_positions(path, options)
    text = read_text(path)
    if suffix not in _DOCUMENTS and not _TELLING_KEY.search(text[: 2**16]):
        return read_positions(path, options)
    data, lines = parse(text, str(path))
    document = Document(str(path), data if isinstance(data, dict) else {}, lines)
    keys = {name.lower() for name in document.data}
    if "drones" in keys:
        return _read_scenario(document, text)
    if "environment" in keys:
        return read_problem(document)
    if "robots" in keys:
        return read_crazyswarm2(document)
    if "crazyflies" in keys:
        return read_crazyswarm(document)
    if keys & {"agents", "quadrotors"}:
        return read_lsc(document)
    if keys & {"image", "resolution"}:
        from dcs_ros.importers.ros_map import read_map  # It needs Pillow and more of SciPy.

        return read_map(document, options)
    found = f"its keys are {listed(document.data)}" if keys else "it has no keys" if data else "it is empty"
    raise InputError(f"{path}: cannot tell what this is: {found}. dcs import knows {_KINDS}.")


def _read_scenario(document: Document, text: str) -> Draft:
    keys = validate(document, ScenarioSpec).model_dump(exclude_unset=True)
    lines = [
        line.strip() for line in text.splitlines() if line.strip() and "yaml-language-server" not in line
    ]
    heading = [
        line.removeprefix("#").strip() for line in itertools.takewhile(lambda line: line[0] == "#", lines)
    ]
    left_out = ["Comments, but for those at the top."] * any("#" in line for line in lines[len(heading) :])
    return Draft(document.origin, "a scenario", keys, document.lines, left_out=left_out, heading=heading)
