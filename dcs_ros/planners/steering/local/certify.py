"""The hard solve that ends a step's rounds. Safety rests on it alone, and not on ADMM having converged."""

import numpy as np

from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.leash import find_leash_bounds
from dcs_ros.planners.steering.local.solve import WITH_CANDIDATES, WITH_CONTRACTS, solve_for_mean
from dcs_ros.planners.steering.neighbours.table import oldest_acknowledged
from dcs_ros.planners.steering.tables import policy_of
from dcs_ros.solvers.receding.gains import (
    UNBROKEN,
    PolicyArrays,
    copy_policy,
    propagate_covariance,
    update_dual_weights,
)

# The attempts, in order. New gains can ask for margins that are not there, so the last two take other gains.
CANDIDATES, CONTRACTS, FLOWN_GAINS, TIGHT_GAINS = range(4)


@routine
def certify(agent: Agent, first: int) -> None:
    """Find the best plan that keeps the limits, the obstacles, the leash and every contract as hard rows.

    Each attempt from ``first`` on is made until one holds. If none does, the least violating is left.
    """
    drone = agent.drone
    context = agent.workspace.rowset.context[0]
    best = policy_of(agent.plans, 1 - drone.flown)
    least_violation = np.inf
    acknowledged = oldest_acknowledged(drone, agent.table)
    find_leash_bounds(
        drone, agent.plans.envelopes, acknowledged, drone.problem_step, agent.workspace.leash_bounds
    )
    drone.ready = True
    for attempt in range(first, TIGHT_GAINS + 1):
        if attempt == CONTRACTS and not context.optional:
            continue
        policy = best if attempt < FLOWN_GAINS else _with_other_gains(agent, attempt)
        outcome = solve_for_mean(agent, policy, WITH_CANDIDATES if attempt == CANDIDATES else WITH_CONTRACTS)
        holds = outcome.broken == UNBROKEN
        if attempt == CANDIDATES:
            drone.candidates_kept = holds
            if context.optional and not holds:
                continue
        if attempt < FLOWN_GAINS:
            _steer_gains(agent, policy)
        if holds or not outcome.violation >= least_violation:
            drone.broken, drone.broken_step, least_violation, drone.binding_source = outcome
            if attempt >= FLOWN_GAINS:
                copy_policy(policy, best)
                drone.has_stationary_gains[1 - drone.flown] = False
        if holds:
            return


@inlined
def _steer_gains(agent: Agent, policy: PolicyArrays) -> None:
    """Let the multipliers of the latest solve shape the next step's gains."""
    workspace = agent.workspace
    agent.drone.weighted_steps = update_dual_weights(
        workspace.regulator,
        workspace.rowset.programme,
        workspace.active.rows[: workspace.rowset.context[0].active],
        policy.covariance,
        workspace.weights,
        agent.plans.dual_weights,
        agent.drone.weighted_steps,
    )


@inlined
def _with_other_gains(agent: Agent, attempt: int) -> PolicyArrays:
    """The trial policy, with the gains of the flown plan or with the stiffest."""
    workspace = agent.workspace
    trial = workspace.trial
    flown = agent.plans.feedback[agent.drone.flown]
    age = agent.drone.problem_step - agent.drone.plan_step
    for k in range(len(flown)):
        gain = (
            workspace.regulator.tight_gain if attempt == TIGHT_GAINS else flown[min(k + age, len(flown) - 1)]
        )
        assign(trial.feedback[k], gain)
    policy = PolicyArrays(
        trial.trajectory, trial.feedback, trial.covariance, trial.position_covariance, trial.margins
    )
    propagate_covariance(workspace.regulator, workspace.rowset.programme, policy, workspace.weights[0])
    return policy
