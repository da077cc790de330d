"""Finds what makes a scenario impossible on its face: clashing names, and places that cannot be used."""

from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Mask, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.separation import SMALL_TEAM
from dcs_ros.scenario.document import Key
from dcs_ros.scenario.radio_range import stopping_range
from dcs_ros.scenario.resolved import Drone, Scenario, Waypoint

Problems = Iterator[tuple[Key, str]]


def find_problems(scenario: Scenario) -> Problems:
    yield from _repeated_names(scenario)
    suspects = _suspects(scenario)
    for index, drone in enumerate(scenario.drones):
        yield from _outside_limits(drone, drone.start, ("drones", index, "start"))
        yield from _outside_limits(drone, drone.goal, ("drones", index, "goal"))
        for number in np.flatnonzero(suspects[index][2:]).tolist():
            waypoint = drone.waypoints[number]
            key = ("drones", index, "waypoints", number)
            yield from _outside_limits(drone, drone.model.at_rest(waypoint.position), key)
            yield from _inside_obstacle(scenario, drone, waypoint.position, waypoint.time, key)
    if not scenario.dimension:
        return
    yield from _never_sensed(scenario)
    yield from _centroid_outside(scenario)
    yield from _too_close(scenario, scenario.starts, "start", "start")
    yield from _too_close(scenario, scenario.goals, "goal", "end")
    for index, drone in enumerate(scenario.drones):
        if not suspects[index][:2].any():
            continue
        yield from _inside_obstacle(scenario, drone, scenario.starts[index], 0.0, ("drones", index, "start"))
        yield from _inside_obstacle(scenario, drone, scenario.goals[index], None, ("drones", index, "goal"))


def _suspects(scenario: Scenario) -> list[Mask]:
    """For each drone, mark those of its start, goal and waypoints that may be unusable.

    This takes all places at once. Only the marked ones need be looked at singly, which is far slower.
    """
    drones = scenario.drones
    counts = [2 + len(drone.waypoints) for drone in drones]
    if not scenario.dimension or (not scenario.obstacles and max(counts) == 2):
        return [np.zeros(count, bool) for count in counts]
    stops = [
        stop
        for drone, start, goal in zip(drones, scenario.starts, scenario.goals, strict=True)
        for stop in (Waypoint(0.0, start), Waypoint(0.0, goal), *drone.waypoints)
    ]
    places = np.array([stop.position for stop in stops])
    times = np.array([stop.time for stop in stops])
    radii = np.repeat(scenario.radii, counts)
    marked = np.zeros(len(stops), bool)
    for obstacle in scenario.obstacles:
        marked |= obstacle.distance(places, times if obstacle.moves else 0.0) < radii
    splits = np.cumsum(counts)[:-1]
    suspects = np.split(marked, splits)
    d = scenario.dimension
    for drone, own, marks in zip(drones, np.split(places, splits), suspects, strict=True):
        marks |= (own[:, :d] @ drone.limits.directions[:, :d].T > drone.limits.bounds).any(axis=1)
    return suspects


def _repeated_names(scenario: Scenario) -> Problems:
    first: dict[str, int] = {}
    for index, drone in enumerate(scenario.drones):
        if (other := first.setdefault(drone.name, index)) != index:
            yield ("drones", index, "name"), f'"{drone.name}" is also drones[{other}]. Rename one of them.'


def _outside_limits(drone: Drone, state: Vector, key: Key) -> Problems:
    limits = drone.limits
    n = drone.model.states
    on_state = ~limits.directions[:, n:].any(axis=1)
    for row in np.flatnonzero(on_state & (limits.directions[:, :n] @ state > limits.bounds + 1e-9)):
        yield key, f"{drone.name} breaks {limits.names[row]} there. Move it, or widen the limit."


def _never_sensed(scenario: Scenario) -> Problems:
    unknown = [obstacle for obstacle in scenario.obstacles if not obstacle.known]
    blind = [drone for drone in scenario.drones if not (drone.perception and drone.perception.range)]
    if unknown and blind:
        yield (
            ("obstacles", unknown[0].number, "known"),
            f"{blind[0].name} has no sensor.range, and would never learn of this obstacle. Give it one.",
        )


