"""CSV tables of timed points, of a formation, of starts and goals, or of boxes. The columns tell which."""

from collections import defaultdict
from pathlib import PurePath

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.importers.draft import MAX_WAYPOINTS, Draft, Keys, Options, drone_names, listed, swapping
from dcs_ros.reading.table import Table, parse_table
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.schema import MAX_DRONES

MAX_BOXES = 10_000
_OTHER_NAMES = {
    "id": ("name", "drone", "drone_id", "agent", "robot", "cf", "uav"),
    "t": ("time", "arrival"),
    "x": ("east", "pos_x", "start_x", "x_start", "x0"),
    "y": ("north", "pos_y", "start_y", "y_start", "y0"),
    "z": ("up", "height", "alt", "altitude", "pos_z", "start_z", "z_start", "z0"),
    **{f"goal_{axis}": (f"{axis}_goal", f"end_{axis}", f"target_{axis}") for axis in "xyz"},
}
_ALIASES = {other: name for name, others in _OTHER_NAMES.items() for other in others}
_COLOURS = ("red", "green", "blue")
_SIZES = ("size_x", "size_y", "size_z")
_SHOW = ("t [ms]", "x", "y", "z")
# The last two are LSC-DR's worlds and Skybrush's shows.
_HEADERLESS = (
    ("x", "y"),
    ("x", "y", "z"),
    ("id", "x", "y", "z", "t"),
    ("x", "y", "z", *_SIZES),
    (*_SHOW, *_COLOURS),
)
_NOT_A_PATH = (
    "With no column of times, each row is the place of another drone. For a path, add a column t [s]."
)


def read_positions(text: str, origin: str, options: Options, *, archived: bool = False) -> Draft:
    """Read a table of any of these kinds. An ``archived`` one is a show's, which may have no header."""
    headerless = (_SHOW, (*_SHOW, *_COLOURS)) if archived else _HEADERLESS
    table = parse_table(
        text, origin, ["x", "y"], aliases=_ALIASES, headerless=headerless, max_rows=MAX_WAYPOINTS
    )
    if not table:
        raise InputError(f"{origin}: there are no rows below the header.")
    assumed = [] if table.has_header else [f"With no header, the columns are {_described(table)}."]
    if all(size in table for size in _SIZES):
        return _world(table, assumed, options)
    has_goals = any(f"goal_{axis}" in table for axis in "xyz")
    used = {"id", "x", "y", "z", *(("goal_x", "goal_y", "goal_z") if has_goals else ("t",))}
    if "z" not in table or (has_goals and "goal_z" not in table):
        assumed.append(f"With no column for the height, it is {options.height:g} m (--height).")

    positions = _points(table, "", options)
    timed = "t" in table and not has_goals
    members, renamed = _members(table, timed)
    nameless = timed and "id" not in table
    hint = ""
    if timed:
        kind = "a table of timed points"
        times = table.numbers("t", "s")
        drones = [{"name": name, **_route(table, rows, times, positions)} for name, rows in members.items()]
        if nameless and (archived or "red" in table or table.units[table.columns.index("t")] == "msec"):
            kind = "a show's track"
            del drones[0]["name"]
    elif has_goals:
        kind = "a table of starts and goals"
        goals = _points(table, "goal_", options)
        drones = [{"name": name, "start": positions[i], "goal": goals[i]} for name, (i,) in members.items()]
    else:
        kind = "a formation"
        hint = _NOT_A_PATH
        drones = [{"name": name, "goal": positions[row]} for name, (row,) in members.items()]
    lines: dict[Key, int] = {("drones", i): table.lines[rows[0]] for i, rows in enumerate(members.values())}
    return Draft(
        table.origin,
        kind,
        {"drones": drones} if timed or has_goals or "id" in table else {"formation": positions},
        lines,
        assumed=[*assumed, *renamed, *[hint] * (bool(hint) and "id" not in table)],
        left_out=_unused(table, used),
        label=PurePath(origin).stem if nameless else None,
        hint=hint,
    )


def _described(table: Table) -> str:
    headings = zip(table.columns, table.units, strict=True)
    return ", ".join(f"{name} [{unit}]" if unit else name for name, unit in headings)


