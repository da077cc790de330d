"""One drone's problem for one step: ADMM's local solves, and the hard solve that certifies a plan."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.clearance import ObstacleTable
from dcs_ros.jit.decorators import assign, pasted, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.steering.local.constraints import (
    Rowset,
    add_contracts,
    add_leash,
    add_obstacles,
    add_penalties,
    begin_with_limits,
)
from dcs_ros.planners.steering.local.leash import find_leash_bounds
from dcs_ros.planners.steering.messages.pool import ITERATE, MessageTable
from dcs_ros.planners.steering.neighbours.table import oldest_acknowledged
from dcs_ros.planners.steering.progress.right_of_way import defers
from dcs_ros.planners.steering.state import DroneState, Parameters
from dcs_ros.planners.steering.tables import NeighbourTable, Plans, policy_of, put_path
from dcs_ros.solvers.receding.gains import (
    UNBROKEN,
    Feasibility,
    PolicyArrays,
    Regulator,
    best_gains,
    check_feasibility,
    propagate_covariance,
    shift_dual_weights,
    unconstrained_mean,
    update_dual_weights,
)
from dcs_ros.solvers.receding.mean_qp import ActiveSet, solve_mean
from dcs_ros.solvers.receding.qp_rows import shift_multipliers

PENALTY = 5.0  # ρ, in the scaled cost of a Regulator
# A drone that is parked or giving way feels each price this many times more, and so it moves first.
DEFERENCE = 6.0
# Shares of the leash. A hard solve first allows a little more play than the last plan took, within these.
LEAST_SCREENING, FIRST_SCREENING = 0.1, 0.5
# What a solve asks for, and with which gains. New gains can ask for margins that are not there. So to certify
# a plan, these are tried in turn from CANDIDATES on. A drone's first plan has only the last.
PENALTIES, CANDIDATES, CONTRACTS, FLOWN_GAINS, TIGHT_GAINS = range(5)


class Workspace(NamedTuple):
    """What the drones of a batch have in common, and the room in which each in turn is solved."""

    regulator: Regulator
    limit_bounds: Vector  # of the limits' rows, which are in runs
    obstacles: ObstacleTable
    rowset: Rowset
    active: ActiveSet
    trial: PolicyArrays
    weights: Array  # a matrix on (x, u) for each step, and at least three
    leash_bounds: Matrix
    normals: Matrix


@pasted
def shift_problem(workspace: Workspace, drone: DroneState, plans: Plans, step: int) -> None:
    """Move on to the plan that starts at ``step``, warm-started, and fix all that no round changes."""
    regulator = workspace.regulator
    policy = policy_of(plans, 1 - drone.flown)
    multipliers = plans.limit_multipliers
    steps = step - drone.problem_step
    drone.problem_step = step
    T = len(plans.unconstrained) - 1
    shift_multipliers(multipliers, T, steps)
    drone.weighted_steps = shift_dual_weights(plans.dual_weights, drone.weighted_steps, steps)
    if drone.weighted_steps or not drone.has_stationary_gains[1 - drone.flown]:
        best_gains(regulator, plans.dual_weights, drone.weighted_steps, policy.feedback, workspace.weights)
        propagate_covariance(regulator, workspace.rowset.programme, policy, workspace.weights[0])
        drone.has_stationary_gains[1 - drone.flown] = not drone.weighted_steps
    unconstrained_mean(
        regulator,
        plans.start,
        plans.reference,
        workspace.trial.trajectory,
        workspace.active.y,
        plans.unconstrained,
    )


@pasted
def solve(
    workspace: Workspace,
    params: Parameters,
    drone: DroneState,
    plans: Plans,
    table: NeighbourTable,
    messages: MessageTable,
    first: int,
) -> None:
    """Solve for the policy that is not flown. From PENALTIES, that is ADMM's step 1 and gives the wish.

    Otherwise it is the best plan that keeps the contracts, or else the least violating.
    """
    best = policy_of(plans, 1 - drone.flown)
    least_violation = np.inf
    context = workspace.rowset.context[0]
    context.step = drone.problem_step
    prefetch(best.margins)
    prefetch(plans.limit_multipliers)
    prefetch(plans.unconstrained)
    prefetch(best.position_covariance)
    put_path(drone, plans, context.step, workspace.rowset.path)
    if first != PENALTIES:
        find_leash_bounds(
            drone, plans.envelopes, oldest_acknowledged(drone, table), context.step, workspace.leash_bounds
        )
    for solve_kind in range(first, TIGHT_GAINS + 1):
        if solve_kind == CONTRACTS and not context.optional:
            continue
        policy = best if solve_kind < FLOWN_GAINS else _fallback(workspace, drone, plans, solve_kind)
        outcome = _attempt(workspace, params, drone, plans, table, messages, solve_kind, policy)
        holds = outcome.broken == UNBROKEN
        if solve_kind == PENALTIES:
            put_positions(policy, context.positions, plans, ITERATE)
            return
        if solve_kind == CANDIDATES:
            drone.candidates_kept = holds
            if context.optional and not holds:
                continue
        if solve_kind < FLOWN_GAINS:
            drone.weighted_steps = update_dual_weights(
                workspace.regulator,
                workspace.rowset.programme,
                workspace.active.rows[: context.active],
                policy.covariance,
                workspace.weights,
                plans.dual_weights,
                drone.weighted_steps,
            )
        if holds or not outcome.violation >= least_violation:
            drone.broken, drone.broken_step, least_violation, drone.binding_source = outcome
            if solve_kind >= FLOWN_GAINS:
                assign(best.trajectory, policy.trajectory)
                assign(best.feedback, policy.feedback)
                assign(best.covariance, policy.covariance)
                assign(best.position_covariance, policy.position_covariance)
                assign(best.margins, policy.margins)
                drone.has_stationary_gains[1 - drone.flown] = False
        if holds:
            return


@pasted
def _attempt(
    workspace: Workspace,
    params: Parameters,
    drone: DroneState,
    plans: Plans,
    table: NeighbourTable,
    messages: MessageTable,
    solve_kind: int,
    policy: PolicyArrays,
) -> Feasibility:
    """Find the mean for the policy's gains. A plan seldom moves far, so near rows are tried first."""
    rowset = workspace.rowset
    programme = workspace.rowset.programme
    context = workspace.rowset.context[0]
    context.screening_radius = FIRST_SCREENING * drone.leash if drone.remembered else ENDLESS
    if solve_kind != PENALTIES and drone.remembered:
        context.screening_radius = min(
            context.screening_radius, 1.25 * drone.stride + LEAST_SCREENING * drone.leash
        )
    while True:
        begin_with_limits(rowset, drone, table, workspace.limit_bounds, plans.limit_multipliers, policy)
        add_obstacles(rowset, params, drone, workspace.obstacles, table, messages)
        add_penalties(rowset, params, drone, table, PENALTY * (DEFERENCE if defers(drone) else 1.0))
        if solve_kind != PENALTIES:
            add_leash(rowset, workspace.leash_bounds, params.leash_source)
            add_contracts(rowset, params, drone, table, solve_kind == CANDIDATES)
        context.active = solve_mean(
            workspace.regulator.mean,
            plans.unconstrained,
            programme,
            context.count,
            workspace.active,
            policy.trajectory,
        )
        if (
            solve_kind == PENALTIES
            or context.screening_radius >= drone.leash
            or _within_screening_radius(rowset, policy.trajectory)
        ):
            break
        context.screening_radius = min(2 * context.screening_radius, drone.leash)
    active = workspace.active.rows[: context.active]
    outcome = check_feasibility(workspace.regulator, programme, context.count, active, policy.trajectory[-1])
    if outcome.broken == UNBROKEN:
        assign(plans.limit_multipliers, programme.multipliers[: len(plans.limit_multipliers)])
    drone.penalised = False
    for index in active:
        drone.penalised |= params.drone_source <= programme.rows[index].source < params.leash_source
    return outcome


