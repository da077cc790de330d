"""One drone's problem for one step: ADMM's local solves, and the hard solve that certifies a plan."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Record, Vector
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
from dcs_ros.planners.steering.local.leash import tether
from dcs_ros.planners.steering.messages.pool import WISH, Mail
from dcs_ros.planners.steering.neighbours.table import oldest_acknowledged
from dcs_ros.planners.steering.progress.right_of_way import defers
from dcs_ros.planners.steering.state import Plans, Roster, policy_of, put_path
from dcs_ros.solvers.receding.gains import (
    UNBROKEN,
    Policy,
    Regulator,
    Verdict,
    aim,
    best_gains,
    carry_over,
    judge,
    learn,
    spread,
)
from dcs_ros.solvers.receding.mean_qp import ActiveSet, solve_mean
from dcs_ros.solvers.receding.qp_rows import shift_multipliers

PENALTY = 5.0  # ρ, in the scaled cost of a Regulator
# A drone that is parked or giving way feels each price this many times more, and so it moves first.
DEFERENCE = 6.0
# Shares of the leash. A hard solve first allows a little more play than the last plan took, within these.
LEAST_PLAY, FIRST_PLAY = 0.1, 0.5
# What a solve asks for, and with which gains. New gains can ask for margins that are not there. So to certify
# a plan, these are tried in turn from CANDIDATES on. A drone's first plan has only the last.
PENALTIES, CANDIDATES, CONTRACTS, FLOWN_GAINS, TIGHT_GAINS = range(5)


class Problem(NamedTuple):
    """What the drones of a batch have in common, and the room in which each in turn is solved."""

    regulator: Regulator
    limit_bounds: Vector  # of the limits' rows, which are in runs
    obstacles: ObstacleTable
    rowset: Rowset
    active: ActiveSet
    trial: Policy
    weights: Array  # a matrix on (x, u) for each step, and at least three
    leash_bounds: Matrix
    normals: Matrix


@pasted
def pose(problem: Problem, drone: Record, plans: Plans, step: int) -> None:
    """Move on to the plan that starts at ``step``, warm-started, and fix all that no round changes."""
    regulator, policy, multipliers = (
        problem.regulator,
        policy_of(plans, 1 - drone.flown),
        plans.limit_multipliers,
    )
    steps, drone.posed_for, T = step - drone.posed_for, step, len(plans.free) - 1
    shift_multipliers(multipliers, T, steps)
    drone.taught = carry_over(plans.learned, drone.taught, steps)
    if drone.taught or not drone.untaught[1 - drone.flown]:
        best_gains(regulator, plans.learned, drone.taught, policy.feedback, problem.weights)
        spread(regulator, problem.rowset.programme, policy, problem.weights[0])
        drone.untaught[1 - drone.flown] = not drone.taught
    aim(regulator, plans.start, plans.reference, problem.trial.trajectory, problem.active.y, plans.free)


@pasted
def solve(
    problem: Problem, rules: Record, drone: Record, plans: Plans, roster: Roster, mail: Mail, first: int
) -> None:
    """Solve for the policy that is not flown. From PENALTIES, that is ADMM's step 1 and gives the wish.

    Otherwise it is the best plan that keeps the contracts, or else the least violating.
    """
    best, least_strain, sheet = policy_of(plans, 1 - drone.flown), np.inf, problem.rowset.sheet[0]
    sheet.step = drone.posed_for
    prefetch(best.margins)
    prefetch(plans.limit_multipliers)
    prefetch(plans.free)
    prefetch(best.in_space)
    put_path(drone, plans, sheet.step, problem.rowset.path)
    if first != PENALTIES:
        tether(drone, plans.envelopes, oldest_acknowledged(drone, roster), sheet.step, problem.leash_bounds)
    for demand in range(first, TIGHT_GAINS + 1):
        if demand == CONTRACTS and not sheet.optional:
            continue
        policy = best if demand < FLOWN_GAINS else _fallback(problem, drone, plans, demand)
        verdict = _attempt(problem, rules, drone, plans, roster, mail, demand, policy)
        holds = verdict.broken == UNBROKEN
        if demand == PENALTIES:
            put_positions(policy, sheet.positions, plans, WISH)
            return
        if demand == CANDIDATES:
            drone.candidates_kept = holds
            if sheet.optional and not holds:
                continue
        if demand < FLOWN_GAINS:
            drone.taught = learn(
                problem.regulator,
                problem.rowset.programme,
                problem.active.rows[: sheet.active],
                policy.covariance,
                problem.weights,
                plans.learned,
                drone.taught,
            )
        if holds or not verdict.strain >= least_strain:
            drone.broken, drone.broken_step, least_strain, drone.hindrance = verdict
            if demand >= FLOWN_GAINS:
                assign(best.trajectory, policy.trajectory)
                assign(best.feedback, policy.feedback)
                assign(best.covariance, policy.covariance)
                assign(best.in_space, policy.in_space)
                assign(best.margins, policy.margins)
                drone.untaught[1 - drone.flown] = False
        if holds:
            return


@pasted
def _attempt(
    problem: Problem,
    rules: Record,
    drone: Record,
    plans: Plans,
    roster: Roster,
    mail: Mail,
    demand: int,
    policy: Policy,
) -> Verdict:
    """Find the mean for the policy's gains. A plan seldom moves far, so near rows are tried first."""
    rowset, programme, sheet = problem.rowset, problem.rowset.programme, problem.rowset.sheet[0]
    sheet.play = FIRST_PLAY * drone.leash if drone.remembered else ENDLESS
    if demand != PENALTIES and drone.remembered:
        sheet.play = min(sheet.play, 1.25 * drone.stride + LEAST_PLAY * drone.leash)
    while True:
        begin_with_limits(rowset, drone, roster, problem.limit_bounds, plans.limit_multipliers, policy)
        add_obstacles(rowset, rules, drone, problem.obstacles, roster, mail)
        add_penalties(rowset, rules, drone, roster, PENALTY * (DEFERENCE if defers(drone) else 1.0))
        if demand != PENALTIES:
            add_leash(rowset, problem.leash_bounds, rules.leash_source)
            add_contracts(rowset, rules, drone, roster, demand == CANDIDATES)
        sheet.active = solve_mean(
            problem.regulator.mean,
            plans.free,
            programme,
            sheet.count,
            problem.active,
            policy.trajectory,
        )
        if demand == PENALTIES or sheet.play >= drone.leash or _within_play(rowset, policy.trajectory):
            break
        sheet.play = min(2 * sheet.play, drone.leash)
    active = problem.active.rows[: sheet.active]
    verdict = judge(problem.regulator, programme, sheet.count, active, policy.trajectory[-1])
    if verdict.broken == UNBROKEN:
        assign(plans.limit_multipliers, programme.multipliers[: len(plans.limit_multipliers)])
    drone.pressed = False
    for index in active:
        drone.pressed |= rules.drone_source <= programme.rows[index].source < rules.leash_source
    return verdict


@routine
def _within_play(rowset: Rowset, trajectory: Matrix) -> bool:
    sheet, furthest = rowset.sheet[0], 0.0
    for k in range(1, len(trajectory)):
        for axis in range(sheet.positions):
            furthest = max(furthest, abs(trajectory[k, axis] - rowset.path[k, axis]))
    return bool(furthest <= sheet.play)


@routine
def _fallback(problem: Problem, drone: Record, plans: Plans, demand: int) -> Policy:
    trial, flown, age = problem.trial, plans.feedback[drone.flown], drone.posed_for - drone.plan_step
    for k in range(len(flown)):
        tight = demand == TIGHT_GAINS
        assign(
            trial.feedback[k], problem.regulator.tight_gain if tight else flown[min(k + age, len(flown) - 1)]
        )
    spread(problem.regulator, problem.rowset.programme, trial, problem.weights[0])
    return trial


@routine
def put_positions(policy: Policy, positions: int, plans: Plans, which: int) -> None:
    """Make the position part of ``policy`` one of the drone's two tubes."""
    for k in range(len(policy.trajectory)):
        for i in range(3):
            plans.tube_means[which, k, i] = policy.trajectory[k, i] if i < positions else 0.0
    assign(plans.tube_covariances[which], policy.in_space)