def _unused(table: Table, used: set[str]) -> list[str]:
    unused = sorted(set(table.columns) - used - {""})
    return [f"Columns with no counterpart in a scenario: {listed(unused)}."] * bool(unused)


def _world(table: Table, assumed: list[str], options: Options) -> Draft:
    """Read a box from each row. Alone, they get two drones that swap places from corner to corner."""
    if len(table) > MAX_BOXES:
        raise InputError(f"{table.origin}: more than {MAX_BOXES:,} boxes, which is the limit.")
    centers, sizes = (
        np.column_stack([table.numbers(name, "m") for name in names]) for names in ("xyz", _SIZES)
    )
    hint = "" if table.has_header else "If the rows are not boxes, add a header that names the columns."
    for row, axis in np.argwhere((sizes <= 0) | (np.maximum(sizes, np.abs(centers)) > 1e9)).tolist():
        problem = f"no box has its centre at {centers[row, axis]:g} m and a size of {sizes[row, axis]:g} m."
        raise table.error(row, _SIZES[axis], f"{problem} {hint}".strip())
    boxes = [
        {"type": "box", "center": center, "size": size}
        for center, size in zip(centers.round(9).tolist(), sizes.round(9).tolist(), strict=True)
    ]
    corners = np.floor((centers - sizes / 2).min(axis=0) - 1), np.ceil((centers + sizes / 2).max(axis=0) + 1)
    here, there = ([*corner[:2].tolist(), options.height] for corner in corners)
    return Draft(
        table.origin,
        "a world of boxes",
        {"obstacles": boxes},
        assumed=assumed,
        left_out=_unused(table, {"x", "y", "z", *_SIZES}),
        stand_ins=swapping(here, there),
        hint=hint,
    )


def _points(table: Table, prefix: str, options: Options) -> list[list[float]]:
    x, y = (table.numbers(prefix + axis, "m") for axis in "xy")
    z = table.numbers(f"{prefix}z", "m") if f"{prefix}z" in table else np.full(len(table), options.height)
    return [[float(f"{value:.12g}") for value in point] for point in zip(x, y, z, strict=True)]


def _members(table: Table, timed: bool) -> tuple[dict[str, list[int]], list[str]]:
    """The rows of each drone, by its name; and a note on those renamed."""
    labels = (
        table.texts("id") if "id" in table else [str(1 if timed else row + 1) for row in range(len(table))]
    )
    rows: dict[str, list[int]] = defaultdict(list)
    for row, label in enumerate(labels):
        if not label:
            raise table.error(row, "id", "empty. Say which drone this row is for.")
        own = rows[label.lower()]
        if own and not timed:
            problem = f"{label} is also on line {table.lines[own[0]]}. For a path, add a column t [s]."
            raise table.error(row, "id", problem)
        if len(rows) > MAX_DRONES:
            raise table.error(row, "id", f"more than {MAX_DRONES:,} drones, which is the limit.")
        own.append(row)
    names, renamed = drone_names([labels[own[0]] for own in rows.values()])
    return dict(zip(names, rows.values(), strict=True)), renamed


def _route(table: Table, rows: list[int], times: Vector, positions: list[list[float]]) -> Keys:
    """Return one drone's start, reference and goal.

    A time is when to be there, as in Crazyswarm, so the place for time 0 is the start.
    """
    by_time: dict[float, int] = {}
    for row in sorted(rows, key=lambda row: times[row]):
        time = round(float(times[row]), 9)
        if time < 0:
            raise table.error(row, "t", f"{time:g} s is before the flight begins. Count from 0.")
        if positions[other := by_time.setdefault(time, row)] != positions[row]:
            problem = f"line {table.lines[other]} has this drone elsewhere at {time:g} s. Remove one."
            raise table.error(row, "t", problem if "id" in table else f"{problem[:-1]}, or add a column id.")
    route: Keys = {"start": positions[by_time[0]]} if 0 in by_time else {}
    route["goal"] = positions[by_time[max(by_time)]]
    points = [{"time": time, "position": positions[row]} for time, row in by_time.items() if time]
    return route | ({"reference": points} if points else {})