@routine
def _within_screening_radius(rowset: Rowset, trajectory: Matrix) -> bool:
    context = rowset.context[0]
    furthest = 0.0
    for k in range(1, len(trajectory)):
        for axis in range(context.positions):
            furthest = max(furthest, abs(trajectory[k, axis] - rowset.path[k, axis]))
    return bool(furthest <= context.screening_radius)


@routine
def _fallback(workspace: Workspace, drone: DroneState, plans: Plans, solve_kind: int) -> PolicyArrays:
    trial = workspace.trial
    flown = plans.feedback[drone.flown]
    age = drone.problem_step - drone.plan_step
    for k in range(len(flown)):
        tight = solve_kind == TIGHT_GAINS
        assign(
            trial.feedback[k],
            workspace.regulator.tight_gain if tight else flown[min(k + age, len(flown) - 1)],
        )
    propagate_covariance(workspace.regulator, workspace.rowset.programme, trial, workspace.weights[0])
    return trial


@routine
def put_positions(policy: PolicyArrays, positions: int, plans: Plans, which: int) -> None:
    """Make the position part of ``policy`` one of the drone's two tubes."""
    for k in range(len(policy.trajectory)):
        for i in range(3):
            plans.tube_means[which, k, i] = policy.trajectory[k, i] if i < positions else 0.0
    assign(plans.tube_covariances[which], policy.position_covariance)
