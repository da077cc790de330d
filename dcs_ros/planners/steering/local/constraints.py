"""The rows of one drone's problem: its limits, its leash, the obstacles, and its halves of the planes.

A row is screened out if no plan could reach it that stays within the screening radius of the flown one. A
row's slack is how far, on each axis, the flown plan could move before it broke that row.
"""

import numpy as np

from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.clearance import parting_plane
from dcs_ros.geometry.extent import measure, room_at_wall
from dcs_ros.geometry.planes import margin, moving_steps, plane_in
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import Triple, at, dot, plus, scaled, variance_along
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import unsigned
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.rowset import Rowset
from dcs_ros.planners.steering.messages.pool import COMMITTED, tube_in
from dcs_ros.planners.steering.neighbours.admm import SPARE
from dcs_ros.planners.steering.neighbours.keep_out import keep_out_box
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters
from dcs_ros.planners.steering.tables import Contract, busy_with, held_by, in_spare_buffer
from dcs_ros.solvers.receding.gains import AIM_INSIDE, PolicyArrays, put_bound
from dcs_ros.solvers.receding.qp_rows import SPAN, Row

ROOT_3 = 3**0.5
HEADROOM = 1.2  # on the variance with which slacks are found, so that they outlast small changes in the gains


@routine
def begin_with_limits(agent: Agent, policy: PolicyArrays) -> None:
    """Start the rows of a solve with the limits, less the margins that ``policy``'s gains need."""
    rowset = agent.workspace.rowset
    drone = agent.drone
    bounds = agent.workspace.limit_bounds
    context = rowset.context[0]
    programme = rowset.programme
    for index in range(len(bounds)):
        programme.bounds[index] = bounds[index] - policy.margins[index] - AIM_INSIDE
    assign(programme.multipliers[: len(bounds)], agent.plans.limit_multipliers)
    assign(rowset.covariance, policy.position_covariance)
    context.count = len(bounds)
    measure(Tube(context.step, rowset.path, rowset.covariance), context)
    if not context.variance <= drone.variance_bound:
        drone.variance_bound = HEADROOM * context.variance
        for slot in range(drone.slots):
            agent.table.neighbours[slot].clear_of = NONE
    context.variance = drone.variance_bound
    context.widest = drone.variance_bound * context.stretch**2


@inlined
def _new_row(rowset: Rowset, step: int, normal: Triple, bound: float, compliance: float, source: int) -> Row:
    """Add a row that keeps the position at ``step`` on the side to which ``normal`` points, and return it."""
    context = rowset.context[0]
    programme = rowset.programme
    index = unsigned(context.count)
    row = programme.rows[index]
    for axis in range(SPAN):
        programme.directions[index, axis] = -normal[axis] if axis < context.positions else 0.0
    row.step = step
    row.first = 0
    row.last = SPAN
    row.source = source
    row.quantile = row.curvature = row.extra_variance = programme.multipliers[index] = 0.0
    put_bound(programme, index, bound, compliance, rowset.stiffest)
    context.count += 1
    return row


@routine
def _travel(normal: Triple, screening_radius: float) -> float:
    """How far along ``normal`` the plan can move from the path."""
    return screening_radius * (abs(normal[0]) + abs(normal[1]) + abs(normal[2]))


@routine
def add_leash(agent: Agent) -> None:
    """Add a hard row for each side of the leash that a plan could reach."""
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    for k in range(1, len(agent.workspace.leash_bounds)):
        for axis in range(context.positions):
            along = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
            for side in range(2):
                bound = agent.workspace.leash_bounds[k, 3 * side + axis]
                sign = 2.0 * side - 1
                if bound + sign * rowset.path[k, axis] <= context.screening_radius * (1 + 1e-9):
                    _new_row(rowset, k, scaled(sign, along), bound, 0.0, agent.params.leash_source)


