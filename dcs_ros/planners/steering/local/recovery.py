"""What a drone flies when the model has not held, and no plan keeps every constraint.

It first finds how it would brake. Each hard row is then relaxed to what braking achieves, so the rows cannot
conflict, and none can be given up for another. Under those, soft rows pull it back inside the true bounds.
"""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.planes import closest_point, index_of, relative
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, dot, norm, times, unit
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import inner
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.constraints import add_contracts, add_leash, begin_with_limits
from dcs_ros.planners.steering.local.obstacles import add_lost_neighbours, add_obstacles
from dcs_ros.planners.steering.local.rowset import Rowset, add_row, axis_vector, travel
from dcs_ros.planners.steering.local.solve import solve_rows
from dcs_ros.planners.steering.messages.pool import plan_in
from dcs_ros.planners.steering.tables import present
from dcs_ros.solvers.receding.distribution import PolicyArrays
from dcs_ros.solvers.receding.qp_rows import put_excess
from dcs_ros.solvers.receding.regulator import unconstrained_mean

# Soft rows against the velocity, and against what a row was relaxed by. The root of their ratio, 0.2 s, is
# the time constant with which the drone moves back.
BRAKING_COMPLIANCE = 0.05
RETURN_COMPLIANCE = 0.002


@routine
def recover(agent: Agent, policy: PolicyArrays) -> None:
    """Give ``policy`` a mean that, at every row, keeps the bound or else is no worse than braking."""
    drone = agent.drone
    plans = agent.plans
    workspace = agent.workspace
    rowset = workspace.rowset
    context = rowset.context[0]
    drone.plan_holds = False
    for axis in range(context.positions):
        plans.reference[:, axis] = plans.start[axis]
    agent.drone.tracking = False
    unconstrained_mean(
        workspace.regulator,
        plans.start,
        plans.reference,
        plans.motion_forces[:0],
        workspace.forces,
        workspace.active.y,
        plans.unconstrained,
    )
    _begin_braking(agent, policy, False)
    solve_rows(agent, policy.trajectory, np.inf)

    context.screening_radius = drone.leash
    for k in range(len(rowset.path)):
        for axis in range(context.positions):
            position = rowset.path[k, axis] = policy.trajectory[k, axis]
            bounds = workspace.leash_bounds[k]
            bounds[axis] = min(bounds[axis], position + drone.leash)
            bounds[3 + axis] = min(bounds[3 + axis], drone.leash - position)
    _begin_braking(agent, policy, True)
    add_obstacles(agent, False)
    add_lost_neighbours(agent)
    add_leash(agent)
    add_contracts(agent, False)
    _add_neighbours(agent)
    _relax(rowset, policy.trajectory)
    solve_rows(agent, policy.trajectory, np.inf)


@routine
def _begin_braking(agent: Agent, policy: PolicyArrays, with_state_limits: bool) -> None:
    """Start the rows with the limits, and with soft ones against any velocity.

    The mean may use all of the input. Limits on the position and the velocity are left out, unless asked for.
    """
    rowset = agent.workspace.rowset
    programme = rowset.programme
    axes = agent.params.positions
    begin_with_limits(agent, policy)
    for index in range(len(agent.workspace.limit_bounds)):
        programme.multipliers[index] = 0.0
        if inner(programme.directions[index], programme.directions[index], 2 * axes) == 0.0:
            programme.bounds[index] = agent.workspace.limit_bounds[index]
        elif not with_state_limits:
            programme.bounds[index] = np.inf
    for k in range(1, len(rowset.path)):
        for side in range(2 * axes if rowset.shares[k] else 0):
            normal = axis_vector(side // 2, 2.0 * (side % 2) - 1)
            add_row(rowset, k, axes, normal, 0.0, BRAKING_COMPLIANCE, agent.params.speed_source)


@inlined
def _add_neighbours(agent: Agent) -> None:
    """Add hard rows that keep the drone from each neighbour's flown plan.

    A drone that is past a contract's plane could slide along that plane, towards the neighbour itself.
    """
    rowset = agent.workspace.rowset
    own = Tube(rowset.context[0].step, rowset.path, rowset.covariance)
    scale = 1.0, 1.0, agent.params.height_scale
    for slot in range(agent.drone.slots):
        if not present(agent.table, slot):
            continue
        neighbour = agent.table.neighbours[slot]
        theirs = plan_in(agent.messages, neighbour.message)
        distance = agent.drone.radius + neighbour.radius
        source = agent.params.drone_source + agent.table.indices[slot]
        for k in range(len(rowset.path) - 1):
            gap = closest_point(
                relative(own, theirs, own.step + k, scale), relative(own, theirs, own.step + k + 1, scale)
            )
            normal = times(unit(gap), scale)
            if norm(gap) < distance + travel(normal, agent.drone.leash):
                for step in range(max(k, 1), k + 2):
                    offset = dot(normal, at(theirs.mean, index_of(theirs, own.step + step))) + distance
                    add_row(rowset, step, 0, normal, -offset, 0.0, source)


@inlined
def _relax(rowset: Rowset, braking: Matrix) -> None:
    """Relax each hard row that ``braking`` breaks until it keeps it. One on the position gets a soft twin."""
    programme = rowset.programme
    context = rowset.context[0]
    count = context.count
    put_excess(programme, count, braking)
    for index in range(count):
        row = programme.rows[index]
        if row.hard and programme.excess[index] > 0.0:
            if row.first < context.positions and rowset.shares[row.step]:
                direction = programme.directions[index]
                normal = -direction[0], -direction[1], -direction[2]
                add_row(rowset, row.step, 0, normal, programme.bounds[index], RETURN_COMPLIANCE, row.source)
            programme.bounds[index] += programme.excess[index]
