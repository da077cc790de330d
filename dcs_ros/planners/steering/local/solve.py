"""One drone's optimisation problem for one step: how it is posed, and how its mean is solved for given
gains."""

from dcs_ros.arrays import Matrix
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.constraints import (
    add_contracts,
    add_leash,
    add_penalties,
    begin_with_limits,
)
from dcs_ros.planners.steering.local.norms import MAX_CUTS, NEAR_BOUND, add_cuts
from dcs_ros.planners.steering.local.obstacles import add_lost_neighbours, add_obstacles
from dcs_ros.planners.steering.local.rowset import Rowset
from dcs_ros.planners.steering.tables import policy_of, put_path
from dcs_ros.solvers.receding.distribution import PolicyArrays, propagate_covariance
from dcs_ros.solvers.receding.feasibility import UNBROKEN, Feasibility, check_feasibility
from dcs_ros.solvers.receding.gains import best_gains, shift_dual_weights
from dcs_ros.solvers.receding.mean_qp import solve_mean
from dcs_ros.solvers.receding.qp_rows import shift_multipliers
from dcs_ros.solvers.receding.regulator import unconstrained_mean

PENALTY = 5.0  # ρ, in the scaled cost of a Regulator
# A drone that is parked feels each penalty this many times more, and so it moves first.
DEFERENCE = 6.0
# Shares of the leash. A hard solve first screens by a little more than the last plan moved, within these.
LEAST_SCREENING, FIRST_SCREENING = 0.1, 0.5
# Which rows a solve has, besides the limits, the obstacles and ADMM's penalties: no more; the leash and the
# contracts; or those and the candidate contracts too.
PENALTIES_ONLY, WITH_CONTRACTS, WITH_CANDIDATES = range(3)
CONFLICT = 10.0  # A solve gives up once a hard row is pressed this many times its inside aim past its bound.


@routine
def shift_problem(agent: Agent, step: int) -> None:
    """Pose the problem that starts at ``step``: shift the multipliers, and find all that no round changes.

    That is the gains, their covariances, and the mean with no rows.
    """
    drone = agent.drone
    plans = agent.plans
    workspace = agent.workspace
    regulator = workspace.regulator
    policy = policy_of(plans, 1 - drone.flown)
    steps = step - drone.problem_step
    drone.problem_step = step
    shift_multipliers(plans.limit_multipliers, len(plans.unconstrained) - 1, steps)
    drone.weighted_steps = shift_dual_weights(plans.dual_weights, drone.weighted_steps, steps)
    usual = not drone.weighted_steps and drone.variance_scale == 1.0
    if not (usual and drone.has_stationary_gains[1 - drone.flown]):
        best_gains(regulator, plans.dual_weights, drone.weighted_steps, policy.feedback, workspace.weights)
        propagate_covariance(
            regulator, workspace.rowset.programme, policy, drone.variance_scale, workspace.weights
        )
        drone.has_stationary_gains[1 - drone.flown] = usual
    unconstrained_mean(
        regulator,
        plans.start,
        plans.reference,
        plans.motion_forces[: len(plans.reference) if drone.tracking else 0],
        workspace.forces,
        workspace.active.y,
        plans.unconstrained,
    )


@routine
def solve_for_mean(agent: Agent, policy: PolicyArrays, rows: int) -> Feasibility:
    """Find the best mean for the gains of ``policy``, under the ``rows`` of that kind.

    A plan seldom moves far, so only the rows near the flown one are gathered. If a hard solve leaves that
    screening radius, it is repeated with twice the radius, up to the leash.
    """
    drone = agent.drone
    plans = agent.plans
    workspace = agent.workspace
    programme = workspace.rowset.programme
    context = workspace.rowset.context[0]
    context.step = drone.problem_step
    put_path(drone, plans, context.step, workspace.rowset.path)
    radius = FIRST_SCREENING * drone.leash if drone.remembered else ENDLESS
    if rows != PENALTIES_ONLY and drone.remembered:
        radius = min(radius, 1.25 * drone.stride + LEAST_SCREENING * drone.leash)
    while True:
        context.screening_radius = radius
        _gather_rows(agent, policy, rows)
        outcome = _solve_with_cuts(agent, policy, 0 if rows == PENALTIES_ONLY else MAX_CUTS)
        final = rows == PENALTIES_ONLY or outcome.broken != UNBROKEN or radius >= drone.leash
        if final or _within_screening_radius(workspace.rowset, policy.trajectory):
            break
        radius = min(2 * radius, drone.leash)

    if outcome.broken == UNBROKEN:
        assign(plans.limit_multipliers, programme.multipliers[: len(plans.limit_multipliers)])
        if rows != PENALTIES_ONLY:
            outcome = Feasibility(context.first_broken, 0)
    drone.penalised = False
    for index in workspace.active.rows[: context.active]:
        drone.penalised |= (
            agent.params.drone_source <= programme.rows[index].source < agent.params.leash_source
        )
    return outcome


@routine
def solve_rows(agent: Agent, trajectory: Matrix, give: float) -> None:
    """Find the ``trajectory`` that is best for the rows gathered so far."""
    workspace = agent.workspace
    context = workspace.rowset.context[0]
    context.active = solve_mean(
        workspace.regulator.mean,
        agent.plans.unconstrained,
        workspace.rowset.programme,
        context.count,
        workspace.active,
        trajectory,
        give,
    )


@inlined
def _solve_with_cuts(agent: Agent, policy: PolicyArrays, cuts: int) -> Feasibility:
    """Solve, and while the plan breaks a norm, cut it off and solve again, up to this many times."""
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    for _ in range(cuts + 1):
        solve_rows(agent, policy.trajectory, CONFLICT * context.aim_inside)
        outcome = check_feasibility(
            agent.workspace.regulator, rowset.programme, context.count, policy.trajectory[-1]
        )
        if outcome.broken != UNBROKEN or not cuts:
            break
        outcome = Feasibility(add_cuts(agent, policy, policy.trajectory, 0, 1.0), 1)
        if outcome.broken == UNBROKEN:
            break
    return outcome


@inlined
def _gather_rows(agent: Agent, policy: PolicyArrays, rows: int) -> None:
    begin_with_limits(agent, policy)
    add_obstacles(agent, False)
    add_lost_neighbours(agent)
    if agent.drone.remembered:
        flown = agent.plans.trajectories[agent.drone.flown]
        add_cuts(agent, policy, flown, agent.drone.problem_step - agent.drone.plan_step, NEAR_BOUND)
    add_penalties(agent, PENALTY * (DEFERENCE if agent.drone.parked else 1.0))
    if rows != PENALTIES_ONLY:
        add_leash(agent)
        add_contracts(agent, rows == WITH_CANDIDATES)


@routine
def _within_screening_radius(rowset: Rowset, trajectory: Matrix) -> bool:
    context = rowset.context[0]
    furthest = 0.0
    for k in range(1, len(trajectory)):
        for axis in range(context.positions):
            furthest = max(furthest, abs(trajectory[k, axis] - rowset.path[k, axis]))
    return bool(furthest <= context.screening_radius)
