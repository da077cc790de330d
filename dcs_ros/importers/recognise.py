"""Tells what kind of file it is from what is in it, and hands it to its reader."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.importers.crazyswarm import read_crazyswarm, read_crazyswarm2
from dcs_ros.importers.draft import Draft, Options, listed
from dcs_ros.importers.dynobench import read_problem
from dcs_ros.importers.lsc import read_lsc, read_swarm_simulator
from dcs_ros.importers.polynomials import read_polynomials
from dcs_ros.importers.shows import check_length, gather, unpack
from dcs_ros.importers.tables import read_positions
from dcs_ros.reading.table import NoHeader
from dcs_ros.reading.text import decoded, read_bytes
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.parser import parse
from dcs_ros.scenario.schema import ScenarioSpec
from dcs_ros.scenario.validation import validate

_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xls", ".ods"), "table"),
    **dict.fromkeys((".yaml", ".yml"), "document"),
    ".plan": "plan",
    ".map": "grid",
    ".scen": "tasks",
}
_BY_CONTENT = {
    "plan": r"""\bfileType["']?\s*:\s*["']?Plan""",
    "grid": r"^type +octile\b",
    "tasks": r"\A\s*version +[\d.]+\s*\n\d+\s.*\.map\s",
    "document": r"""^[^\w\n]{0,80}(drones|robots|crazyflies|agents|quadrotors|image)["']?\s*:""",
}
_NOT_TO_IMPORT = {
    **dict.fromkeys(
        (".pgm", ".png", ".bmp"), "an image has no scale. Import the map's YAML file, which names it."
    ),
    **dict.fromkeys((".ulg", ".mcap", ".db3"), "a flight's log is no mission. Give it to dcs calibrate."),
    ".skyc": "a compiled show cannot be read. Export it from Skybrush as CSV, and import that zip.",
}
_KNOWN = """dcs import knows:
- CSV: a table with the columns x and y, a Skybrush show or a zip of them, a Crazyswarm trajectory (x^0),
  and an LSC-DR world
- YAML and JSON: a Crazyswarm2 fleet (robots), a Crazyswarm fleet (crazyflies), an LSC or swarm_simulator
  mission (agents), a db-CBS or dynobench problem (environment), a ROS map (image), and a scenario (drones)
- QGroundControl's .plan, and MovingAI's .map and .scen"""


def read_drafts(paths: Sequence[Path], options: Options) -> list[Draft]:
    """Read the files in their order. Those that belong together, as a show's do, make one draft."""
    files = [file for path in paths for file in _open(path)]
    texts = {form: {origin: text for each, origin, text in files if each == form} for form, _, _ in files}
    if (options.drones and "tasks" not in texts) or (
        options.cell_size != Options.cell_size and not texts.keys() & {"grid", "tasks"}
    ):
        raise InputError("--drones is for a MovingAI .scen file, and --cell-size for that or a .map file.")
    if len(tables := texts.get("table", {})) > 1:
        check_length(list(tables.values()), listed(tables, 3))
    drafts = [
        _read_document(text, origin, options)
        if form == "document"
        else _read_table(text, origin, options, archived=form == "track")
        for form, origin, text in files
        if form in ("document", "table", "track")
    ]
    if tracks := [draft for draft in drafts if draft.label is not None]:
        drafts = [draft for draft in drafts if draft.label is None or draft is tracks[0]]
        drafts = [gather(tracks) if draft is tracks[0] else draft for draft in drafts]
    if "plan" in texts:
        drafts.insert(0, _read_plans(texts["plan"], options))
    if texts.keys() & {"grid", "tasks"}:
        drafts += _read_movingai(texts.get("grid", {}), texts.get("tasks", {}), options)
    return drafts


def _open(path: Path) -> list[tuple[str, str, str]]:
    """Return the form, the name and the text of the file, or of each file in it."""
    suffix = path.suffix.lower()
    if suffix in _NOT_TO_IMPORT:
        raise InputError(f"{path}: {_NOT_TO_IMPORT[suffix]}")
    if suffix == ".zip":
        return [("track", origin, text) for origin, text in unpack(path).items()]
    raw = read_bytes(path)
    try:
        text = decoded(raw, str(path))
    except InputError as error:
        known = suffix in _BY_SUFFIX or suffix == ".json"
        raise InputError(str(error) if known else f"{error} {_KNOWN}") from None
    told = (form for form, pattern in _BY_CONTENT.items() if re.search(pattern, text[: 2**16], re.I | re.M))
    form = _BY_SUFFIX.get(suffix) or next(told, "document" if suffix == ".json" else "table")
    return [(form, str(path), text)]


def _read_table(text: str, origin: str, options: Options, *, archived: bool) -> Draft:
    if "x^0" in text[: 2**16].lower():
        return read_polynomials(text, origin, options)
    try:
        return read_positions(text, origin, options, archived=archived)
    except NoHeader:
        raise _unknown(origin, "none of its first lines is a header that names positions") from None


def _read_plans(texts: dict[str, str], options: Options) -> Draft:
    from dcs_ros.importers.qgroundcontrol import (
        MAX_BYTES,
        read_plans,
    )  # It needs Matplotlib and more of SciPy.

    for origin, text in texts.items():
        if len(text) > MAX_BYTES:
            raise InputError(f"{origin}: larger than {MAX_BYTES >> 20} MiB, the limit for a plan.")
    return read_plans([_parsed(text, origin) for origin, text in texts.items()], options)


def _read_movingai(maps: dict[str, str], scenarios: dict[str, str], options: Options) -> list[Draft]:
    from dcs_ros.importers.movingai import parse_map, read_map_alone, read_scenario  # It needs more of SciPy.

    if len(maps) > 1:
        raise InputError(f"{listed(maps)} are all maps. Import one at a time.")
    grids = [parse_map(text, origin) for origin, text in maps.items()]
    grid = grids[0] if grids else None
    drafts = [read_scenario(text, origin, grid, options) for origin, text in scenarios.items()]
    return drafts or [read_map_alone(grids[0], options)]


def _parsed(text: str, origin: str) -> Document:
    data, lines = parse(text, origin)
    if not isinstance(data, dict) or not data:
        raise _unknown(origin, "it has no keys" if data else "it is empty")
    return Document(origin, data, lines)


def _read_document(text: str, origin: str, options: Options) -> Draft:
    document = _parsed(text, origin)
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
        by_name = "world" not in keys and re.search(r"""\bname["']?\s*:""", text, re.I)
        return read_swarm_simulator(document) if by_name else read_lsc(document)
    if keys & {"image", "resolution"}:
        from dcs_ros.importers.ros_map import read_map  # It needs Pillow and more of SciPy.

        return read_map(document, options)
    raise _unknown(origin, f"its keys are {listed(document.data)}")


def _unknown(origin: str, found: str) -> InputError:
    return InputError(f"{origin}: cannot tell what this is: {found}. {_KNOWN}")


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