@inlined
def _add_plane(
    rowset: Rowset,
    step: int,
    plane: tuple[Triple, float, float],
    needed: float,
    quantile: float,
    compliance: float,
    multiplier: float,
    source: int,
) -> float:
    """Keep the position at ``step`` the ``needed`` room, and its margin, from a plane. Returns its slack."""
    context = rowset.context[0]
    (normal, offset, spread) = plane
    room = dot(normal, at(rowset.path, step)) - offset - needed - margin(context.widest, spread, quantile)
    slack = room / _travel(normal, 1.0)
    if not slack > context.screening_radius:
        bound = -offset - needed - margin(variance_along(normal, rowset.covariance, step), spread, quantile)
        _new_row(rowset, step, normal, bound, compliance, source).curvature = quantile / (2 * spread)
        rowset.programme.multipliers[unsigned(context.count - 1)] = multiplier
    return float(slack)


@routine
def add_penalties(agent: Agent, penalty: float) -> None:
    """Add ADMM's penalty for each plane that is negotiated, as a soft row that the dual moves towards the
    drone.

    A plan's first point is given, and has no row.
    """
    table = agent.table
    for slot in range(agent.drone.slots):
        if busy_with(table, slot) and table.neighbours[slot].engaged and not table.neighbours[slot].lost:
            planes = table.planes[slot]
            duals = table.duals[slot]
            source = agent.params.drone_source + table.indices[slot]
            quantile = agent.params.quantile
            for k in range(len(planes)):
                for end in range(2):
                    if (k or end) and agent.workspace.rowset.shares[k + end]:
                        dual = duals[k, end]
                        plane = plane_in(planes, k, end)
                        needed = agent.drone.radius + dual + SPARE
                        _add_plane(
                            agent.workspace.rowset,
                            k + end,
                            plane,
                            needed,
                            quantile,
                            1 / penalty,
                            penalty * dual,
                            source,
                        )


@routine
def _add_contract(rowset: Rowset, contract: Contract, radius: float, quantile: float, source: int) -> float:
    """Add this drone's half of each plane as a hard row. Returns a lower bound on their slack [m]."""
    context = rowset.context[0]
    last = len(rowset.path) - 1
    planes = contract.planes
    age = int(context.step - contract.number)
    least = np.inf
    wall = plane_in(planes, len(planes) - 1, 1)
    moving = min(moving_steps(planes, age), last)
    for k in range(moving):
        for end in range(2):
            if k or end:
                plane = plane_in(planes, max(k + age, 0), end)
                least = min(least, _add_plane(rowset, k + end, plane, radius, quantile, 0.0, 0.0, source))
    slack = room_at_wall(context, planes, 1.0, radius, quantile) / _travel(wall[0], 1.0)
    if slack > context.screening_radius:
        return float(min(least, slack))
    for step in range(moving + 1, last + 1):
        least = min(least, _add_plane(rowset, step, wall, radius, quantile, 0.0, 0.0, source))
    return least


@inlined
def _within_reach(rowset: Rowset, drone: DroneState, neighbour: NeighbourState) -> bool:
    """Whether the held contract could bind. It cannot if the plans since it was last read have moved by less
    than its slack.
    """
    clear = drone.plan_holds and drone.travelled + rowset.context[0].screening_radius < neighbour.clear_until
    return bool(neighbour.held != NONE and not (clear and neighbour.clear_of == neighbour.held))


