"""The rows of one drone's problem for its limits, its leash, and its halves of the planes.

A row is screened out if no plan could reach it that stays within the screening radius of the flown one. A
row's slack is how far, on each axis, the flown plan could move before it broke that row.
"""

import numpy as np

from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure, room_at_wall
from dcs_ros.geometry.planes import index_of, margin, moving_steps, plane_at, plane_in
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import Triple, at, dot, variance_along
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import unsigned
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.rowset import Rowset, add_row, axis_vector, travel
from dcs_ros.planners.steering.messages.pool import COMMITTED
from dcs_ros.planners.steering.neighbours.admm import SPARE
from dcs_ros.planners.steering.state import DroneState, NeighbourState
from dcs_ros.planners.steering.tables import Contract, busy_with, held_by, in_spare_buffer, own_tube
from dcs_ros.solvers.receding.distribution import PolicyArrays
from dcs_ros.solvers.receding.feasibility import UNBROKEN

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
        programme.bounds[index] = bounds[index] - policy.margins[index] - context.aim_inside
    assign(programme.multipliers[: len(bounds)], agent.plans.limit_multipliers)
    assign(rowset.covariance, policy.position_covariance)
    context.count = len(bounds)
    context.first_broken = UNBROKEN
    measure(Tube(context.step, rowset.path, rowset.covariance), context)
    context.policy_variance = context.variance
    if not context.variance <= drone.variance_bound:
        drone.variance_bound = HEADROOM * context.variance
        for slot in range(drone.slots):
            agent.table.neighbours[slot].clear_of = NONE
    context.variance = drone.variance_bound
    context.widest = drone.variance_bound * context.stretch**2


@routine
def first_point_keeps(
    agent: Agent, normal: Triple, offset: float, quantile: float, extra: float, curvature: float
) -> bool:
    """Whether normal · p − quantile √(σ² + extra) − curvature σ² ≥ offset at the plan's first point.

    That point follows from the command already given, so no solve can move it. It is covered if the
    distribution of either the new plan or the certified flown one keeps the plane there.
    """
    rowset = agent.workspace.rowset
    start = agent.plans.start
    position = start[0], start[1], start[2] if agent.params.positions == 3 else 0.0
    variance = variance_along(normal, rowset.covariance, 0)
    if dot(normal, position) - quantile * np.sqrt(variance + extra) - curvature * variance >= offset:
        return True
    flown = own_tube(agent.drone, agent.plans, COMMITTED)
    k = index_of(flown, rowset.context[0].step)
    variance = variance_along(normal, flown.covariance, k)
    room = (
        dot(normal, at(flown.mean, k)) - quantile * np.sqrt(variance + extra) - curvature * variance - offset
    )
    return bool(is_on_certified_plan(agent.drone) and room >= 0.0)


@inlined
def is_on_certified_plan(drone: DroneState) -> bool:
    return drone.plan_holds and not drone.off_model


@routine
def add_leash(agent: Agent) -> None:
    """Add a hard row for each side of the leash that a plan could reach."""
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    for k in range(1, len(agent.workspace.leash_bounds)):
        for axis in range(context.positions):
            for side in range(2):
                bound = agent.workspace.leash_bounds[k, 3 * side + axis]
                sign = 2.0 * side - 1
                if bound + sign * rowset.path[k, axis] <= context.screening_radius * (1 + 1e-9):
                    add_row(rowset, k, 0, axis_vector(axis, sign), bound, 0.0, agent.params.leash_source)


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
    normal, offset, spread = plane
    room = dot(normal, at(rowset.path, step)) - offset - needed - margin(context.widest, spread, quantile)
    slack = room / travel(normal, 1.0)
    if not slack > context.screening_radius:
        bound = -offset - needed - margin(variance_along(normal, rowset.covariance, step), spread, quantile)
        add_row(rowset, step, 0, normal, bound, compliance, source).curvature = quantile / (2 * spread)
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
        neighbour = table.neighbours[slot]
        current = neighbour.planes_step == agent.drone.problem_step
        if busy_with(table, slot) and neighbour.engaged and current and not neighbour.lost:
            planes = table.planes[slot]
            duals = table.duals[slot]
            source = agent.params.drone_source + table.indices[slot]
            quantile = agent.params.pair_quantile
            for k in range(len(planes)):
                for end in range(2):
                    if (k or end) and agent.workspace.rowset.shares[k + end]:
                        dual = duals[k, end]
                        plane = plane_in(planes, k, end)
                        needed = agent.drone.radius + dual + SPARE * agent.params.scale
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
def _add_contract(agent: Agent, contract: Contract, source: int) -> float:
    """Add this drone's half of each plane as a hard row. Returns a lower bound on their slack [m]."""
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    radius = agent.drone.radius
    quantile = agent.params.pair_quantile
    last = len(rowset.path) - 1
    planes = contract.planes
    age = int(context.step - contract.number)
    normal, offset, spread = plane_at(planes, age, 0)
    if not first_point_keeps(
        agent, normal, offset + radius + quantile * spread / 4, 0.0, 0.0, quantile / (2 * spread)
    ):
        context.first_broken = source
    least = np.inf
    wall = plane_in(planes, len(planes) - 1, 1)
    moving = min(moving_steps(planes, age), last)
    for k in range(moving):
        for end in range(2):
            if k or end:
                plane = plane_in(planes, k + age, end)
                least = min(least, _add_plane(rowset, k + end, plane, radius, quantile, 0.0, 0.0, source))
    slack = room_at_wall(context, planes, 1.0, radius, quantile) / travel(wall[0], 1.0)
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
    clear = (
        is_on_certified_plan(drone)
        and drone.travelled + rowset.context[0].screening_radius < neighbour.clear_until
    )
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
    context.optional = 0
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        source = agent.params.drone_source + table.indices[slot]
        if table.indices[slot] == NONE:
            continue
        if _within_reach(rowset, drone, neighbour):
            slack = _add_contract(agent, held_by(table, slot), source)
            neighbour.clear_of = neighbour.held if drone.plan_holds else NONE
            neighbour.clear_until = drone.travelled + slack
        if neighbour.leads and neighbour.offer != NONE:
            _add_contract(agent, in_spare_buffer(table, slot, neighbour.offer), source)
        required = context.count
        broken = context.first_broken
        if with_candidates and neighbour.candidate != NONE:
            _add_contract(agent, in_spare_buffer(table, slot, neighbour.candidate), source)
        elif (
            with_candidates
            and neighbour.engaged
            and not (neighbour.common or neighbour.lost or neighbour.from_afar)
        ):
            draft = Contract(np.int64(neighbour.planes_step), table.planes[slot])
            _add_contract(agent, draft, source)
        context.optional += context.count - required + (context.first_broken != broken)
