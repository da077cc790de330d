"""The control step of a batch of drones: shift, negotiate, certify, and commit.

Each drone reads only its own rows of the tables, and the messages in its inbox.
"""

import numpy as np

from dcs_ros.arrays import Indices, Integers, Mask, Matrix
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure
from dcs_ros.geometry.planes import index_of
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, pasted, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.local.leash import remember
from dcs_ros.planners.steering.local.solve import (
    CANDIDATES,
    PENALTIES,
    TIGHT_GAINS,
    Workspace,
    put_positions,
    shift_problem,
    solve,
)
from dcs_ros.planners.steering.messages.pool import COMMITTED, ITERATE, MessageTable, put_tube
from dcs_ros.planners.steering.neighbours.pair import (
    close_candidate,
    contract_overdue,
    done_for_step,
    prefetch_pair,
    update_pair,
)
from dcs_ros.planners.steering.neighbours.table import (
    drop_departed,
    enter,
    put_terms,
    read_inbox,
    start_agreed,
    urgent,
)
from dcs_ros.planners.steering.progress.right_of_way import giving_way, resolve_claims, start_afresh
from dcs_ros.planners.steering.state import (
    INFEASIBLE,
    JOINING,
    NO_ODOMETRY,
    OVERRUN,
    SOUND,
    DroneState,
    NeighbourSummary,
    Parameters,
    Peer,
)
from dcs_ros.planners.steering.tables import (
    Batch,
    Inbox,
    NeighbourTable,
    Plans,
    busy_with,
    own_tube,
    plans_of,
    policy_of,
    present,
    put_path,
    table_of,
)
from dcs_ros.solvers.receding.gains import UNBROKEN

TAKE_OFF = -1  # in place of a round


@batch_kernel
def make_room(batch: Batch, inbox: Inbox, messages: MessageTable) -> int:
    """The number of slots with which every drone could enter all that wrote to it, if there are too few."""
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
                held[neighbour.message] = held[neighbour.complete_message] = True


@batch_kernel
def begin_step(batch: Batch, messages: MessageTable, step: int, replanning: bool, missing: Mask) -> None:
    """Move on to ``step``. Mark the drones that must ask after a neighbour, and start each reference from
    the flown plan."""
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
        drone.ready = False
        drone.candidates_kept = False
        own = own_tube(drone, plans, COMMITTED)
        table = table_of(batch.table, i)
        prefetch(table.neighbours[: drone.slots])
        table.busy[:] = True
        missing[i] = drop_departed(params, batch.peers, drone, own, table, messages)
        _summarise(params, drone, table, batch.summaries[i], batch.present[i])
        put_path(drone, plans, step + 1, plans.reference)


@batch_kernel
def summarise(batch: Batch) -> None:
    """Sum up each drone's neighbours in its standing."""
    for i in range(len(batch.drones)):
        _summarise(
            batch.params[0], batch.drones[i], table_of(batch.table, i), batch.summaries[i], batch.present[i]
        )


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
            if summary.stranger == NONE and contract_overdue(params, neighbour):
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
    """Round ``round_``, or after the last, the solve. A drone that keeps quiet puts NONE in ``outbox``.

    At TAKE_OFF, the inbox has guesses of the drones around, and ``outbox`` what they guess of this one.
    If ``committing``, each drone commits at once, while its tables are still in the cache.
    """
    params = batch.params[0]
    for i in range(len(batch.drones)):
        drone = batch.drones[i]
        plans = plans_of(batch.plans, i)
        table = table_of(batch.table, i)
        rows = inbox.rows[inbox.first[i] : inbox.last[i]]
        if i + 1 < len(batch.drones):
            _prefetch_drone(batch, i + 1)
        if round_ == TAKE_OFF:
            _expect(params, batch.peers, drone, table, messages, rows, outbox[i])
        else:
            read_inbox(params, batch.peers, drone, table, messages, rows, batch.slots)
        if round_ == 0:
            if batch.summaries[i].stranger != NONE:  # Its answer was given before this step began.
                _summarise(params, drone, table, batch.summaries[i], batch.present[i])
            _set_out(params, drone, plans, table, messages)
        if round_ <= 0:
            shift_problem(workspace, drone, plans, drone.step + 1 + round_)
        solve_kind = (
            TIGHT_GAINS
            if round_ == TAKE_OFF
            else _update_pairs(params, drone, plans, table, messages, round_, workspace.normals)
        )
        if solve_kind != NONE:
            solve(workspace, params, drone, plans, table, messages, solve_kind)
            drone.ready = solve_kind != PENALTIES
        if solve_kind == PENALTIES:
            drone.iterate = ITERATE
        if 0 <= round_ < params.rounds:
            if solve_kind != NONE or not params.terse or _has_news(drone, table):
                _write(params, drone, plans, table, messages, round_, outbox[i])
            else:
                outbox[i] = NONE
        if committing:
            _commit(params, drone, plans, table, messages, outbox[i])


@batch_kernel
def commit(batch: Batch, messages: MessageTable, outbox: Indices) -> None:
    for i in range(len(batch.drones)):
        plans = plans_of(batch.plans, i)
        table = table_of(batch.table, i)
        _commit(batch.params[0], batch.drones[i], plans, table, messages, outbox[i])


