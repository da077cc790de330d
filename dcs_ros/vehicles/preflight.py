"""The checks before a flight: of the scenario, and then of each vehicle where it stands."""

import math
from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.hardware import GO_TO_ACCELERATION, GO_TO_SPEED
from dcs_ros.vehicles.airspace import in_way_of_climb, stated_grounds
from dcs_ros.vehicles.link import Link
from dcs_ros.vehicles.team_view import TeamView

LEAST_CLIMB = 0.3  # m


def check_vehicles(scenario: Scenario) -> None:
    """Raise InputError unless the scenario's vehicles could fly it. ``dcs sim`` does not ask this."""
    owners: dict[str, str] = {}
    for index, spec in scenario.vehicles.items():
        drone = scenario.drones[index]
        key = ("drones", index, "vehicle")
        if (drone.model.states, drone.model.inputs, drone.model.dimension) != (6, 3, 3):
            raise scenario.error(
                key,
                f"a vehicle follows accelerations in space, and {drone.name}'s model does not give those. "
                "Use a double_integrator of dimension 3.",
            )
        if drone.start[3:].any():
            raise scenario.error(
                ("drones", index, "start"), "a vehicle starts from a hover. Give a position alone."
            )
        if scenario.site and spec.has_autopilot and (any(spec.origin) or spec.heading):
            raise scenario.error(
                (*key, "origin" if any(spec.origin) else "heading"),
                "with a site, the world's axes point east and north, and each autopilot gives its own "
                "origin. Remove this key, or the site.",
            )
        limits = drone.limits
        if spec.by_go_to and (
            limits.speed.max() > GO_TO_SPEED or limits.acceleration.max() > GO_TO_ACCELERATION
        ):
            raise scenario.error(
                (*key, "setpoints"),
                f"go_to is for slow flight. Set limits.velocity to {GO_TO_SPEED} or less and "
                f"limits.acceleration to {GO_TO_ACCELERATION} or less, or stream cmd_full_state.",
            )
        used = (
            [spec.address] if spec.address else [spec.feedback_on(drone.name), spec.setpoints_on(drone.name)]
        )
        for name in used:
            if name in (f"/{each.name}/odom" for each in scenario.drones):
                raise scenario.error(
                    key,
                    f"{name} is the planner's own input. Give the driver another topic or namespace.",
                )
            if (owner := owners.setdefault(name, drone.name)) != drone.name:
                raise scenario.error(key, f"{owner} uses {name} too. Give each vehicle its own.")
    grounds = stated_grounds(scenario)
    for index, ground in grounds.items():
        name = scenario.drones[index].name
        key = ("drones", index, "vehicle")
        if scenario.starts[index, 2] - ground[2] < LEAST_CLIMB:
            raise scenario.error(
                key,
                f"{name}'s start is where it hovers when the mission begins, and must be {LEAST_CLIMB} m "
                f"or more above the ground, at z = {ground[2]:g}. Raise the start.",
            )
        if culprit := in_way_of_climb(scenario, index, grounds):
            raise scenario.error(key, f"{name} would climb too near {culprit}. State another vehicle.ground.")


def unheard(scenario: Scenario, index: int, team: TeamView, now: float) -> Iterator[str]:
    """Yield a complaint for each node that is not heard yet. These clear once all the nodes are up."""
    names = [drone.name for drone in scenario.drones]
    reach = scenario.network.range or math.inf
    others = [other for other in range(len(names)) if other != index]
    if team.silent("monitor", now):
        yield "the monitor is not heard"
    if silent := [names[other] for other in others if team.silent(other, now)]:
        yield f"no word from {', '.join(silent)}"
    near = [names[other] for other in others if math.dist(*scenario.starts[[index, other]]) <= reach]
    if team.silent("planner", now):
        yield "its planner is not heard"
    elif deaf_to := [name for name in near if name not in team.planner_hears]:
        yield f"its planner does not hear {', '.join(deaf_to)}"


def objections(scenario: Scenario, index: int, team: TeamView, position: Vector) -> Iterator[str]:
    """Yield the problems of a vehicle on the ground that a person must put right."""
    limits = scenario.monitor
    stated = stated_grounds(scenario)[index]
    if (off := math.dist(position, stated)) > limits.start_tolerance:
        yield (
            f"it is at {position.round(2).tolist()}, {off:.2f} m from its place, {stated.tolist()}: "
            f"move it, or correct vehicle.ground or {'site' if scenario.site else 'vehicle.origin'}"
        )
    low, high = scenario.drones[index].limits.workspace[:, :2]
    if (position[:2] < low).any() or (position[:2] > high).any():
        yield "it stands outside the workspace"
    if abs(offset := team.clock_offset) > limits.clock_tolerance:
        side = "ahead of" if offset > 0 else "behind"
        yield f"its clock is {1e3 * abs(offset):.0f} ms {side} the monitor's: set it, and launch again"
    if culprit := in_way_of_climb(scenario, index, actual_grounds(scenario, index, team, position)):
        yield f"it would climb too near {culprit}"


def low_battery(link: Link, least: float) -> str:
    """Say that the battery is low, if less than the share ``least`` is left or the vehicle says so."""
    if link.charge is not None and link.charge < least:
        return f"its battery is low, at {link.charge:.0%}"
    return "its battery is low" if link.battery_warning else ""


def actual_grounds(scenario: Scenario, index: int, team: TeamView, position: Vector) -> dict[int, Vector]:
    """Return where each vehicle stands. One that is not seen near its stated place is taken to be there."""
    grounds = stated_grounds(scenario)
    for other in team.placed():
        stated = grounds.get(other.index)
        if stated is not None and np.linalg.norm(other.position - stated) <= scenario.monitor.start_tolerance:
            grounds[other.index] = other.position
    return grounds | {index: position}
