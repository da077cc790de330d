"""CSV tables of waypoints, of a formation's places, or of starts and goals. The columns tell which."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.importers.draft import Draft, Keys, Options, drone_names, listed
from dcs_ros.reading.table import Table, read_table
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.schema import MAX_DRONES

MAX_ROWS = 100_000

_OTHER_NAMES = {
    "id": ("name", "drone", "drone_id", "agent", "robot", "cf", "uav"),
    "t": ("time", "arrival"),
    "x": ("east", "pos_x", "start_x", "x_start", "x0"),
    "y": ("north", "pos_y", "start_y", "y_start", "y0"),
    "z": ("up", "height", "alt", "altitude", "pos_z", "start_z", "z_start", "z0"),
    **{f"goal_{axis}": (f"{axis}_goal", f"end_{axis}", f"target_{axis}") for axis in "xyz"},
}
_ALIASES = {other: name for name, others in _OTHER_NAMES.items() for other in others}
_HEADERLESS = (("x", "y"), ("x", "y", "z"), ("id", "x", "y", "z", "t"))


def read_positions(path: Path, options: Options) -> Draft:
    table = read_table(path, ["x", "y"], aliases=_ALIASES, headerless=_HEADERLESS, max_rows=MAX_ROWS)
    if not table:
        raise InputError(f"{path}: there are no rows below the header.")
    has_goals = any(f"goal_{axis}" in table for axis in "xyz")
    used = {"id", "x", "y", "z", *(("goal_x", "goal_y", "goal_z") if has_goals else ("t",))}
    unused = sorted(set(table.columns) - used - {""})
    assumed = [] if table.has_header else [f"With no header, the columns are {', '.join(table.columns)}."]
    if "z" not in table or (has_goals and "goal_z" not in table):
        assumed.append(f"With no column for the height, it is {options.height:g} m (--height).")

    positions = _points(table, "", options)
    timed = "t" in table and not has_goals
    members, renamed = _members(table, timed)
    if timed:
        kind = "a table of waypoints"
        times = table.numbers("t", "s")
        drones = [{"name": name, **_route(table, rows, times, positions)} for name, rows in members.items()]
    elif has_goals:
        kind = "a table of starts and goals"
        goals = _points(table, "goal_", options)
        drones = [{"name": name, "start": positions[i], "goal": goals[i]} for name, (i,) in members.items()]
    else:
        kind = "a formation"
        drones = [{"name": name, "goal": positions[row]} for name, (row,) in members.items()]
    lines: dict[Key, int] = {("drones", i): table.lines[rows[0]] for i, rows in enumerate(members.values())}
    return Draft(
        table.origin,
        kind,
        {"drones": drones} if timed or has_goals or "id" in table else {"formation": positions},
        lines,
        assumed=[*assumed, *renamed],
        left_out=[f"Columns with no counterpart in a scenario: {listed(unused)}."] * bool(unused),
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
            problem = f"{label} is also on line {table.lines[own[0]]}. For waypoints, add a column t [s]."
            raise table.error(row, "id", problem)
        if len(rows) > MAX_DRONES:
            raise table.error(row, "id", f"more than {MAX_DRONES:,} drones, which is the limit.")
        own.append(row)
    names, renamed = drone_names([labels[own[0]] for own in rows.values()])
    return dict(zip(names, rows.values(), strict=True)), renamed


def _route(table: Table, rows: list[int], times: Vector, positions: list[list[float]]) -> Keys:
    """Return one drone's start, waypoints and goal.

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
    waypoints = [{"time": time, "position": positions[row]} for time, row in by_time.items() if time]
    return route | ({"waypoints": waypoints} if waypoints else {})
