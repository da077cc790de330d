"""The method, for one drone: rounds of consensus ADMM, a hard solve that certifies the plan, and the commit.

docs/steering.md writes out the problem, and docs/safety.md the argument for the certificate.
"""

from dcs_ros.arrays import Indices
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure
from dcs_ros.geometry.planes import index_of
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.plane_admm import update_duals, update_planes
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.certify import CANDIDATES, CONTRACTS, TIGHT_GAINS, certify
from dcs_ros.planners.steering.local.leash import remember
from dcs_ros.planners.steering.local.norms import update_range_radius
from dcs_ros.planners.steering.local.solve import shift_problem
from dcs_ros.planners.steering.local.update import update_local
from dcs_ros.planners.steering.messages.pool import COMMITTED
from dcs_ros.planners.steering.neighbours.admm import negotiation_with, note_duals
from dcs_ros.planners.steering.neighbours.contracts import close_candidate, renew_contract
from dcs_ros.planners.steering.neighbours.exchange import may_keep_quiet, receive, send
from dcs_ros.planners.steering.neighbours.pair import needs_admm, penalty_could_bind, select_pairs
from dcs_ros.planners.steering.neighbours.table import enter, start_agreed
from dcs_ros.planners.steering.progress.stall import note_progress, start_afresh
from dcs_ros.planners.steering.state import (
    CERTIFIED,
    INFEASIBLE,
    JOINING,
    KEPT,
    RECOVERING,
    SOUND,
    UNSOLVED,
    DroneState,
)
from dcs_ros.planners.steering.tables import own_tube, policy_of, put_positions


@routine
def take_round(agent: Agent, round_: int, inbox: Indices, outbox: int) -> bool:
    """Take one round. Returns whether it wrote a message, which is in the row ``outbox``."""
    receive(agent, inbox)
    if round_ == 0:
        _begin_plan(agent)
    for slot in agent.slots[: select_pairs(agent)]:
        neighbour = agent.table.neighbours[slot]
        if needs_admm(agent, neighbour):
            admm = negotiation_with(agent, slot)
            neighbour.iterate_room = update_planes(admm)
            neighbour.primal_residual, neighbour.dual_residual = update_duals(admm, neighbour.fresh)
            note_duals(neighbour, admm.duals)
        renew_contract(agent, slot, round_)

    if round_ == agent.params.rounds:
        if _can_plan(agent.drone):
            certify(agent, CANDIDATES)
        return False
    if _can_plan(agent.drone) and penalty_could_bind(agent):
        update_local(agent)
    elif may_keep_quiet(agent, round_):
        return False
    send(agent, round_, outbox)
    return True


@routine
def first_plan(agent: Agent, guesses: Indices, home: int) -> None:
    """Plan to stop where the drone is, with its stiffest gains.

    ``guesses`` are the rows of the drones that start within range, and ``home`` is what those guess of this
    one. At step 0 they are all there, so their first contracts need no message.
    """
    start_afresh(agent.drone)
    for row in guesses:
        slot = enter(agent, row)
        if agent.drone.step == 0:
            start_agreed(agent, home, slot)
    agent.drone.range_radius = agent.params.half_range
    shift_problem(agent, agent.drone.step)
    certify(agent, TIGHT_GAINS)


@routine
def replan_at_once(agent: Agent, step: int) -> None:
    """Replace the flown plan by one from the state measured at ``step``, which that plan cannot explain.

    After a shove, even one more command from the old plan could be worse than braking.
    """
    shift_problem(agent, step)
    certify(agent, CONTRACTS)
    _conclude(agent)


@routine
def commit(agent: Agent, outbox: int) -> None:
    """Fly the new plan if there is one, answer the offers, and write the step's last message."""
    drone = agent.drone
    _conclude(agent)
    if drone.step < drone.joining_until:
        drone.fault = JOINING
    drone.replanning = False
    drone.iterate = COMMITTED
    for slot in range(drone.slots):
        if agent.table.indices[slot] != NONE and agent.table.neighbours[slot].candidate != NONE:
            close_candidate(agent.table.neighbours[slot], drone.candidates_kept)
    send(agent, agent.params.rounds, outbox)


@inlined
def _conclude(agent: Agent) -> None:
    """Act on what ``certify`` came to."""
    drone = agent.drone
    if drone.outcome == CERTIFIED or drone.outcome == RECOVERING:
        _adopt_plan(agent)
    if drone.outcome == CERTIFIED or drone.outcome == KEPT:
        drone.cleared_step = drone.step
    if drone.outcome != UNSOLVED:
        drone.fault = SOUND if drone.plan_holds else INFEASIBLE
    drone.outcome = UNSOLVED


@inlined
def _can_plan(drone: DroneState) -> bool:
    return drone.measured and drone.step >= drone.joining_until


@inlined
def _begin_plan(agent: Agent) -> None:
    """Pose the problem that starts at the next step."""
    drone = agent.drone
    drone.iterate = COMMITTED
    note_progress(drone, agent.params)
    update_range_radius(agent)
    shift_problem(agent, drone.step + 1)


@routine
def _adopt_plan(agent: Agent) -> None:
    """Make the policy that was solved for the one that is flown, and tie the leash to it."""
    drone = agent.drone
    plans = agent.plans
    policy = policy_of(plans, 1 - drone.flown)
    last = own_tube(drone, plans, COMMITTED)
    drone.stride = 0.0
    for k in range(len(last.mean)):
        before = last.mean[index_of(last, drone.problem_step + k)]
        for axis in range(agent.params.positions):
            drone.stride = max(drone.stride, abs(policy.trajectory[k, axis] - before[axis]))
    drone.travelled += drone.stride
    drone.flown = 1 - drone.flown
    drone.plan_step = drone.problem_step
    drone.plan_number += 1
    drone.plan_holds = drone.outcome == CERTIFIED
    drone.off_model = False
    put_positions(policy, agent.params.positions, plans, COMMITTED)
    tube = own_tube(drone, plans, COMMITTED)
    measure(tube, drone)
    remember(drone, plans.envelopes, tube)
