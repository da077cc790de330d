"""The hard solve that ends a step's rounds. Safety rests on it alone, and not on ADMM having converged."""

import numpy as np

from dcs_ros.geometry.planes import index_of
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.constraints import is_on_certified_plan
from dcs_ros.planners.steering.local.leash import find_leash_bounds
from dcs_ros.planners.steering.local.obstacles import add_obstacles
from dcs_ros.planners.steering.local.recovery import recover
from dcs_ros.planners.steering.local.solve import WITH_CANDIDATES, WITH_CONTRACTS, solve_for_mean
from dcs_ros.planners.steering.messages.pool import COMMITTED
from dcs_ros.planners.steering.neighbours.table import oldest_acknowledged
from dcs_ros.planners.steering.state import CERTIFIED, KEPT, RECOVERING
from dcs_ros.planners.steering.tables import own_tube, policy_of
from dcs_ros.solvers.receding.distribution import PolicyArrays, propagate_covariance
from dcs_ros.solvers.receding.feasibility import NOT_AT_REST, UNBROKEN, Feasibility, strongest_source
from dcs_ros.solvers.receding.gains import update_dual_weights
from dcs_ros.solvers.receding.qp_rows import excess_of

# The attempts, in order. New gains can ask for margins that are not there, so the last two take other gains.
CANDIDATES, CONTRACTS, FLOWN_GAINS, TIGHT_GAINS = range(4)


@routine
def certify(agent: Agent, first: int) -> None:
    """Find the best plan that keeps the limits, the obstacles, the leash and every contract as hard rows.

        x ← argmin J(x) + ADMM's penalties,    subject to room ≥ 0 [m] at every plane, from now on for ever

    Each attempt from ``first`` on is made until one holds. If none does, the drone keeps its flown plan,
    which was certified for ever too. Only one that has no such plan has to recover.
    """
    drone = agent.drone
    context = agent.workspace.rowset.context[0]
    best = policy_of(agent.plans, 1 - drone.flown)
    acknowledged = oldest_acknowledged(drone, agent.table)
    find_leash_bounds(
        drone, agent.plans.envelopes, acknowledged, drone.problem_step, agent.workspace.leash_bounds
    )
    for attempt in range(first, TIGHT_GAINS + 1):
        if attempt == CONTRACTS and first == CANDIDATES and not context.optional:
            continue
        if attempt >= FLOWN_GAINS:
            _use_other_gains(agent, best, attempt)
        outcome = solve_for_mean(agent, best, WITH_CANDIDATES if attempt == CANDIDATES else WITH_CONTRACTS)
        conflicting = outcome.broken != UNBROKEN
        if not conflicting:
            outcome = _check_hold(agent, best)
        drone.broken, drone.broken_step = outcome
        holds = outcome.broken == UNBROKEN
        drone.candidates_kept = holds and attempt == CANDIDATES
        if attempt < FLOWN_GAINS and (holds or attempt == CONTRACTS or not context.optional):
            _steer_gains(agent, best, conflicting)
        if holds:
            drone.outcome = CERTIFIED
            return
    if is_on_certified_plan(drone) and _clears_changed_obstacles(agent):
        drone.outcome = KEPT
    else:
        recover(agent, best)
        drone.outcome = RECOVERING


@inlined
def _check_hold(agent: Agent, policy: PolicyArrays) -> Feasibility:
    """Whether the limits on the inputs leave room for the feedback that holds the plan's last point."""
    T = len(policy.trajectory) - 1
    programme = agent.workspace.rowset.programme
    for run in range(programme.runs):
        row = programme.rows[run * T]
        if row.step == 0 and not policy.hold_margins[run] <= agent.workspace.limit_bounds[run * T]:
            return Feasibility(run, T)
    return Feasibility(UNBROKEN if policy.hold_variances[0] < np.inf else NOT_AT_REST, T)


@inlined
def _clears_changed_obstacles(agent: Agent) -> bool:
    """Whether the flown plan keeps clear of what it was not made for: the moving obstacles over the new
    horizon, and those sensed since. A sensed one that is in its way is named as the broken constraint.
    """
    rowset = agent.workspace.rowset
    context = rowset.context[0]
    flown = own_tube(agent.drone, agent.plans, COMMITTED)
    for k in range(len(rowset.path)):
        assign(rowset.covariance[k], flown.covariance[index_of(flown, context.step + k)])
    first = context.count = len(agent.workspace.limit_bounds)
    context.first_broken = UNBROKEN
    context.screening_radius = 0.0
    add_obstacles(agent, True)
    broken = context.first_broken
    step = 0
    for index in range(first, context.count):
        row = rowset.programme.rows[index]
        sooner = broken == UNBROKEN or row.step < step
        if sooner and not excess_of(rowset.programme, index, rowset.path) <= context.aim_inside:
            broken = row.source
            step = row.step
    if broken >= agent.params.sensed_source:
        agent.drone.broken, agent.drone.broken_step = broken, step
    return bool(broken == UNBROKEN)


@inlined
def _steer_gains(agent: Agent, policy: PolicyArrays, conflicting: bool) -> None:
    """Note what holds the drone back, and let the multipliers of the latest solve shape the next step's
    gains.
    """
    workspace = agent.workspace
    drone = agent.drone
    programme = workspace.rowset.programme
    active = workspace.active.rows[: workspace.rowset.context[0].active]
    drone.binding_source = strongest_source(programme, active)
    if agent.params.steered:
        drone.weighted_steps = update_dual_weights(
            workspace.regulator,
            programme,
            active,
            conflicting,
            policy.covariance,
            workspace.weights,
            agent.plans.dual_weights,
            drone.weighted_steps,
        )


@inlined
def _use_other_gains(agent: Agent, policy: PolicyArrays, attempt: int) -> None:
    """Give ``policy`` the gains of the flown plan, or the stiffest."""
    drone = agent.drone
    workspace = agent.workspace
    flown = agent.plans.feedback[drone.flown]
    age = drone.problem_step - drone.plan_step
    for k in range(len(flown)):
        gain = (
            workspace.regulator.tight_gain if attempt == TIGHT_GAINS else flown[min(k + age, len(flown) - 1)]
        )
        assign(policy.feedback[k], gain)
    propagate_covariance(
        workspace.regulator, workspace.rowset.programme, policy, drone.variance_scale, workspace.weights
    )
    drone.has_stationary_gains[1 - drone.flown] = False
