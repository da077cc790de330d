"""What a sensor can tell a drone. Positions are in the world frame, and times in seconds of the flight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix
from dcs_ros.jit.records import Table, blank
from dcs_ros.models.clearance import box_distance
from dcs_ros.models.obstacles import Obstacle
from dcs_ros.models.sensed import SensedObstacle

Sensed = Table[SensedObstacle]


@dataclass(frozen=True, eq=False)
class Sighting:
    """The scenario's unknown obstacles that are within range, from the simulated sensor."""

    time: float
    obstacles: Sensed
    complete: bool = True  # False if it leaves those that stand still to a point cloud


@dataclass(frozen=True, eq=False)
class Cloud:
    """Finite points on whatever stands still within range."""

    time: float
    points: Matrix  # (N, 3)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Tracked objects, each as it was at its ``epoch``. A name stands for the same object every time."""

    names: Sequence[str]
    obstacles: Sensed


@dataclass(frozen=True, eq=False)
class BadData:
    """Something that a sensor sent could not be used."""

    reason: str


Percept = Sighting | Cloud | Tracks | BadData


def exactly(obstacles: Sequence[Obstacle]) -> Sensed:
    """The obstacles as a sensor without error reports them."""
    table = blank(SensedObstacle, len(obstacles))
    for field in ("center", "half_size", "velocity", "radius", "number") if obstacles else ():
        table[field] = [getattr(each, field) for each in obstacles]
    table["moves"] = table["velocity"].any(axis=1)
    return table


def centers_at(obstacles: Sensed, time: float) -> Matrix:
    return np.asarray(obstacles["center"] + (time - obstacles["epoch"])[:, None] * obstacles["velocity"])


def distances_to(obstacles: Sensed, points: Array, time: float) -> Array:
    """The distance [m] from a point, or from each of several, to the surface of each obstacle."""
    offsets = points[..., None, :] - centers_at(obstacles, time)
    return np.asarray(box_distance(offsets, obstacles["half_size"]) - obstacles["radius"])


def joined(*tables: Sensed) -> Sensed:
    """The tables end to end. They are copied as bytes, as NumPy would go field by field."""
    whole = blank(SensedObstacle, sum(map(len, tables)))
    raw = np.dtype((np.void, whole.itemsize))
    np.concatenate([table.view(raw) for table in tables], out=whole.view(raw))
    return whole