@routine
def _commit(
    params: Parameters,
    drone: DroneState,
    plans: Plans,
    table: NeighbourTable,
    messages: MessageTable,
    row: int,
) -> None:
    """Fly the plan if it is ready, and say so. A certified plan is given up for one that is not only when
    a third of it has been flown."""
    if drone.ready:
        holds = drone.broken == UNBROKEN
        fresh = drone.problem_step - drone.plan_step <= max((len(plans.unconstrained) - 1) // 3, 1)
        if holds or not (drone.plan_holds and fresh):
            _fly(params, drone, plans, holds)
        drone.fault = SOUND if holds else INFEASIBLE
    if drone.step < drone.joining_until:
        drone.fault = JOINING
    drone.replanning = False
    drone.ready = False
    drone.iterate = COMMITTED
    for slot in range(drone.slots):
        if table.indices[slot] != NONE and table.neighbours[slot].candidate != NONE:
            close_candidate(table.neighbours[slot], drone.candidates_kept)
    _write(params, drone, plans, table, messages, params.rounds, row)


@inlined
def _prefetch_drone(batch: Batch, i: int) -> None:
    """Prefetch what drone ``i`` will read first, while the one before it works."""
    prefetch(batch.drones[i : i + 1])
    prefetch(batch.table.indices[i])
    prefetch(batch.table.busy[i])
    prefetch(batch.plans.tube_means[i])


@routine
def _expect(
    params: Parameters,
    peers: Table[Peer],
    drone: DroneState,
    table: NeighbourTable,
    messages: MessageTable,
    rows: Indices,
    home: int,
) -> None:
    """Enter the drones that start within range. At step 0 they are there, and the planes are agreed."""
    start_afresh(drone)
    for row in rows:
        slot = enter(peers, drone, table, messages, row)
        if drone.step == 0:
            start_agreed(params, drone, table, messages, home, slot)


@routine
def _set_out(
    params: Parameters, drone: DroneState, plans: Plans, table: NeighbourTable, messages: MessageTable
) -> None:
    """A drone that gives way is drawn to nothing but its own plan."""
    drone.iterate = COMMITTED
    if drone.changed_target:
        start_afresh(drone)
        drone.changed_target = False
    content = drone.step < drone.joining_until or not params.goal_radius <= drone.remaining < np.inf
    resolve_claims(drone, table, messages, params.dt, content)
    if giving_way(drone):
        put_path(drone, plans, drone.step + 1, plans.reference)


@pasted
def _update_pairs(
    params: Parameters,
    drone: DroneState,
    plans: Plans,
    table: NeighbourTable,
    messages: MessageTable,
    round_: int,
    normals: Matrix,
) -> int:
    """Take this turn with each neighbour, and say which solve is due. NONE is, if it would change nothing."""
    own = own_tube(drone, plans, COMMITTED)
    iterate = own_tube(drone, plans, drone.iterate)
    moved = drone.penalised
    for slot in range(drone.slots):
        if busy_with(table, slot):
            prefetch_pair(table, slot, messages, drone.step + 1)
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        if not (busy_with(table, slot) and neighbour.responsive):
            continue
        if not done_for_step(neighbour, drone.step + 1):
            update_pair(params, drone, own, iterate, table, slot, messages, params.rounds - round_, normals)
        table.busy[slot] = not done_for_step(neighbour, drone.step + 1)
        moved |= (
            neighbour.moving_near
            and neighbour.engaged
            and not neighbour.lost
            and (neighbour.has_dual or drone.iterate == COMMITTED)
        )
    if not drone.measured or drone.step < drone.joining_until:
        return NONE
    return CANDIDATES if round_ == params.rounds else PENALTIES if moved else NONE


@routine
def _has_news(drone: DroneState, table: NeighbourTable) -> bool:
    news = drone.step == 0 or drone.step < drone.joining_until  # It has yet to introduce itself.
    for slot in range(drone.slots):
        news |= urgent(drone, table, slot)
    return news


@routine
def _fly(params: Parameters, drone: DroneState, plans: Plans, holds: bool) -> None:
    policy = policy_of(plans, 1 - drone.flown)
    last = own_tube(drone, plans, COMMITTED)
    moved = 0.0
    for k in range(len(last.mean)):
        before = last.mean[index_of(last, drone.problem_step + k)]
        for axis in range(params.positions):
            moved = max(moved, abs(policy.trajectory[k, axis] - before[axis]))
    drone.stride = moved
    drone.travelled += moved
    drone.flown = 1 - drone.flown
    drone.plan_step = drone.problem_step
    drone.plan_holds = holds
    put_positions(policy, params.positions, plans, COMMITTED)
    tube = own_tube(drone, plans, COMMITTED)
    measure(tube, drone)
    remember(drone, plans.envelopes, tube)


@routine
def _write(
    params: Parameters,
    drone: DroneState,
    plans: Plans,
    table: NeighbourTable,
    messages: MessageTable,
    round_: int,
    row: int,
) -> None:
    header = messages.headers[row]
    header.sender = drone.index
    header.step = drone.step
    header.round_ = round_
    header.complete = round_ == params.rounds or not params.terse
    assign(header.position, drone.position)
    assign(header.claim, drone.claim)
    for which in range(drone.iterate + 1):
        put_tube(messages, row, which, own_tube(drone, plans, which))
    put_terms(params, drone, table, messages, row)
