"""A geofence's circles and polygons as the obstacles and the walls of a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path as Outline

from dcs_ros.arrays import Mask, Matrix, Vector
from dcs_ros.importers.boxes import cover
from dcs_ros.importers.draft import Keys

CELLS = 200  # along the room's longer side
ELBOW_ROOM = 10.0  # m from the route, and from a zone that it must go round, to the walls


@dataclass(frozen=True, eq=False)
class Zone:
    """A polygon's corners [m], or a circle's centre. Drones stay in it, or else out of it."""

    corners: Matrix
    radius: float
    inclusion: bool

    @property
    def bounds(self) -> Matrix:
        return np.array([self.corners.min(axis=0) - self.radius, self.corners.max(axis=0) + self.radius])

    def forbids(self, points: Matrix, reach: float = 0.0) -> Mask:
        """Whether each point is on the forbidden side, or within ``reach`` [m] of it."""
        if self.radius:
            depth = self.radius - np.linalg.norm(points - self.corners[0], axis=1)
            return np.asarray(depth < reach if self.inclusion else depth > -reach)
        forbidden = Outline(self.corners).contains_points(points) != self.inclusion
        for here, there in zip(self.corners, np.roll(self.corners, 1, axis=0), strict=True):
            forbidden |= _distance_to_edge(points, here, there) < reach
        return np.asarray(forbidden)


def _distance_to_edge(points: Matrix, here: Vector, there: Vector) -> Vector:
    edge = there - here
    along = ((points - here) @ edge / (edge @ edge or 1.0)).clip(0, 1)
    return np.hypot(*(points - here - along[:, None] * edge).T)


def fenced_room(places: Matrix, zones: Sequence[Zone], max_boxes: int) -> tuple[Keys, list[str]]:
    """Return a room about the places with obstacles that fill all its forbidden parts, and a note on them."""
    room = np.array([places.min(axis=0) - ELBOW_ROOM, places.max(axis=0) + ELBOW_ROOM])
    floor, ceiling = min(0.0, room[0, 2] + ELBOW_ROOM - 1), room[1, 2]
    room = room[:, :2]
    for zone in zones:
        low, high = zone.bounds
        if not zone.inclusion and (low < room[1]).all() and (high > room[0]).all():
            room = np.array([np.minimum(room[0], low - ELBOW_ROOM), np.maximum(room[1], high + ELBOW_ROOM)])
    for low, high in (zone.bounds for zone in zones if zone.inclusion):
        room = np.array([np.maximum(room[0], low), np.minimum(room[1], high)])
    low, high = room.round(2)

    circles = [zone for zone in zones if zone.radius and not zone.inclusion]
    obstacles: list[Keys] = [
        {"type": "cylinder", "center": zone.corners[0].round(2).tolist(), "radius": zone.radius}
        for zone in circles
    ]
    notes = []
    if others := [zone for zone in zones if zone not in circles]:
        cell = max((high - low).max(), 1.0) / CELLS
        shape = np.ceil((high - low) / cell).astype(int).clip(1)
        centres = low + cell * (np.indices(shape).reshape(2, -1).T + 0.5)
        blocked = np.any([zone.forbids(centres, cell / 2**0.5) for zone in others], axis=0).reshape(shape)
        boxes, slack = cover(blocked, max_boxes) if blocked.any() else ([], 0)
        for x, y in boxes:
            # A box reaches past the floor and the ceiling, and a little into its neighbours.
            first = [*low + cell * np.array([x.start, y.start]) - 0.01, floor - 1]
            last = [*low + cell * np.array([x.stop, y.stop]) + 0.01, ceiling + 1]
            center, size = np.add(first, last) / 2, np.subtract(last, first)
            obstacles.append(
                {"type": "box", "center": center.round(3).tolist(), "size": size.round(3).tolist()}
            )
        notes = [
            f"{len(boxes)} boxes fill what the fence forbids, and reach up to "
            f"{(slack + 1) * cell * 2**0.5:.2g} m beyond it."
        ] * bool(boxes)
    workspace = {
        "min": [*low.tolist(), round(float(floor), 2)],
        "max": [*high.tolist(), round(float(ceiling), 2)],
    }
    return {"limits": {"workspace": workspace}, "obstacles": obstacles}, notes
