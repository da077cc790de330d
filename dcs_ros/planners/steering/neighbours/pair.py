"""How much attention each pair of drones gets in a step. Effort goes where the room is short.

Only neighbours in each other's way are engaged in ADMM. The rest just keep a contract that leaves both room,
which for those far apart is one wall. All of this decides only how good a plan is, never whether it is safe.
"""

import numpy as np

from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import room_between_boxes, room_between_tubes, span
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.steering.agent import Agent, flown_tubes, iterates
from dcs_ros.planners.steering.messages.pool import COMMITTED
from dcs_ros.planners.steering.state import NeighbourState, Parameters
from dcs_ros.planners.steering.tables import busy_with, pair_with

# Room, as shares of the pair's reach, which is about eight steps at full speed.
ENGAGE = 0.2  # below which the two negotiate
NEAR = 0.25  # below which their contract follows them at every step
AMPLE = 0.4  # above which a contract hinders no plan before it can be replaced
NEAR_DISTANCES = 1.2  # Slow drones are near with less room than this many safety distances.
GLANCE = 4  # steps between looks at the contract of two drones that stay where they are, and are not near
STILL = 0.08  # A plan that spans less than this share of the reach stays where it is.


@inlined
def select_pairs(agent: Agent) -> int:
    """Put the neighbours that need work in this round at the start of ``agent.slots``, and return how many.

    Each is classified the first time in a step.
    """
    table = agent.table
    step = agent.drone.step + 1
    count = 0
    for slot in range(agent.drone.slots):
        neighbour = table.neighbours[slot]
        if not (busy_with(table, slot) and neighbour.responsive):
            continue
        if done_for_step(neighbour, step):
            table.busy[slot] = False
            continue
        neighbour.newly_classified = neighbour.classified_step != step
        if neighbour.newly_classified:
            _classify_pair(agent, neighbour, slot)
        if neighbour.near and is_iterating(agent, neighbour):
            _engage_if_iterates_meet(agent, neighbour)
        agent.slots[count] = slot
        count += 1
    return count


@inlined
def is_iterating(agent: Agent, neighbour: NeighbourState) -> bool:
    """Whether either drone has an iterate that is not its flown plan."""
    return agent.drone.iterate != COMMITTED or neighbour.iterate_message != NONE


@inlined
def needs_admm(agent: Agent, neighbour: NeighbourState) -> bool:
    """Whether the pair is engaged, and its planes are either of an earlier step or could have changed."""
    changed = neighbour.moving_near and (is_iterating(agent, neighbour) or neighbour.fresh)
    return neighbour.engaged and (neighbour.planes_step != agent.drone.step + 1 or changed)


@routine
def penalty_could_bind(agent: Agent) -> bool:
    """Whether a local update could give another iterate than the drone has."""
    could = agent.drone.penalised
    for slot in range(agent.drone.slots):
        neighbour = agent.table.neighbours[slot]
        if busy_with(agent.table, slot) and neighbour.responsive and neighbour.engaged and not neighbour.lost:
            could |= neighbour.moving_near and (neighbour.has_dual or agent.drone.iterate == COMMITTED)
    return could


@routine
def contract_overdue(params: Parameters, neighbour: NeighbourState) -> bool:
    """Whether no contract is in common, although the two leashes alone would let the plans meet."""
    longest_axis_sum = np.sqrt(2 + (params.positions - 2) * params.height_scale**2)  # of any normal
    return bool(not neighbour.common and 2 * neighbour.room < longest_axis_sum * neighbour.reach)


@inlined
def done_for_step(neighbour: NeighbourState, step: int) -> bool:
    """Whether no later round can matter to the plan from ``step``: the pair is not near, and was dealt
    with."""
    answered = neighbour.common and (neighbour.leads or neighbour.offer == NONE)
    return neighbour.classified_step == step and not neighbour.near and answered and not neighbour.lost


@inlined
def _classify_pair(agent: Agent, neighbour: NeighbourState, slot: int) -> None:
    """Decide from the flown plans how much attention the pair gets in this step."""
    drone = agent.drone
    header = agent.messages.headers[neighbour.message]
    pair = pair_with(agent.params, drone, neighbour)
    step = drone.step + 1
    reach = neighbour.reach
    near = max(NEAR * reach, NEAR_DISTANCES * (pair.own_radius + pair.other_radius))
    neighbour.classified_step = step
    neighbour.room = room_between_boxes(drone, header, pair)
    if neighbour.room < max(near, AMPLE * reach) or contract_overdue(agent.params, neighbour):
        own, theirs = flown_tubes(agent, neighbour)
        neighbour.room = room_between_tubes(own, theirs, drone, header, pair, step)
    neighbour.iterate_room = neighbour.room
    neighbour.engaged = (
        neighbour.room < ENGAGE * reach or neighbour.has_dual or contract_overdue(agent.params, neighbour)
    )
    neighbour.near = neighbour.engaged or neighbour.room < near
    still = max(span(drone), span(header)) <= STILL * reach
    neighbour.moving_near = neighbour.near and not still
    neighbour.resting = still and not neighbour.near and (step + slot) % GLANCE != 0


@inlined
def _engage_if_iterates_meet(agent: Agent, neighbour: NeighbourState) -> None:
    if not neighbour.engaged:
        own, theirs = iterates(agent, neighbour)
        header = agent.messages.headers[neighbour.message]
        pair = pair_with(agent.params, agent.drone, neighbour)
        neighbour.iterate_room = room_between_tubes(
            own, theirs, agent.drone, header, pair, agent.drone.step + 1
        )
        neighbour.engaged = neighbour.iterate_room < ENGAGE * neighbour.reach
    neighbour.moving_near |= neighbour.engaged
