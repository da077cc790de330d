"""One drone's problem for one step: ADMM's local solves, and the hard solve that certifies a plan."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Record, Vector
from dcs_ros.kernels import assign, pasted, routine
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.geometry.clearance import ObstacleTable
from dcs_ros.planners.steering.leash import tether
from dcs_ros.planners.steering.mail import WISH, Mail
from dcs_ros.planners.steering.right_of_way import defers
from dcs_ros.planners.steering.roster import oldest_acknowledged
from dcs_ros.planners.steering.rowset import (
    Rowset,
    add_contracts,
    add_leash,
    add_obstacles,
    add_penalties,
    begin_with_limits,
    put_variances,
)
from dcs_ros.planners.steering.tables import Plans, Roster, policy_of, put_path
from dcs_ros.steering.mean_qp import ActiveSet, solve_mean
from dcs_ros.steering.receding import (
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

PENALTY = 5.0  # ρ, in the scaled cost of a Regulator
# A drone that is parked or giving way feels each price this many times more, and so it moves first.
DEFERENCE = 6.0
FIRST_PLAY = 0.5  # of the leash
# What a solve asks for, and with which gains. New gains can ask for margins that are not there. So to certify
# a plan, these are tried in turn from CANDIDATES on. A drone's first plan has only the last.
PENALTIES, CANDIDATES, CONTRACTS, FLOWN_GAINS, TIGHT_GAINS = range(5)


class Problem(NamedTuple):
    """What the drones of a batch have in common, and the room in which each in turn is solved."""

    regulator: Regulator
    limit_bounds: Vector  # of the limits' rows, which are in order of time
    obstacles: ObstacleTable
    rowset: Rowset
    active: ActiveSet
    watched: Indices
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
    steps, drone.posed_for, per_step = step - drone.posed_for, step, len(multipliers) // (len(plans.free) - 1)
    for index in range(len(multipliers) - steps * per_step):
        multipliers[index] = multipliers[index + steps * per_step]
    carry_over(plans.learned, steps)
    best_gains(regulator, plans.learned, policy.feedback, problem.weights)
    spread(regulator, policy, problem.weights[0])
    put_variances(problem.rowset.programme, policy.covariance, plans.limit_variances)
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
            latest = problem.weights[: len(plans.learned)]
            learn(
                problem.regulator,
                problem.rowset.programme,
                problem.active.rows[: sheet.active],
                latest,
                plans.learned,
            )
        if holds or not verdict.strain >= least_strain:
            drone.broken, drone.broken_step, least_strain, drone.hindrance = verdict
            if demand >= FLOWN_GAINS:
                assign(best.trajectory, policy.trajectory)
                assign(best.feedback, policy.feedback)
                assign(best.covariance, policy.covariance)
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
    while True:
        begin_with_limits(
            rowset, problem.limit_bounds, plans.limit_variances, plans.limit_multipliers, policy.covariance
        )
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
            problem.watched,
            policy.trajectory,
        )
        if demand == PENALTIES or sheet.play >= drone.leash or _within_play(rowset, policy.trajectory):
            break
        sheet.play = drone.leash
    active = problem.active.rows[: sheet.active]
    verdict = judge(problem.regulator, programme.rows[: sheet.count], active, policy.trajectory[-1])
    if verdict.broken == UNBROKEN:
        for index in range(len(plans.limit_multipliers)):
            plans.limit_multipliers[index] = programme.rows[index].multiplier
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
    spread(problem.regulator, trial, problem.weights[0])
    put_variances(problem.rowset.programme, trial.covariance, plans.limit_variances)
    return trial


@routine
def put_positions(policy: Policy, positions: int, plans: Plans, which: int) -> None:
    """Make the position part of ``policy`` one of the drone's two tubes."""
    for k in range(len(policy.trajectory)):
        for i in range(3):
            plans.tube_means[which, k, i] = policy.trajectory[k, i] if i < positions else 0.0
            for j in range(3):
                within = max(i, j) < positions
                plans.tube_covariances[which, k, i, j] = policy.covariance[k, i, j] if within else 0.0
