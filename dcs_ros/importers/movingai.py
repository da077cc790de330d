"""The Moving AI Lab's grid maps and scenarios (movingai.com/benchmarks/formats.html), flown in the plane."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np
from scipy import ndimage

from dcs_ros.arrays import Mask
from dcs_ros.errors import InputError
from dcs_ros.importers.benchmark import Body, benchmark_keys
from dcs_ros.importers.boxes import exact_cover
from dcs_ros.importers.draft import Draft, Keys, Options
from dcs_ros.importers.fill import USUAL, radio_for
from dcs_ros.reading.text import read_text
from dcs_ros.scenario.keys import Key

MAX_SIDE = 2_048  # cells
USUAL_DRONES = 10
PASSABLE = ".GS"  # ground and swamp
BLOCKED = "@OTW"  # out of bounds, trees and water
DRONE = Body(
    USUAL["safety"]["distance"] / 2, [USUAL["limits"]["velocity"]], [USUAL["limits"]["acceleration"]]
)

Cell = tuple[int, int]  # its column, and its row from the top


@dataclass(frozen=True, eq=False)
class GridMap:
    """Whether each cell is blocked, by row from the top and by column."""

    origin: str
    blocked: Mask


@dataclass(frozen=True)
class _Task:
    """A line of a scenario file."""

    line: int
    map_name: str
    size: Cell
    start: Cell
    goal: Cell
    length: float  # cells along the shortest way


def parse_map(text: str, origin: str) -> GridMap:
    lines = _lines(text)
    header = {}
    for _, line in itertools.islice(lines, 20):
        name, _, value = " ".join(line.lower().split()).partition(" ")
        if name == "map":
            break
        header[name] = value
    else:
        raise InputError(f'{origin}: no line "map" stands above the grid. Add it, after height and width.')
    for name in ("height", "width"):
        if not re.fullmatch("[0-9]{1,9}", header.get(name, "")) or not 1 <= int(header[name]) <= MAX_SIDE:
            raise InputError(f'{origin}: it needs a line such as "{name} 32", from 1 to {MAX_SIDE:,} cells.')
    height, width = int(header["height"]), int(header["width"])
    rows = list(itertools.islice(lines, height + 1))
    if len(rows) != height:
        found = "more" if len(rows) > height else len(rows)
        raise InputError(f"{origin}: the height is {height}, but the grid has {found} rows. Make them agree.")
    for number, row in rows:
        if len(row) != width:
            raise InputError(f"{origin}:{number}: {len(row)} cells, but the width is {width}.")
        if strange := set(row.upper()) - set(PASSABLE + BLOCKED):
            raise InputError(
                f'{origin}:{number}: "{min(strange)}" is no terrain. Use {PASSABLE} for free cells, '
                f"and {BLOCKED} for blocked ones."
            )
    cells = np.frombuffer("".join(row for _, row in rows).upper().encode(), "S1")
    return GridMap(origin, np.isin(cells, np.frombuffer(BLOCKED.encode(), "S1")).reshape(height, -1))


def read_map_alone(grid: GridMap, options: Options) -> Draft:
    """Two drones swap places between the first and the last cell of the largest open region."""
    regions, count = ndimage.label(~grid.blocked)
    if not count:
        raise InputError(f"{grid.origin}: the map has no free cell.")
    rows, columns = np.nonzero(regions == np.bincount(regions.ravel())[1:].argmax() + 1)
    here, there = ((int(columns[end]), int(rows[end])) for end in (0, -1))
    draft = _draft(grid, [(here, there), (there, here)][: 1 + (here != there)], options)
    note = "A map has no drones, so two swap places across it. Import a .scen file with it."
    return replace(draft, assumed=[note, *draft.assumed])


def read_scenario(text: str, origin: str, grid: GridMap | None, options: Options) -> Draft:
    """Read the first tasks. With no ``grid``, the map that they name is looked for beside the file."""
    lines = (each for each in _lines(text) if not each[1].lower().startswith("version"))
    tasks = [_task(origin, *each) for each in itertools.islice(lines, options.drones or USUAL_DRONES)]
    if len(tasks) < (options.drones or 1):
        raise InputError(f"{origin}: it has {len(tasks)} tasks, too few for --drones {options.drones or 1}.")
    grid = grid or _map_beside(Path(origin), tasks[0])
    for task in tasks:
        _check(task, grid, f"{origin}:{task.line}")
    draft = _draft(grid, [(task.start, task.goal) for task in tasks], options)
    # Queues in the passages take several times as long as the shortest way.
    longest = max(task.length for task in tasks) * options.cell_size / DRONE.velocity[0]
    places: dict[Key, int] = {("drones", index): task.line for index, task in enumerate(tasks)}
    return Draft(
        origin,
        f"a MovingAI scenario on {Path(grid.origin).name}",
        draft.keys | {"duration": 10 * math.ceil(6 + 0.8 * longest)},
        places,
        [f"The drones are its first {len(tasks)} tasks (--drones).", *draft.assumed],
    )


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither empty nor a comment, with its number."""
    number = 1
    position = 0
    for match in re.finditer(r"(?m)^[ \t]*([^\s#].*|#\S+$)", text):
        number += text.count("\n", position, match.start())
        position = match.start()
        yield number, match[1].strip()


