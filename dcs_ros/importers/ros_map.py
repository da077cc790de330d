"""A map of ROS's map_server as a room of boxes, from the floor to the ceiling."""

import numpy as np
from scipy import ndimage

from dcs_ros.importers.boxes import Box, cover
from dcs_ros.importers.draft import Draft, Keys, Options, swapping, unused_keys
from dcs_ros.importers.fill import FLOOR
from dcs_ros.importers.occupancy import SAVED_UNKNOWN, Grid, MapFile, read_cells
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.validation import validate

WALL_CLEARANCE = 0.15  # m from the edge of the free cells to a drone's centre, as from any other wall
RAGGED = 0.05  # m; a scanned wall is no truer than this
ROOMY = (0.5, 0.25)  # m from the stand-in drones' way to the nearest box: preferred, and least
LONGEST_TRIP = 8.0  # m between a stand-in drone's start and goal


def read_map(document: Document, options: Options) -> Draft:
    file = validate(document, MapFile)
    free, unknown, grey = read_cells(document, file)
    assumed = []
    if (free & grey).any():
        assumed.append(
            f"Grey {SAVED_UNKNOWN}, in which map_saver draws unknown cells, is free by this file's "
            "free_thresh. If those cells are unknown, lower it to 0.196."
        )
    if unknown.any():
        verdict = "free" if options.unknown_is_free else "obstacles (--unknown-is-free to fly there)"
        assumed.append(f"Unknown cells are {verdict}.")
    origin = np.array(file.origin[:2])
    grid = Grid(free | (unknown & options.unknown_is_free), origin, file.resolution)
    if grid.free.any():
        grid = grid.cropped().coarsened().turned(file.origin[2], origin)
    if not grid.free.any():
        raise document.error(("image",), "the map has no free space. Check negate and free_thresh.")
    grid = grid.cropped()

    boxes, slack = cover(~grid.free, options.max_boxes, int(RAGGED / grid.resolution + 1e-3))
    assumed.append(f"Walls reach from the floor to a ceiling at {options.ceiling:g} m (--ceiling).")
    # Turning and coarsening thicken walls too.
    turned = not np.isclose(np.sin(2 * file.origin[2]), 0, atol=4e-4)
    reach = (slack + 3 * turned + 1) * grid.resolution - file.resolution
    fit = f"and reach at most {reach:.2g} m beyond them (--max-boxes)" if reach > 1e-9 else "exactly"
    assumed.append(f"{len(boxes)} box{'es' * (len(boxes) != 1)} cover the blocked cells {fit}.")
    low, high = grid.corner, grid.corner + grid.resolution * np.array(grid.free.shape)
    workspace = {
        "min": _tidy([*(low + WALL_CLEARANCE), FLOOR]),
        "max": _tidy([*(high - WALL_CLEARANCE), options.ceiling - WALL_CLEARANCE]),
    }
    return Draft(
        document.origin,
        "a ROS map",
        {"limits": {"workspace": workspace}, "obstacles": [_obstacle(grid, box, options) for box in boxes]},
        assumed=assumed,
        left_out=unused_keys(file),
        stand_ins=_stand_ins(grid, boxes, options),
    )


def _obstacle(grid: Grid, box: Box, options: Options) -> Keys:
    low, high = (
        grid.corner + grid.resolution * np.array(end)
        for end in zip(*((s.start, s.stop) for s in box), strict=True)
    )
    center = [*(low + high) / 2, options.ceiling / 2]
    size = [*(high - low), options.ceiling]
    return {"type": "box", "center": _tidy(center), "size": _tidy(size)}


def _stand_ins(grid: Grid, boxes: list[Box], options: Options) -> list[Keys]:
    """Two drones that swap places in the largest open space, or none if there is no room."""
    free = np.ones_like(grid.free)
    for box in boxes:
        free[box] = False
    clearance = (ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1] - 0.75) * grid.resolution
    room = next((each for each in ROOMY if clearance.max() >= each + grid.resolution), None)
    if room is None:
        return []
    regions, _ = ndimage.label(clearance >= room)
    cells = np.argwhere(regions == np.bincount(regions.ravel())[1:].argmax() + 1)
    places = grid.corner + (cells + 0.5) * grid.resolution
    ends = [places[clearance[tuple(cells.T)].argmax()]]
    for _ in range(2):
        distance = np.linalg.norm(places - ends[-1], axis=1)
        ends.append(places[np.where(distance <= LONGEST_TRIP, distance, -1).argmax()])
    here, there = ([*end.round(2).tolist(), options.height] for end in ends[1:])
    drones = swapping(here, there)
    return drones if room == ROOMY[0] and np.linalg.norm(ends[1] - ends[2]) > 2 * room else drones[:1]


def _tidy(values: list[float]) -> list[float]:
    return [round(float(value), 6) + 0.0 for value in values]