def _centroid_outside(scenario: Scenario) -> Problems:
    key = ("safety", "centroid")
    d = scenario.dimension
    region = scenario._spec.safety.centroid
    if region is None:
        return
    if {len(region.min), len(region.max)} != {d}:
        yield key, f"min and max each need {d} numbers."
        return
    for name, positions in (("starts", scenario.starts), ("goals", scenario.goals)):
        centroid = positions.mean(axis=0)[:d]
        if (centroid < region.min).any() or (centroid > region.max).any():
            yield key, f"the centroid of the {name}, {centroid.round(3).tolist()}, is outside it. Widen it."


def _pairs_within(points: Matrix, distance: float) -> list[list[int]]:
    if len(points) <= SMALL_TEAM:
        near = np.linalg.norm(points[:, None] - points, axis=2) <= distance
        return list(np.argwhere(np.triu(near, 1)).tolist())
    from scipy.spatial import cKDTree

    return sorted(cKDTree(points).query_pairs(distance, output_type="ndarray").tolist())


def _too_close(scenario: Scenario, positions: Matrix, key: str, verb: str) -> Problems:
    scaled = positions * scenario.scale
    radii = scenario.radii
    for i, j in _pairs_within(scaled, 2 * radii.max()):
        distance = np.linalg.norm(scaled[i] - scaled[j])
        if distance < radii[i] + radii[j] - 1e-9:
            names = f"{scenario.drones[j].name} and {scenario.drones[i].name}"
            downwash = " with the height divided by safety.downwash" if scenario.scale[2] != 1 else ""
            yield (
                ("drones", j, key),
                f"{names} {verb} {distance:.3g} m apart{downwash}, closer than safety.distance "
                f"({radii[i] + radii[j]:g} m). Move one of them.",
            )


def _inside_obstacle(
    scenario: Scenario, drone: Drone, position: Vector, time: float | None, key: Key
) -> Problems:
    """Report each obstacle too near ``position`` at ``time`` [s]. With no time, moving ones do not count."""
    for obstacle in scenario.obstacles:
        if time is None and obstacle.moves:
            continue
        distance = float(obstacle.distance(position, time or 0.0))
        if distance < drone.radius - 1e-9:
            where = "inside" if distance <= 0 else f"{distance:.3g} m from"
            yield (
                key,
                f"{drone.name} is {where} obstacles[{obstacle.number}] (a {obstacle.shape}), and must keep "
                f"{drone.radius:g} m from it. Move one of them.",
            )


def check_goal(scenario: Scenario, drone: Drone, position: Vector) -> None:
    """Raise InputError unless a flying drone can be sent to ``position``."""
    if not (np.isfinite(position).all() and np.abs(position).max() < 1e6):
        raise InputError(f"the goal {position.tolist()} is not a usable position.")
    outside = _outside_limits(drone, drone.model.at_rest(position), ())
    for _, problem in (*outside, *_inside_obstacle(scenario, drone, position, None, ())):
        raise InputError(problem)


def check_flyable(scenario: Scenario) -> None:
    """Raise InputError unless the scenario can be flown, which asks more of it than planning does."""
    if not scenario.dimension:
        raise scenario.error(
            ("model",), "a model with no dimension has no position to fly. Set model.dimension, or use plan."
        )
    for index, drone in enumerate(scenario.drones):
        model = drone.model
        d = scenario.dimension
        if not np.allclose(model.A[:, :d], np.eye(model.states, d), atol=1e-9):
            raise scenario.error(
                ("model", "A"),
                f"{drone.name} would not stay at rest with no input. "
                f"To fly, A's first {d} columns must be the identity's.",
            )
        if drone.goal[d:].any():
            raise scenario.error(
                ("drones", index, "goal"), "a flight ends at rest. Give a position alone, or use plan."
            )
        shortest = -(-model.states // model.inputs) + scenario.planner.replan_every
        if scenario.horizon < shortest:
            raise scenario.error(
                ("horizon",),
                f"{scenario.horizon} steps are too few for {drone.name} to move and stop again between plans "
                f"(planner.replan_every is {scenario.planner.replan_every}). Use at least {shortest}.",
            )
    if scenario.network.range and scenario.network.range < (needed := stopping_range(scenario)):
        raise scenario.error(
            ("network", "range"),
            f"{scenario.network.range:g} m is too short for two drones to hear each other and stop. "
            f"Use at least {needed + 0.005:.2f} m, or set a lower limits.velocity.",
        )
