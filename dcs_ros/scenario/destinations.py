"""Works out where each drone is to go: its goal, its waypoints, and its reference or place in a formation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.models.obstacles import in_space
from dcs_ros.models.reference import Reference, formation_references, offsets_from
from dcs_ros.scenario import schema
from dcs_ros.scenario.document import Key
from dcs_ros.scenario.resolved import Waypoint
from dcs_ros.scenario.shapes import KeyProblem, vector


class Destination(NamedTuple):
    goal: list[float]  # a position or a whole state
    waypoints: tuple[Waypoint, ...] = ()
    reference: Reference | None = None


def resolve_destinations(spec: schema.ScenarioSpec, dimension: int) -> list[Destination]:
    """Return each drone's destination. A team in which none has anywhere to go holds its starts."""
    free = [index for index, entry in enumerate(spec.drones) if entry.goal is None and not entry.reference]
    shared: dict[int, Destination] = {}
    if spec.formation is not None or spec.formation_path:
        shared = _in_formation(spec, free, dimension)
    elif len(free) == len(spec.drones):
        shared = {index: Destination(spec.drones[index].start[:dimension]) for index in free}
    elif free:
        raise KeyProblem(("drones", free[0], "goal"), "missing. Add it, or give the team a formation.")
    return [
        _completed(entry, shared.get(index), dimension, ("drones", index))
        for index, entry in enumerate(spec.drones)
    ]


def _completed(entry: schema.DroneSpec, shared: Destination | None, dimension: int, key: Key) -> Destination:
    """Add the drone's own keys to what the team's give it."""
    goal, _, reference = shared or Destination(entry.goal or [])
    if entry.reference:
        reference = _timed(entry.reference, dimension, (*key, "reference"))
        goal = goal or entry.reference[-1].position
    if entry.waypoints:
        if reference:
            raise KeyProblem((*key, "waypoints"), f"{entry.name} follows a reference too. Keep one of them.")
        stops = _timed(entry.waypoints, dimension, (*key, "waypoints"))
        return Destination(goal, tuple(map(Waypoint, stops.times.tolist(), stops.positions)))
    return Destination(goal, (), reference and reference.joined_from(0.0, _start(entry, dimension, key)))


def _in_formation(spec: schema.ScenarioSpec, free: list[int], dimension: int) -> dict[int, Destination]:
    """Share out the formation's places among the ``free`` drones. With none given, they keep their shape."""
    count = len(free if spec.formation is None else spec.formation)
    if count != len(free) or not free:
        raise KeyProblem(
            ("formation_path" if spec.formation is None else "formation",),
            f"has {count} places for {len(free)} drones with no goal. Give one place for each.",
        )
    starts = np.array([_start(spec.drones[i], dimension, ("drones", i)) for i in free])
    given = spec.formation or []
    places = np.array([in_space(vector(each, [dimension], ("formation", i))) for i, each in enumerate(given)])
    if not spec.formation_path:
        return {free[row]: Destination(given[column]) for row, column in nearest_pairs(starts, places)}
    path = _timed(spec.formation_path, dimension, ("formation_path",))
    yaws = np.array([pose.yaw for pose in spec.formation_path])
    offsets = places if given else offsets_from(path.positions[0], yaws[0], starts)
    references = formation_references(path, yaws, offsets)
    return {
        free[row]: Destination(references[column].positions[-1, :dimension].tolist(), (), references[column])
        for row, column in nearest_pairs(starts, np.array([each.positions[0] for each in references]))
    }


def nearest_pairs(positions: Matrix, places: Matrix) -> list[tuple[int, int]]:
    """Pair the rows of each so that the sum of squared distances is least, which keeps straight paths from
    crossing. Every drone works this out from the same numbers, and so finds the same pairs.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    rows, columns = linear_sum_assignment(cdist(positions, places, "sqeuclidean"))
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


def _start(entry: schema.DroneSpec, dimension: int, key: Key) -> Matrix:
    return in_space(vector(entry.start[:dimension], [dimension], (*key, "start")))


def _timed(
    points: Sequence[schema.WaypointSpec | schema.ReferencePointSpec], dimension: int, key: Key
) -> Reference:
    times = np.array([point.time for point in points])
    for index in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        what = "waypoint" if key[-1] == "waypoints" else "point"
        raise KeyProblem((*key, index, "time"), f"is not after the {what} before. Put them in order.")
    positions = [vector(point.position, [dimension], (*key, i, "position")) for i, point in enumerate(points)]
    return Reference(times, in_space(np.array(positions)))
