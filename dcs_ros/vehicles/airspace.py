"""Who may climb, and who may descend where. No planner keeps vehicles apart then, so these rules do.

A vehicle climbs straight up to the height of its start, and then flies across to it. The highest start goes
first, so that nobody flies under another's climb. Landing is the reverse: the lowest goes first, and one that
would come down on something steps aside before it descends.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import Phase, VehicleState
from dcs_ros.vehicles.uncertainty import spacing

MARGIN = 0.15  # m on top of the safety distance, for the vehicles' errors in following
WIDE_MARGIN = 0.6  # m, instead of MARGIN, from a vehicle that is unseen or not under our control
STEPS_SUIT = 1.0  # m of spacing, beyond which the steps aside grow with it
_ALONG = np.linspace(0, 1, 41)[:, None]
_ANGLES = np.arange(12) * math.tau / 12
_STEPS_ASIDE = np.array(
    [r * np.array([np.cos(a), np.sin(a), 0]) for r in np.arange(1, 26) / 10 for a in _ANGLES]
)


def stated_grounds(scenario: Scenario) -> dict[int, Vector]:
    """Return where the scenario says that each vehicle stands before take-off, by its index."""
    return {
        index: np.array(spec.ground_below(scenario.starts[index].tolist()))
        for index, spec in scenario.vehicles.items()
    }


def top_of_climb(ground: Vector, start: Vector) -> Vector:
    return np.array([ground[0], ground[1], start[2]])


def _line(start: Array, end: Array) -> Array:
    return np.asarray(start[..., None, :] + _ALONG * (end - start)[..., None, :])


def _way_up(scenario: Scenario, index: int, ground: Vector) -> Matrix:
    top = top_of_climb(ground, scenario.starts[index])
    return np.vstack([_line(ground, top), _line(top, scenario.starts[index])])


def _slack(scenario: Scenario, i: int, j: int, these: Matrix, those: Matrix) -> float:
    """Return the least distance [m] between two drones' sets of points, less their spacing."""
    gaps = (these[:, None] - those) * scenario.scale
    return float(np.sqrt((gaps**2).sum(-1).min()) - spacing(scenario, i, j))


def _climbs_first(scenario: Scenario, i: int, j: int) -> bool:
    return bool((-scenario.starts[i, 2], i) < (-scenario.starts[j, 2], j))


def _obstructed(scenario: Scenario, index: int, points: Array) -> Iterator[tuple[int, Mask]]:
    """For each fixed obstacle, which of the paths in ``points`` come too near it."""
    for number, obstacle in enumerate(scenario.obstacles):
        if not obstacle.moves:
            yield number, obstacle.distance(points).min(-1) < scenario.radii[index] - 1e-9


def in_way_of_climb(scenario: Scenario, index: int, grounds: Mapping[int, Vector]) -> str:
    """Name what a vehicle would hit on its way up even if all climbed in turn, or return an empty string."""
    way = _way_up(scenario, index, grounds[index])
    for number, hit in _obstructed(scenario, index, way):
        if hit:
            return f"obstacles[{number}]"
    for other, ground in grounds.items():
        name = scenario.drones[other].name
        start = scenario.starts[other]
        if other == index:
            continue
        if _climbs_first(scenario, other, index):
            if _slack(scenario, index, other, way, start[None]) < -1e-9:
                return f"{name} at its start"
        elif _slack(scenario, index, other, way, ground[None]) < -1e-9:
            return f"{name} on the ground"
    return ""


def climbs_before(scenario: Scenario, index: int, grounds: Mapping[int, Vector]) -> list[int]:
    """The vehicles that must be out of the way before this one leaves the ground."""
    way = _way_up(scenario, index, grounds[index])
    return [
        other
        for other, ground in grounds.items()
        if _climbs_first(scenario, other, index)
        and _slack(scenario, index, other, way, _way_up(scenario, other, ground)) < MARGIN
    ]


def lands_before(index: int, rest: Vector, others: Sequence[VehicleState]) -> list[VehicleState]:
    """Return the vehicles that are landing from lower down. One that has chosen its place counts as there."""
    return [o for o in others if o.phase is Phase.LANDING and (o.rest[2], o.index) < (rest[2], index)]


def clear_below(
    scenario: Scenario,
    index: int,
    rest: Vector,
    floor: float,
    sure: Sequence[VehicleState],
    unsure: Sequence[VehicleState],
) -> bool:
    """Whether the vehicle can descend straight from ``rest`` to the height ``floor``.

    The ``sure`` vehicles will stay where they say, so those above do not count. The ``unsure`` may not.
    """
    below = [o for o in sure if (min(o.rest[2], o.position[2] + MARGIN), o.index) < (rest[2], index)]
    return bool(_free(scenario, index, rest[None], floor, below, unsure)[0])


def step_aside(
    scenario: Scenario,
    index: int,
    rest: Vector,
    floor: float,
    sure: Sequence[VehicleState],
    unsure: Sequence[VehicleState],
) -> Vector | None:
    """Return the nearest place at this height with a clear column and a clear way there, if there is one."""
    places = rest + _STEPS_ASIDE * max(spacing(scenario, index, index) / STEPS_SUIT, 1.0)
    low, high = scenario.drones[index].limits.workspace[:, :2]
    good = _free(scenario, index, places, floor, sure, unsure)
    good &= ((places[:, :2] >= low) & (places[:, :2] <= high)).all(1)
    places = places[good]
    ways = _line(np.broadcast_to(rest, places.shape), places)
    good = np.ones(len(places), bool)
    for _, hit in _obstructed(scenario, index, ways):
        good &= ~hit
    for other in (*sure, *unsure):
        # Another may descend at any time, so the way leads no deeper into its column than it begins.
        gaps = _from_footprint(other, ways)
        reach = spacing(scenario, index, other.index) + MARGIN
        good &= gaps.min(1) >= np.minimum(reach, gaps[:, 0] - 0.02)
    return places[good.argmax()] if good.any() else None


def _free(
    scenario: Scenario,
    index: int,
    places: Matrix,
    floor: float,
    sure: Sequence[VehicleState],
    unsure: Sequence[VehicleState],
) -> Mask:
    """Return for each place whether the column through it is clear of fixed obstacles and other vehicles."""
    grounds = places * (1, 1, 0) + (0, 0, floor)
    free = np.ones(len(places), bool)
    for _, hit in _obstructed(scenario, index, _line(places, grounds)):
        free &= ~hit
    for others, margin in ((sure, MARGIN), (unsure, WIDE_MARGIN)):
        for other in others:
            free &= _from_footprint(other, places) >= spacing(scenario, index, other.index) + margin
    return free


def _from_footprint(other: VehicleState, points: Array) -> Array:
    """The distance, seen from above, from the line between where a vehicle is and where it will stop."""
    line = (other.rest - other.position)[:2]
    offsets = points[..., :2] - other.position[:2]
    along = np.clip(offsets @ line / (line @ line + 1e-12), 0, 1)
    return np.asarray(np.linalg.norm(offsets - along[..., None] * line, axis=-1))
