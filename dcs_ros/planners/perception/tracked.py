"""The objects that a tracker reports. One that is no longer reported coasts for a while, and is forgotten."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.jit.records import blank
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.perception.percepts import Tracks, distances_to, joined
from dcs_ros.reading.text import quoted

MOST_OBJECTS = 128  # that are remembered. The furthest go first


class TrackedObjects:
    """Keeps the latest report of each object for ``memory`` [s]. Objects are numbered from
    ``first_number``."""

    def __init__(self, memory: float, first_number: int, dimension: int) -> None:
        self._memory = memory
        self._next_number = first_number
        self._dimension = dimension
        self._names: list[str] = []
        self.obstacles = blank(SensedObstacle, 0)  # It is replaced when it changes.

    def name(self, number: int) -> str:
        rows = np.flatnonzero(self.obstacles["number"] == number)
        return f"the object {quoted(self._names[rows[0]])}" if len(rows) else "an object that has faded"

    def update(self, step: int, now: float, position: Vector, reports: Sequence[Tracks]) -> None:
        for report in reports:
            self._merge(step, report)
        kept = np.flatnonzero(self.obstacles["epoch"] >= now - self._memory)
        if len(kept) > MOST_OBJECTS:
            kept = np.sort(kept[distances_to(self.obstacles[kept], position, now).argsort()[:MOST_OBJECTS]])
        if len(kept) < len(self._names):
            self._names = [self._names[row] for row in kept.tolist()]
            self.obstacles = self.obstacles[kept]

    def _merge(self, step: int, report: Tracks) -> None:
        table = joined(self.obstacles, report.obstacles)
        table["moves"] = True
        if self._dimension == 2:
            table["center"][:, 2] = table["velocity"][:, 2] = 0.0
            table["half_size"][:, 2] = ENDLESS
        rows = {name: row for row, name in enumerate(self._names)}
        for row, name in enumerate(report.names, len(self._names)):
            earlier = rows.setdefault(name, row)
            if earlier == row:
                table["number"][row] = self._next_number
                table["since"][row] = step
                self._next_number += 1
            elif table["epoch"][row] >= table["epoch"][earlier]:
                table["number"][row] = table["number"][earlier]
                table["since"][row] = table["since"][earlier]
                rows[name] = row
        self._names = list(rows)
        self.obstacles = table[list(rows.values())]