@routine
def add_contracts(agent: Agent, with_candidates: bool) -> None:
    """Add hard rows for every contract that the drone must keep: those that it holds, and its own open
    offers.

    ``with_candidates`` adds those that it would like to keep, and counts their rows in ``optional``. For a
    close neighbour with no contract, ADMM's planes are the candidate.
    """
    rowset = agent.workspace.rowset
    drone = agent.drone
    table = agent.table
    context = rowset.context[0]
    radius = drone.radius
    quantile = agent.params.quantile
    context.optional = 0
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        source = agent.params.drone_source + table.indices[slot]
        if table.indices[slot] == NONE:
            continue
        if _within_reach(rowset, drone, neighbour):
            slack = _add_contract(rowset, held_by(table, slot), radius, quantile, source)
            # One that is yet to begin has planes beyond the horizon, which were not read.
            neighbour.clear_of = (
                neighbour.held if drone.plan_holds and neighbour.held <= context.step else NONE
            )
            neighbour.clear_until = drone.travelled + slack
        if neighbour.leads and neighbour.offer != NONE:
            _add_contract(rowset, in_spare_buffer(table, slot, neighbour.offer), radius, quantile, source)
        required = context.count
        if with_candidates and neighbour.candidate != NONE:
            _add_contract(rowset, in_spare_buffer(table, slot, neighbour.candidate), radius, quantile, source)
        elif with_candidates and neighbour.engaged and not (neighbour.common or neighbour.lost):
            draft = Contract(np.int64(neighbour.planes_step), table.planes[slot])
            _add_contract(rowset, draft, radius, quantile, source)
        context.optional += context.count - required


@routine
def _add_box(
    rowset: Rowset,
    params: Parameters,
    center: Triple,
    half: Triple,
    velocity: Triple,
    reach: float,
    deviations: tuple[float, float],
    source: int,
) -> None:
    """Add hard rows that keep ``reach`` from a moving box, whose position and velocity have these
    ``deviations``.
    """
    context = rowset.context[0]
    path = rowset.path
    dt = params.dt
    first, last = context.step * dt, (context.step + len(path) - 1) * dt
    widest = np.sqrt(context.variance + deviations[0] ** 2 + (deviations[1] * last) ** 2)
    for axis in range(3):
        begins, ends = center[axis] + first * velocity[axis], center[axis] + last * velocity[axis]
        gap = max(context.low[axis] - max(begins, ends), min(begins, ends) - context.high[axis]) - half[axis]
        if gap > reach + params.quantile * widest + ROOT_3 * context.screening_radius:
            return
    for k in range(len(path) - 1):
        normal, support = parting_plane(
            path, k, center, half, velocity, first + k * dt, first + (k + 1) * dt, reach
        )
        for step in range(max(k, 1), k + 2):
            time = first + step * dt
            needed = support + dot(normal, plus(center, time, velocity))
            if dot(normal, at(path, step)) - needed - params.quantile * widest <= _travel(
                normal, context.screening_radius
            ):
                extra = deviations[0] ** 2 + (deviations[1] * time) ** 2
                needed += params.quantile * np.sqrt(variance_along(normal, rowset.covariance, step) + extra)
                row = _new_row(rowset, step, normal, -needed, 0.0, source)
                row.quantile = params.quantile
                row.extra_variance = extra


@routine
def add_obstacles(agent: Agent) -> None:
    """Add hard rows for the scenario's obstacles, and for the places where lost neighbours may be."""
    params = agent.params
    drone = agent.drone
    obstacles = agent.workspace.obstacles
    table = agent.table
    for i in range(len(obstacles.radius)):
        center = at(obstacles.center, i)
        half = at(obstacles.half_size, i)
        velocity = at(obstacles.velocity, i)
        reach = obstacles.radius[i] + drone.radius
        deviations = (obstacles.position_std[i], obstacles.velocity_std[i])
        _add_box(
            agent.workspace.rowset,
            params,
            center,
            half,
            velocity,
            reach,
            deviations,
            params.obstacle_source + i,
        )
    for slot in range(drone.slots):
        if (
            busy_with(table, slot)
            and table.neighbours[slot].lost
            and not table.neighbours[slot].inside_keep_out
        ):
            neighbour = table.neighbours[slot]
            source = params.drone_source + table.indices[slot]
            center, half = keep_out_box(
                params, drone, neighbour, tube_in(agent.messages, neighbour.message, COMMITTED)
            )
            reach = neighbour.radius + drone.radius
            deviation = np.sqrt(agent.messages.headers[neighbour.message].variance)
            _add_box(
                agent.workspace.rowset, params, center, half, (0.0, 0.0, 0.0), reach, (deviation, 0.0), source
            )
