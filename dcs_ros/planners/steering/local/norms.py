"""The constraints on a norm: the limit on speed, and the balls of sight and of radio range.

The solver takes only planes, so each is met by cutting planes. A solve starts with the tangents where the
flown plan is near the bound. A solution that still leaves the ball gets the tangents at its own points, and
is solved again.

The ball of sight is the space that the drone has sensed. A plan that lies within it, by the drone's size and
margin, is clear of every obstacle that the drone has yet to learn of.

Radio range is what keeps strangers apart. Two drones that were out of each other's range at some step have
disjoint balls of half that range about where they were. Until they share a contract, each keeps its plans
within that ball. It does not know who is out there, so it does so for every step at which one could have
been, and not yet be heard: its plans stay within half the range of where it was then, less its size and
margin.
"""

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.vectors import Triple, dot, norm, plus, scaled, unit
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.rowset import add_row
from dcs_ros.planners.steering.state import DroneState
from dcs_ros.planners.steering.tables import Plans, present
from dcs_ros.solvers.receding.distribution import PolicyArrays
from dcs_ros.solvers.receding.feasibility import UNBROKEN

INSET = 0.01  # the share of the radius by which a tangent is moved in, so that one serves for 8° to each side
NEAR_BOUND = 0.85  # of the radius, beyond which the flown plan gets a tangent
MAX_CUTS = 5  # solves after the first


@routine
def note_travel(drone: DroneState, plans: Plans, position: Triple) -> None:
    """Move the drone to ``position`` at its new step, and keep count of how far it has flown."""
    drone.odometer += norm(plus(position, -1.0, (drone.position[0], drone.position[1], drone.position[2])))
    drone.position[0], drone.position[1], drone.position[2] = position
    plans.odometers[drone.step % len(plans.odometers)] = drone.odometer


@routine
def update_range_radius(agent: Agent) -> None:
    """Find the radius of the ball about the drone that lies within the ball of each stranger, heard or
    not."""
    drone = agent.drone
    drone.last_unheard_since = drone.unheard_since
    drone.unheard_since = agent.plans.odometers[(drone.step + 1) % len(agent.plans.odometers)]
    since = drone.unheard_since
    for slot in range(drone.slots if agent.params.half_range < np.inf else 0):
        neighbour = agent.table.neighbours[slot]
        if neighbour.common or neighbour.lost or not present(agent.table, slot):
            neighbour.stranger_since = np.nan
            neighbour.from_afar = False
            continue
        if np.isnan(neighbour.stranger_since):
            neighbour.stranger_since = drone.last_unheard_since
            neighbour.from_afar |= _distance(neighbour.place, drone.position) > agent.params.half_range
        since = min(since, neighbour.stranger_since)
    drone.range_radius = agent.params.half_range - (drone.odometer - since)


@inlined
def _distance(a: Vector, b: Vector) -> float:
    return norm((a[0] - b[0], a[1] - b[1], a[2] - b[2]))


@routine
def add_cuts(agent: Agent, policy: PolicyArrays, trajectory: Matrix, age: int, share: float) -> int:
    """Add a hard row wherever ``trajectory`` is beyond this ``share`` of a bound. Returns a source that got
    one.

    That is UNBROKEN if none did. The trajectory starts ``age`` steps before the plan, whose gains are
    ``policy``'s.
    """
    params = agent.params
    T = len(trajectory) - 1
    source = UNBROKEN
    for k in range(1, T + 1 if params.speed < np.inf else 0):
        velocity = _part(trajectory[min(k + age, T)], params.positions, params.positions)
        radius = params.speed - params.speed_quantile * np.sqrt(
            _velocity_variance(policy, k, params.positions)
        )
        if _cut(agent, k, params.positions, (0.0, 0.0, 0.0), velocity, radius, share, params.speed_source):
            source = params.speed_source

    deviation = np.sqrt(agent.workspace.rowset.context[0].policy_variance)
    viewpoint = _part(agent.drone.viewpoint, 0, params.positions)
    sight = agent.drone.sight - agent.drone.radius - params.sight_quantile * deviation
    for k in range(1, T + 1 if agent.drone.sight < np.inf else 0):
        position = _part(trajectory[min(k + age, T)], 0, params.positions)
        if _cut(agent, k, 0, viewpoint, position, sight, share, params.sight_source):
            source = params.sight_source

    margin = params.pair_quantile * deviation
    here = _part(agent.drone.position, 0, params.positions)
    for k in range(1, T + 1 if params.half_range < np.inf else 0):
        position = _part(trajectory[min(k + age, T)], 0, params.positions)
        if _cut(agent, k, 0, here, position, agent.drone.range_radius - margin, share, params.range_source):
            source = params.range_source
        if share < 1.0:
            continue
        # The drone may keep this plan, and meet a stranger anywhere along it.
        furthest = position
        for earlier in range(k):
            point = _part(trajectory[min(earlier + age, T)], 0, params.positions)
            if _square_distance(point, position) > _square_distance(furthest, position):
                furthest = point
        if _cut(agent, k, 0, furthest, position, params.half_range - 2 * margin, 1.0, params.range_source):
            source = params.range_source
    return source


@inlined
def _part(state: Vector, first: int, axes: int) -> Triple:
    return state[first], state[first + 1], state[first + 2] if axes == 3 else 0.0


@inlined
def _square_distance(a: Triple, b: Triple) -> float:
    gap = plus(a, -1.0, b)
    return dot(gap, gap)


@inlined
def _velocity_variance(policy: PolicyArrays, k: int, axes: int) -> float:
    """A bound on the velocity's variance in any direction at step ``k``; from the last step on, for that
    one."""
    bound = 0.0
    for i in range(axes, 2 * axes):
        if k == len(policy.covariance) - 1:
            bound += policy.hold_variances[i]
        else:
            total = 0.0
            for j in range(axes, 2 * axes):
                total += abs(policy.covariance[k, i, j])
            bound = max(bound, total)
    return bound


@routine
def _cut(
    agent: Agent,
    step: int,
    first: int,
    center: Triple,
    point: Triple,
    radius: float,
    share: float,
    source: int,
) -> bool:
    """Add the ball's tangent nearest to ``point``, if that is beyond this ``share`` of the radius."""
    away = plus(point, -1.0, center)
    if norm(away) <= share * radius:
        return False
    normal = unit(away)
    bound = dot(normal, center) + (1 - INSET) * radius
    add_row(agent.workspace.rowset, step, first, scaled(-1.0, normal), bound, 0.0, source)
    return True
