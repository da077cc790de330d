"""The compiled entries of a control step, each of which loops over the drones of a batch.

What one drone does is in method.py. Each reads only its own rows of the tables, and the messages in its
inbox.
"""

from dcs_ros.arrays import Indices, Integers, Mask, Matrix
from dcs_ros.distributed.agreement import NONE
from dcs_ros.jit.decorators import batch_kernel, inlined, routine
from dcs_ros.jit.records import Table
from dcs_ros.jit.references import by_reference
from dcs_ros.planners.steering.agent import Agent, Workspace
from dcs_ros.planners.steering.local.norms import note_travel
from dcs_ros.planners.steering.messages.pool import COMMITTED, MessageTable
from dcs_ros.planners.steering.method import commit, first_plan, replan_at_once, take_round
from dcs_ros.planners.steering.neighbours.pair import contract_overdue
from dcs_ros.planners.steering.neighbours.table import drop_departed
from dcs_ros.planners.steering.state import (
    NO_ODOMETRY,
    OVERRUN,
    UNSOLVED,
    DroneState,
    NeighbourState,
    NeighbourSummary,
    Parameters,
)
from dcs_ros.planners.steering.tables import (
    Batch,
    Inbox,
    NeighbourTable,
    own_tube,
    plans_of,
    present,
    put_path,
    table_of,
)

TAKE_OFF, NO_ROUND, REPLAN = -1, -2, -3  # in place of a round


@batch_kernel
def make_room(batch: Batch, inbox: Inbox, messages: MessageTable) -> int:
    """The number of slots that would let every drone enter all who wrote to it, or 0 if there are enough."""
    drones = batch.drones
    table = batch.table
    seen = batch.slots
    needed = 0
    seen[:] = NONE
    for i in range(len(table.indices)):
        if drones[i].slots + inbox.last[i] - inbox.first[i] <= table.indices.shape[1]:
            continue
        count = 0
        for index in table.indices[i]:
            if index != NONE:
                seen[index] = i
                count += 1
        for row in inbox.rows[inbox.first[i] : inbox.last[i]]:
            sender = messages.headers[row].sender
            count += seen[sender] != i
            seen[sender] = i
        needed = max(needed, count)
    return needed


@batch_kernel
def mark_held(drones: Table[DroneState], table: NeighbourTable, held: Mask) -> None:
    """Mark the rows of the messages that the drones still refer to."""
    for i in range(len(drones)):
        for slot in range(drones[i].slots):
            if table.indices[i, slot] != NONE:
                neighbour = table.neighbours[i, slot]
                held[neighbour.message] = held[neighbour.iterate_message] = True


@batch_kernel
def begin_step(
    batch: Batch, messages: MessageTable, step: int, states: Matrix, replanning: bool, missing: Mask
) -> None:
    """Move on to ``step``, and start each reference from the flown plan.

    ``missing`` is set for the drones that have a neighbour who has been silent for too long.
    """
    params = batch.params[0]
    for i in range(len(batch.drones)):
        drone = batch.drones[i]
        plans = plans_of(batch.plans, i)
        # A drone that slept through steps has also missed their odometry, but that is not the cause.
        if step > drone.step + 1 or (drone.replanning and drone.measured):
            drone.fault = OVERRUN
        elif not drone.measured:
            drone.fault = NO_ODOMETRY
        drone.step = step
        drone.replanning = replanning
        drone.outcome = UNSOLVED
        drone.candidates_kept = False
        note_travel(drone, plans, (states[i, 0], states[i, 1], states[i, 2] * (params.positions == 3)))
        own = own_tube(drone, plans, COMMITTED)
        table = table_of(batch.table, i)
        table.busy[:] = True
        missing[i] = drop_departed(params, batch.peers, drone, own, table, messages)
        _summarise(params, drone, table, batch.summaries[i], batch.present[i])
        put_path(drone, plans, step + 1, plans.reference)


@batch_kernel
def summarise(batch: Batch) -> None:
    """Sum up each drone's neighbours, for its report."""
    for i in range(len(batch.drones)):
        _summarise(
            batch.params[0], batch.drones[i], table_of(batch.table, i), batch.summaries[i], batch.present[i]
        )


@inlined
def _is_uncovered(params: Parameters, neighbour: NeighbourState) -> bool:
    """Whether neither a contract nor the ball of radio range keeps the two plans apart."""
    return contract_overdue(params, neighbour) and not (neighbour.from_afar and neighbour.room >= 0.0)


@routine
def _summarise(
    params: Parameters, drone: DroneState, table: NeighbourTable, summary: NeighbourSummary, indices: Integers
) -> None:
    summary.stranger = NONE
    summary.count = 0
    summary.troubled = False
    summary.primal_residual = summary.dual_residual = 0.0
    for slot in range(drone.slots):
        if not present(table, slot):
            continue
        neighbour = table.neighbours[slot]
        summary.troubled |= neighbour.lost or neighbour.heard < drone.step - params.silence_timeout // 2
        if not neighbour.lost:
            indices[summary.count] = table.indices[slot]
            summary.count += 1
            if summary.stranger == NONE and _is_uncovered(params, neighbour):
                summary.stranger = table.indices[slot]
            if neighbour.engaged:
                summary.primal_residual = max(summary.primal_residual, neighbour.primal_residual)
                summary.dual_residual = max(summary.dual_residual, neighbour.dual_residual)


@batch_kernel
def take_turn(
    batch: Batch,
    workspace: Workspace,
    messages: MessageTable,
    inbox: Inbox,
    round_: int,
    committing: bool,
    outbox: Indices,
) -> None:
    """Let each drone take round ``round_``. One that keeps quiet puts NONE in its entry of ``outbox``.

    At TAKE_OFF, the inbox has guesses of the drones around, and ``outbox`` what they guess of this one. If
    ``committing``, each drone commits at once, while its tables are still in the cache.
    """
    shared_messages = by_reference(messages)
    shared_workspace = by_reference(workspace)
    for i in range(len(batch.drones)):
        plans = plans_of(batch.plans, i)
        table = table_of(batch.table, i)
        agent = by_reference(
            Agent(
                batch.params[0],
                batch.peers,
                batch.drones[i],
                plans,
                table,
                shared_messages,
                shared_workspace,
                batch.slots,
            )
        )
        rows = inbox.rows[inbox.first[i] : inbox.last[i]]
        if round_ == TAKE_OFF:
            first_plan(agent, rows, outbox[i])
        elif round_ == REPLAN:
            if agent.drone.off_model:
                replan_at_once(agent, agent.drone.followed_step)
        elif round_ != NO_ROUND:
            sent = take_round(agent, round_, rows, outbox[i])
            if not sent and round_ < agent.params.rounds:
                outbox[i] = NONE
        if committing:
            commit(agent, outbox[i])
