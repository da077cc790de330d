"""What each drone could not reach even alone. Whether a team gets past itself shows only in flying it."""

from collections.abc import Iterator

import numpy as np

from dcs_ros.errors import InfeasibleError
from dcs_ros.geometry.clearance import obstacle_table
from dcs_ros.planners.methods import check_flight, planned_scenario
from dcs_ros.planners.navigator import Navigator
from dcs_ros.planners.offline.conflicts import explain
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.steering.allocate import Tables, kinds
from dcs_ros.planners.steering.messages.pool import MessagePool
from dcs_ros.planners.steering.reports import why_not
from dcs_ros.planners.steering.step import TAKE_OFF, take_turn
from dcs_ros.planners.steering.tables import Inbox
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.interior_point.solver import solve_riccati
from dcs_ros.solvers.problem import Problem
from dcs_ros.solvers.receding.feasibility import UNBROKEN


def is_for_planning(scenario: Scenario) -> bool:
    """A scenario with no ``duration`` that steers to a distribution, or that could not be flown at all."""
    steered = any(d.goal_covariance or d.goal[scenario.dimension :].any() for d in scenario.drones)
    return not scenario.dimension or (steered and "duration" not in scenario._spec.model_fields_set)


def unreachable_in_plan(scenario: Scenario) -> Iterator[str]:
    for index in range(len(scenario.drones)):
        member = Member(scenario, index)
        problem = Problem((member.system,), scenario.horizon, member.constraints.limits)
        solution = solve_riccati(problem)
        if solution.status != "solved":
            yield explain([member], problem, solution)
            continue
        try:
            member.detour(member.tube(solution.policies[0]).mean)
        except InfeasibleError as error:
            yield str(error)


def unreachable_in_flight(scenario: Scenario, method: str) -> Iterator[str]:
    check_flight(scenario, method)
    planned = planned_scenario(scenario, "steering")
    restless = {index: why for kind in kinds(planned) for index, why in _cannot_hover(planned, kind)}
    for index, drone in enumerate(scenario.drones):
        try:
            if index in restless:
                raise InfeasibleError(restless[index])
            _check_way(scenario, drone)
        except InfeasibleError as error:
            yield f"{drone.name} {error}"


def _cannot_hover(scenario: Scenario, members: list[int]) -> Iterator[tuple[int, str]]:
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
    for _ in range(2):
        tables.stand_at(0, states, scenario.goals[members])
        take_turn(
            batch, tables.workspace, messages, Inbox(nothing, nothing, nothing), TAKE_OFF, False, nothing
        )
        states = batch.plans.trajectories[:, 1, -1, : states.shape[1]]
    for drone in batch.drones[batch.drones["broken"] != UNBROKEN]:
        why = why_not(drone, tables.constraints)
        yield (
            drone.index,
            f"cannot hover at safety.risk {scenario.risk:g}: {why}. Widen that limit, or lower the noise.",
        )


def _check_way(scenario: Scenario, drone: Drone) -> None:
    navigator = Navigator(scenario, drone)
    here = drone.position(drone.start)
    now = 0.0
    legs = [(w.position, w.time, f"its waypoint at {w.time:g} s") for w in drone.waypoints]
    for there, due, what in [*legs, (navigator.goal, scenario.duration, "its goal within the duration")]:
        navigator.reference(int(due / scenario.dt + 1e-9) + (there is navigator.goal), here[None])
        if not np.isfinite(navigator.remaining):
            raise InfeasibleError(
                f"has no way past the obstacles to {what.removesuffix(' within the duration')}."
            )
        needed = (np.maximum(np.abs(there - here) - scenario.goal_tolerance, 0) / drone.limits.speed).max()
        if now + needed > due:
            raise InfeasibleError(
                f"cannot reach {what}: "
                f"at limits.velocity that takes until {now + needed:.3g} s, not {due:g} s."
            )
        here = there
        now = due
