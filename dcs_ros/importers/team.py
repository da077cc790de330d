"""Puts a team together from what several files say: a fleet on the floor, and where the drones should go."""

import math
from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.errors import InputError
from dcs_ros.importers.draft import Draft, Keys, Options, listed, route_through, timed_points

SPACING = 1.0  # m between the drones of a grid


def grid(count: int) -> Matrix:
    """``count`` points of a square grid in the plane, about the origin."""
    columns = math.ceil(math.sqrt(count))
    cells = np.stack(np.divmod(np.arange(count), columns)[::-1], axis=1)
    return SPACING * (cells - cells.max(axis=0) / 2)


def assemble(drafts: Sequence[Draft], options: Options) -> tuple[Draft, list[Keys], list[str]]:
    """Return the draft that the drones' line numbers refer to, the drones, and what was assumed of them."""
    routes = _only([draft for draft in drafts if "drones" in draft.keys], "the drones' routes")
    formation = _only([draft for draft in drafts if "formation" in draft.keys], "a formation")
    fleet = _only([draft for draft in drafts if draft.fleet], "a fleet")
    if options.vehicles and not fleet:
        raise InputError("--vehicles needs a Crazyswarm2 fleet file among the files.")
    if fleet:
        return routes or fleet, *_from_fleet(fleet, routes, formation is not None, options)
    if routes:
        return routes, *_with_starts(routes.keys["drones"], options)
    if formation:
        places = formation.keys["formation"]
        names: list[Keys] = [{"name": f"cf{index + 1}"} for index in range(len(places))]
        return formation, *_on_a_grid(names, places, options)
    room = drafts[0]
    if not room.stand_ins:
        raise InputError(f"{room.origin}: no open space for drones. Name a fleet or a table of places too.")
    note = "A map has no drones, so some are put in its open space. Import a mission or a fleet with it."
    return room, list(room.stand_ins), [note]


def _only(drafts: Sequence[Draft], what: str) -> Draft | None:
    if len(drafts) > 1:
        raise InputError(f"{drafts[0].origin} and {drafts[1].origin} both give {what}. Leave one out.")
    return drafts[0] if drafts else None


def _from_fleet(
    draft: Draft, routes: Draft | None, has_formation: bool, options: Options
) -> tuple[list[Keys], list[str]]:
    assert draft.fleet
    ground = draft.fleet.ground
    disabled = draft.fleet.disabled
    flown, notes = _hand_out(routes, ground) if routes else ([], [])
    drones = {drone["name"]: dict(drone) for drone in flown}
    if routes and (strangers := [name for name in drones if name not in ground]):
        cause = "is disabled in" if strangers[0] in disabled else "is not in"
        raise InputError(
            f"{routes.origin}: {strangers[0]} {cause} {draft.origin}, which has {listed(ground)}. "
            "Make the names agree."
        )
    lifted = []
    idle = []
    for name, (x, y, z) in ground.items():
        drone = drones.setdefault(name, {"name": name})
        if "start" not in drone:
            drone["start"] = [x, y, round(z + options.height / 2, 9)]
            lifted.append(name)
        if "goal" not in drone and not has_formation:
            drone["goal"] = [x, y, round(z + options.height, 9)]
            idle.append(name)
        if options.vehicles:
            drone["vehicle"] = {"link": "crazyswarm2", "setpoints": "go_to", "ground": [x, y, z]}
    notes += [
        f"A flight begins after take-off, so the start is {options.height / 2:g} m above the place on the "
        f"floor for {listed(lifted, 3)}."
    ] * bool(lifted)
    notes += [
        f"There is no goal for {listed(idle, 3)}, so it is {options.height:g} m above that place (--height). "
        "Edit the goals, or import a formation or a path with the fleet."
    ] * bool(idle)
    return list(drones.values()), notes


def _hand_out(routes: Draft, ground: dict[str, list[float]]) -> tuple[list[Keys], list[str]]:
    """Give a fleet the paths of files that are named after none of its drones."""
    paths = routes.keys["drones"]
    if routes.label is None or any(path["name"] in ground for path in paths):
        return paths, []
    if routes.relative and len(paths) == 1:
        note = "Each drone of the fleet flies the trajectory from above its own place."
        return [_moved(paths[0], place) | {"name": name} for name, place in ground.items()], [note]
    if len(paths) != len(ground):
        return paths, []
    pairs = list(zip(ground, paths, strict=True))
    taken = listed(f"{name} flies {path['name']}" for name, path in pairs)
    return [path | {"name": name} for name, path in pairs], [f"In the order of the files, {taken}."]


def _moved(path: Keys, ground: list[float]) -> Keys:
    """The same path, begun above this place on the floor."""
    stops = [{"time": 0, "position": path["start"]}, *timed_points(path)]
    shift = np.subtract(ground, [*path["start"][:2], 0])
    times, positions = (np.array([stop[key] for stop in stops]) for key in ("time", "position"))
    return route_through(times, positions + shift)


def _with_starts(drones: list[Keys], options: Options) -> tuple[list[Keys], list[str]]:
    if not any("start" in drone or timed_points(drone) for drone in drones):
        return _on_a_grid(drones, [drone["goal"] for drone in drones], options)
    late = [drone["name"] for drone in drones if "start" not in drone]
    started = [
        drone if "start" in drone else drone | {"start": timed_points(drone)[0]["position"]}
        for drone in drones
    ]
    note = f"With no row for time 0, the start is the first point for {listed(late)}."
    return started, [note] if late else []


def _on_a_grid(
    drones: list[Keys], goals: list[list[float]], options: Options
) -> tuple[list[Keys], list[str]]:
    starts = (grid(len(drones)) + np.mean(goals, axis=0)[:2]).round(2).tolist()
    height = options.height / 2
    note = f"With no fleet file, the starts are a grid under the formation, {height:g} m up."
    return [drone | {"start": [*start, height]} for drone, start in zip(drones, starts, strict=True)], [note]
