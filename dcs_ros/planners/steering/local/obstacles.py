"""The rows of one drone's problem for obstacles, and for the places where lost neighbours may be."""

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.geometry.clearance import parting_plane
from dcs_ros.geometry.vectors import Triple, at, dot, plus, variance_along
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.constraints import first_point_keeps
from dcs_ros.planners.steering.local.rowset import add_row, travel
from dcs_ros.planners.steering.neighbours.keep_out import keep_out_box
from dcs_ros.planners.steering.tables import busy_with

ROOT_3 = 3**0.5


@routine
def add_obstacles(agent: Agent, only_changed: bool) -> None:
    """Add hard rows for the scenario's obstacles, and for those that the drone has sensed.

    With ``only_changed``, leave out those that the flown plan is known to keep clear of for ever.
    """
    obstacles = agent.workspace.obstacles
    for i in range(len(obstacles.radius)):
        velocity = at(obstacles.velocity, i)
        if not only_changed or dot(velocity, velocity) > 0.0 or obstacles.velocity_std[i] > 0.0:
            box = at(obstacles.center, i), at(obstacles.half_size, i), velocity
            deviations = obstacles.position_std[i], obstacles.velocity_std[i]
            _add_box(agent, box, obstacles.radius[i], deviations, 0.0, agent.params.obstacle_source + i)
    if agent.drone.sensed:
        _add_sensed(agent, only_changed)


@routine
def _add_sensed(agent: Agent, only_changed: bool) -> None:
    for i in range(agent.drone.sensed):
        each = agent.plans.sensed[i]
        if not only_changed or each.moves or each.since > agent.drone.cleared_step:
            box = _triple(each.center), _triple(each.half_size), _triple(each.velocity)
            deviations = each.position_std, each.velocity_std
            _add_box(
                agent, box, each.radius, deviations, each.epoch, agent.params.sensed_source + each.number
            )


@inlined
def _triple(point: Vector) -> Triple:
    return point[0], point[1], point[2]


@routine
def add_lost_neighbours(agent: Agent) -> None:
    """Add hard rows for the box that each lost neighbour must be in, unless a contract stands in for it."""
    table = agent.table
    for slot in range(agent.drone.slots):
        neighbour = table.neighbours[slot]
        if busy_with(table, slot) and neighbour.lost and not neighbour.inside_keep_out:
            center, half = keep_out_box(agent.params, agent.drone, neighbour, agent.messages)
            deviations = np.sqrt(agent.messages.headers[neighbour.message].variance), 0.0
            source = agent.params.drone_source + table.indices[slot]
            _add_box(agent, (center, half, (0.0, 0.0, 0.0)), neighbour.radius, deviations, 0.0, source)


@inlined
def _add_box(
    agent: Agent,
    box: tuple[Triple, Triple, Triple],
    radius: float,
    deviations: tuple[float, float],
    epoch: float,
    source: int,
) -> None:
    """Add hard rows that keep the drone clear of a box that is grown by ``radius``.

    ``box`` is its centre at the time ``epoch``, its half size and its velocity. ``deviations`` are those of
    its position and its velocity then.
    """
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    path = rowset.path
    center, half, velocity = box
    dt = agent.params.dt
    reach = radius + agent.drone.radius
    quantile = agent.params.pair_quantile if max(deviations) > 0.0 else agent.params.quantile
    first, last = context.step * dt - epoch, (context.step + len(path) - 1) * dt - epoch
    widest = quantile * np.sqrt(context.variance + deviations[0] ** 2 + (deviations[1] * last) ** 2)
    for axis in range(3):
        begins, ends = center[axis] + first * velocity[axis], center[axis] + last * velocity[axis]
        gap = max(context.low[axis] - max(begins, ends), min(begins, ends) - context.high[axis]) - half[axis]
        if gap > reach + widest + ROOT_3 * context.screening_radius:
            return
    for k in range(len(path) - 1):
        normal, support = parting_plane(
            path, k, center, half, velocity, first + k * dt, first + (k + 1) * dt, reach
        )
        for step in range(k, k + 2):
            time = first + step * dt
            offset = support + dot(normal, plus(center, time, velocity))
            extra = deviations[0] ** 2 + (deviations[1] * time) ** 2
            if step == 0:
                if not first_point_keeps(agent, normal, offset, quantile, extra, 0.0):
                    context.first_broken = source
            elif dot(normal, at(path, step)) - offset - widest <= travel(normal, context.screening_radius):
                offset += quantile * np.sqrt(variance_along(normal, rowset.covariance, step) + extra)
                row = add_row(rowset, step, 0, normal, -offset, 0.0, source)
                row.quantile = quantile
                row.extra_variance = extra
