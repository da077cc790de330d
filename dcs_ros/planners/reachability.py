"""What each drone could not reach even alone, and whether it is certain that the team cannot get past itself.

``dcs check`` reports these findings, and ``dcs sim`` and ``dcs launch`` look for the same before they fly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.errors import InfeasibleError
from dcs_ros.geometry.clearance import obstacle_table
from dcs_ros.planners.guidance.verdicts import is_unsolvable
from dcs_ros.planners.methods import Method, check_flight, planned_scenario
from dcs_ros.planners.navigator import Navigator
from dcs_ros.planners.steering.allocate import Tables, kinds
from dcs_ros.planners.steering.messages.pool import MessagePool
from dcs_ros.planners.steering.reports import why_not
from dcs_ros.planners.steering.step import TAKE_OFF, take_turn
from dcs_ros.planners.steering.tables import Inbox
from dcs_ros.planners.stopping import unavoidable
from dcs_ros.planners.tracking.demands import beyond_limits
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.scenario.horizon import capped_speed, short_sight, sight_of
from dcs_ros.solvers.receding.feasibility import UNBROKEN

MOST_TOLD = 10  # findings


class Finding(NamedTuple):
    """A reason why a flight will not go as its scenario says. If it is ``hopeless``, flying is no use."""

    text: str
    hopeless: bool


def is_for_planning(scenario: Scenario) -> bool:
    """A scenario with no ``duration`` that steers to a distribution, or that could not be flown at all."""
    steered = any(d.goal_covariance or d.goal[scenario.dimension :].any() for d in scenario.drones)
    return not scenario.dimension or (steered and "duration" not in scenario._spec.model_fields_set)


def unreachable_in_plan(scenario: Scenario) -> Iterator[str]:
    from dcs_ros.planners.offline.conflicts import explain  # A flight has no need of these.
    from dcs_ros.planners.offline.member import Member
    from dcs_ros.solvers.interior_point.solver import solve_riccati
    from dcs_ros.solvers.problem import Problem

    for index in range(len(scenario.drones)):
        member = Member(scenario.for_one_plan(), index)
        problem = Problem((member.system,), scenario.horizon, member.constraints.limits)
        solution = solve_riccati(problem)
        if solution.status != "solved":
            yield explain([member], problem, solution)
            continue
        try:
            member.detour(member.tube(solution.policies[0]).mean)
        except InfeasibleError as error:
            yield str(error)


def unreachable_in_flight(scenario: Scenario, method: Method) -> Iterator[str]:
    check_flight(scenario, method)
    return (finding.text for finding in _findings(scenario, method))


def clear_for_flight(scenario: Scenario, method: Method, warn: Callable[[str], None]) -> None:
    """Raise InfeasibleError if the flight is hopeless, and warn of whatever else ``dcs check`` would say.

    A flight that is only too short or too slow goes ahead, since users cut flights short on purpose.
    """
    findings = list(_findings(scenario, method))
    if hopeless := [finding.text for finding in findings if finding.hopeless]:
        raise InfeasibleError("\n".join(hopeless[:MOST_TOLD]))
    for text in [*abridged([finding.text for finding in findings], 3), *advice(scenario, method)]:
        warn(f"warning: {text}")


def abridged(lines: list[str], most: int = MOST_TOLD) -> list[str]:
    return lines[:most] + [f"... and {len(lines) - most} more."] * (len(lines) > most)


def advice(scenario: Scenario, method: Method) -> Iterator[str]:
    """Warn of what does not stop a flight, but is seldom meant."""
    yield from missing_floor(scenario)
    if method == "steering" and not is_for_planning(scenario):
        yield from capped_speed(scenario)
        yield from short_sight(scenario)


def missing_floor(scenario: Scenario, flown: Matrix | None = None) -> Iterator[str]:
    """Warn if nothing keeps a drone above z = 0, and it could pass under an obstacle that stands there.

    Given the ``flown`` positions, by step and drone, warn instead if one did go below z = 0.
    """
    free = np.array([drone.limits.workspace[0, 2] == -np.inf for drone in scenario.drones])
    free &= np.minimum(scenario.starts, scenario.goals)[:, 2] > 0
    if scenario.dimension < 3 or not free.any():
        return
    remedy = "There is no floor unless limits.workspace gives one."
    if flown is not None:
        lowest = np.where(free, flown[..., 2].min(axis=0, initial=0.0), 0.0)
        if lowest.min() < 0:
            yield f"{scenario.drones[lowest.argmin()].name} flew as low as z = {lowest.min():.2f} m. {remedy}"
        return
    for number, obstacle in enumerate(scenario.obstacles):
        bottom = obstacle.center[2] - obstacle.half_size[2] - obstacle.radius
        if obstacle.shape != "cylinder" and not obstacle.moves and bottom < scenario.radii.max():
            yield f"a drone may pass under obstacles[{number}], below z = 0. {remedy}"
            return


def _findings(scenario: Scenario, method: Method) -> Iterator[Finding]:
    for index, what, collides in unavoidable(scenario):
        yield Finding(
            f"{scenario.drones[index].name} cannot stop in time for {what}: it starts too fast for "
            "limits.acceleration. Slow it, or move it back.",
            collides,
        )
    # The margins are those of steering. Another method has its own, and may get by with less room.
    steering = method == "steering"
    planned = planned_scenario(scenario, method)
    each_can = True
    for kind in kinds(planned):
        restless = _cannot_hover(planned, kind) if steering else []
        for index, why in restless or _cut_off(planned, kind):
            each_can = False
            yield Finding(f"{scenario.drones[index].name} {why}", steering)
    if steering and each_can and is_unsolvable(planned):
        yield Finding(
            "no order of passage lets every drone arrive: they cannot get past each other. "
            "Widen a passage, or add a place to wait in.",
            True,
        )
    for drone in scenario.drones:
        for why in beyond_limits(scenario, drone) if drone.reference else _too_slow(scenario, drone):
            yield Finding(f"{drone.name} {why}", False)


def _cannot_hover(scenario: Scenario, kind: list[int]) -> list[tuple[int, str]]:
    """Drones of a kind differ only in how near the walls their goals are, so the outermost go first."""
    goals = scenario.goals[kind]
    outermost = sorted({kind[i] for i in (*goals.argmin(axis=0), *goals.argmax(axis=0))})
    return list(_try_hovering(scenario, kind)) if any(_try_hovering(scenario, outermost)) else []


def _try_hovering(scenario: Scenario, members: list[int]) -> Iterator[tuple[int, str]]:
    """Even the stiffest hold needs margins, and the limits must leave room for them near the goal."""
    try:
        tables = Tables(scenario, members, obstacle_table([]))
    except InfeasibleError as error:
        yield from ((index, f"cannot hold station: {error}") for index in members)
        return
    batch = tables.batch
    messages = MessagePool(scenario.horizon).messages
    states = np.array([scenario.drones[index].goal for index in members])
    nothing = np.zeros(len(members), np.int64)
    batch.drones["sight"] = sight_of(scenario.drones[members[0]])
    batch.drones["viewpoint"] = scenario.goals[members]
    for _ in range(2):
        tables.stand_at(0, states, scenario.goals[members])
        take_turn(
            batch, tables.workspace, messages, Inbox(nothing, nothing, nothing), TAKE_OFF, False, nothing
        )
        states = batch.plans.trajectories[:, 1, -1, : states.shape[1]]
    for drone in batch.drones[batch.drones["broken"] != UNBROKEN]:
        why = why_not(drone, tables.constraints.name)
        yield (
            drone.index,
            f"cannot hover at safety.risk {scenario.risk:g}: {why}. Widen that limit, or lower the noise.",
        )


def _cut_off(scenario: Scenario, kind: list[int]) -> Iterator[tuple[int, str]]:
    """Yield each drone of a kind that the obstacles leave no way, with the place that it cannot get to.

    Places that all have a way to one goal have ways to each other, so one search usually serves the kind.
    """
    if all(obstacle.moves for obstacle in scenario.obstacles):
        return

    def leads_to_goal(drone: Drone) -> Callable[[Matrix], list[bool]]:
        navigator = Navigator(scenario, replace(drone, waypoints=(), reference=None))

        def has_way(place: Matrix) -> bool:
            navigator.reference(0, place)
            return bool(np.isfinite(navigator.remaining))

        return lambda places: [has_way(place[None].copy()) for place in places]

    too_narrow = "no gap is wide enough for it and its margins."
    try:
        shared = leads_to_goal(scenario.drones[kind[0]])
    except InfeasibleError:  # It cannot hold station under steering, so it has no margins to search with.
        return
    for index in kind:
        drone = scenario.drones[index]
        places = _places(drone)
        if not all(shared(places)) and not all(ways := leads_to_goal(drone)(places)):
            # The first place that is not on the start's side.
            number = ways.index(not ways[0]) if any(ways) else len(ways) - 1
            yield index, f"has no way past the obstacles to {_place_name(drone, number)}: {too_narrow}"


def _too_slow(scenario: Scenario, drone: Drone) -> Iterator[str]:
    times = np.array([0.0, *(waypoint.time for waypoint in drone.waypoints), scenario.duration])
    legs = np.maximum(np.abs(np.diff(_places(drone), axis=0)) - scenario.goal_tolerance, 0)
    arrivals = times[:-1] + (legs / drone.limits.speed).max(axis=1)
    for leg in np.flatnonzero(arrivals > times[1:])[:1].tolist():
        what = _place_name(drone, leg + 1) + " within the duration" * (leg == len(drone.waypoints))
        yield (
            f"cannot reach {what}: at limits.velocity that takes until {arrivals[leg]:.3g} s, "
            f"not {times[leg + 1]:g} s."
        )


def _places(drone: Drone) -> Matrix:
    """The start, the waypoints and the goal."""
    waypoints = (waypoint.position for waypoint in drone.waypoints)
    return np.array([drone.position(drone.start), *waypoints, drone.position(drone.goal)])


def _place_name(drone: Drone, number: int) -> str:
    return (
        "its goal"
        if number > len(drone.waypoints)
        else f"its waypoint at {drone.waypoints[number - 1].time:g} s"
    )