def _task(origin: str, number: int, line: str) -> _Task:
    """Read the fields from the right, since a map's name may have spaces."""
    fields = [field.strip('"') for field in re.split(r"\s*[\t;]\s*| +", line[:2000].rstrip("; \t"))]
    if len(fields) < 9:
        fields = [field.strip('"') for field in re.split(r"\s*,\s*", line[:2000].rstrip(", "))]
    try:
        *whole, length = (float(field.replace(",", ".")) for field in fields[-7:])
    except ValueError:
        whole, length = [], 0.0
    if len(fields) < 9 or not (whole and all(each.is_integer() for each in whole) and 0 <= length < 1e7):
        raise InputError(
            f"{origin}:{number}: expected a bucket, a map, its width and height, the start's and the goal's "
            "column and row, and a length."
        )
    width, height, x, y, goal_x, goal_y = map(int, whole)
    return _Task(number, " ".join(fields[1:-7]), (width, height), (x, y), (goal_x, goal_y), length)


def _map_beside(scenario: Path, task: _Task) -> GridMap:
    name = PureWindowsPath(task.map_name).name[:200]
    path = scenario.parent / name
    if not path.is_file():
        raise InputError(
            f"{scenario}:{task.line}: its map, {name}, is not beside it. Import the two together."
        )
    return parse_map(read_text(path), str(path))


def _check(task: _Task, grid: GridMap, place: str) -> None:
    height, width = grid.blocked.shape
    if task.size != (width, height):
        raise InputError(
            f"{place}: this task is for a map of {task.size[0]} by {task.size[1]} cells, but {grid.origin} "
            f"has {width} by {height}. Import it with {task.map_name}."
        )
    for end, (x, y) in (("start", task.start), ("goal", task.goal)):
        if not (0 <= x < width and 0 <= y < height) or grid.blocked[y, x]:
            raise InputError(
                f"{place}: the {end}, ({x}, {y}), is no free cell of {grid.origin}. Is that the right map?"
            )


def _draft(grid: GridMap, trips: list[tuple[Cell, Cell]], options: Options) -> Draft:
    size = options.cell_size
    height, width = grid.blocked.shape
    boxes = exact_cover(grid.blocked[::-1].T, options.max_boxes)
    if boxes is None:
        raise InputError(f"{grid.origin}: it takes more than {options.max_boxes:,} boxes (--max-boxes).")

    def metres(*cells: float) -> list[float]:
        return [round(size * each, 9) for each in cells]

    def centre(cell: Cell) -> list[float]:
        return metres(cell[0] + 0.5, height - cell[1] - 0.5)

    drones: list[Keys] = [
        {"name": f"cf{number}", "start": centre(start), "goal": centre(goal)}
        for number, (start, goal) in enumerate(trips, 1)
    ]
    far = [round(side - DRONE.radius, 9) for side in metres(width, height)]
    keys, assumed = benchmark_keys(drones, [DRONE] * len(drones), [DRONE.radius] * 2, far)
    keys["obstacles"] = [
        {
            "type": "box",
            "center": metres((x.start + x.stop) / 2, (y.start + y.stop) / 2),
            "size": metres(x.stop - x.start, y.stop - y.start),
        }
        for x, y in boxes
    ]
    notes = [
        f"A cell is {size:g} m wide (--cell-size). The origin is the map's lower left corner.",
        f"A drone is {2 * DRONE.radius:g} m across, and flies in the plane at up to "
        f"{DRONE.velocity[0]:g} m/s and {DRONE.acceleration[0]:g} m/s².",
    ]
    return Draft(grid.origin, "a MovingAI map", keys | radio_for(len(drones)), assumed=notes + assumed)
