"""The talks with one neighbour: ADMM on the planes between the two, and the contracts made of those.

A contract is a table of planes, numbered by the step at which it starts. The lower index leads. Only
neighbours in each other's way are engaged in ADMM. The rest just keep a contract that leaves both room, which
for those far apart is one wall.
"""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.distributed.agreement import NONE, answer
from dcs_ros.geometry.extent import (
    Extent,
    has_room,
    put_wall,
    room_between_boxes,
    room_between_tubes,
    span,
)
from dcs_ros.geometry.planes import (
    OFFSET,
    SPREAD,
    Pair,
    fit_contract,
    limit_normal_turn,
    plane_at,
    prefetch_from,
    put_midway,
    put_normal,
    separating_normals,
)
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.planners.plane_admm import agree
from dcs_ros.planners.steering.messages.pool import COMMITTED, Header, MessageTable, tube_in
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters
from dcs_ros.planners.steering.tables import Contract, NeighbourTable, held_by, in_spare_buffer, pair_with

TILT = 0.12  # rad
# Wishes can slip past each other where the flown plans are wedged, and ADMM would then see no conflict.
# So a normal is taken from the wishes only while it is this close to the flown plans'.
LEAST_COSINE = 0.3
SPARE = 0.005  # m that ADMM asks for beyond the need, so that the hard solve is not squeezed
# Room, as shares of the pair's reach, which is about eight steps at full speed.
ENGAGE = 0.2  # below which the two negotiate
NEAR = 0.25  # below which their contract follows them at every step
AMPLE = 0.4  # above which a contract hinders no plan before it can be replaced
WALL = 0.6  # above which a wall will do
NEAR_DISTANCES = 1.2  # Slow drones are near with less room than this many safety distances.
WORN = 0.8  # A contract is replaced once it leaves less than this share of the room that a new one would.
GLANCE = 4  # steps between looks at the contract of two drones that stay where they are, and are not near
STILL = 0.08  # A plan that spans less than this share of the reach stays where it is.


@routine
def contract_overdue(params: Parameters, neighbour: NeighbourState) -> bool:
    """No contract is in common, and the two leashes alone would let the plans meet."""
    longest_axis_sum = np.sqrt(2 + (params.positions - 2) * params.height_scale**2)  # of any normal
    return bool(not neighbour.common and 2 * neighbour.room < longest_axis_sum * neighbour.reach)


@routine
def done_for_step(neighbour: NeighbourState, step: int) -> bool:
    """Whether no later turn can matter to the plan from ``step``: it is not near, and was dealt with."""
    answered = neighbour.common and (neighbour.leads or neighbour.offer == NONE)
    return bool(neighbour.classified_step == step and not neighbour.near and answered and not neighbour.lost)


@inlined
def prefetch_pair(table: NeighbourTable, slot: int, messages: MessageTable, step: int) -> None:
    """Prefetch what ``update_pair`` is likely to read."""
    neighbour = table.neighbours[slot]
    held = held_by(table, slot)
    if neighbour.leads and neighbour.classified_step != step and not neighbour.resting:
        prefetch_from(held.planes, step - neighbour.held)
    if neighbour.engaged and (neighbour.moving_near or neighbour.planes_step != step):
        tubes = messages.headers[neighbour.message].iterate + 1
        prefetch(messages.means[neighbour.message, :tubes])
        prefetch(messages.covariances[neighbour.message, :tubes])
        prefetch(table.planes[slot])
        prefetch(table.duals[slot])
        prefetch(table.normals[slot])


@inlined
def update_pair(
    params: Parameters,
    drone: DroneState,
    own: Tube,
    iterate: Tube,
    table: NeighbourTable,
    slot: int,
    messages: MessageTable,
    turns_left: int,
    scratch: Matrix,
) -> None:
    """One turn with one neighbour. A leader drafts two turns before the solve, in time to hear the answer."""
    neighbour = table.neighbours[slot]
    step = drone.step + 1
    header = messages.headers[neighbour.message]
    pair = pair_with(params, drone, neighbour)
    theirs = tube_in(messages, neighbour.message, COMMITTED)
    their_iterate = tube_in(messages, neighbour.message, header.iterate)
    first = neighbour.classified_step != step
    iterating = drone.iterate != COMMITTED or header.iterate != COMMITTED
    if first:
        _classify_pair(params, drone, own, neighbour, slot, header, theirs)
    if iterating and neighbour.near and not neighbour.engaged:
        neighbour.iterate_room = room_between_tubes(iterate, their_iterate, drone, header, pair, step)
        neighbour.engaged = neighbour.iterate_room < ENGAGE * neighbour.reach
    neighbour.moving_near |= neighbour.engaged and iterating
    if neighbour.engaged and (
        neighbour.planes_step != step or (neighbour.moving_near and (iterating or neighbour.fresh))
    ):
        _negotiate(own, iterate, theirs, their_iterate, pair, step, table, slot, iterating, scratch)
        neighbour.moving_near |= neighbour.has_dual

    may_draft = (turns_left <= 2 if neighbour.near else first) and neighbour.complete_message != NONE
    if not neighbour.leads:
        neighbour.candidate = neighbour.offer
    elif may_draft and neighbour.offer == NONE and neighbour.offered < step:
        neighbour.candidate = NONE
        due = not neighbour.common or neighbour.moving_near
        if due or (first and not neighbour.resting and _worn(drone, header, own, theirs, pair, table, slot)):
            _draft(drone, header, own, theirs, pair, table, slot, scratch)
    candidate = in_spare_buffer(table, slot, neighbour.candidate)
    # One that the flown plan does not already keep waits for the solve.
    if candidate.number != NONE and _keeps(own, drone, candidate, step, 1.0, pair, 0.0):
        close_candidate(neighbour, True)
    neighbour.lost &= not neighbour.common


@inlined
def _classify_pair(
    params: Parameters,
    drone: DroneState,
    own: Tube,
    neighbour: NeighbourState,
    slot: int,
    header: Header,
    theirs: Tube,
) -> None:
    """Decide from the flown plans how much attention the pair gets in this step."""
    pair = pair_with(params, drone, neighbour)
    step = drone.step + 1
    reach = neighbour.reach
    near = max(NEAR * reach, NEAR_DISTANCES * (pair.own_radius + pair.other_radius))
    neighbour.classified_step = step
    neighbour.room = room_between_boxes(drone, header, pair)
    if neighbour.room < max(near, AMPLE * reach) or contract_overdue(params, neighbour):
        neighbour.room = room_between_tubes(own, theirs, drone, header, pair, step)
    neighbour.iterate_room = neighbour.room
    neighbour.engaged = (
        neighbour.room < ENGAGE * reach or neighbour.has_dual or contract_overdue(params, neighbour)
    )
    neighbour.near = neighbour.engaged or neighbour.room < near
    still = max(span(drone), span(header)) <= STILL * reach
    neighbour.moving_near = neighbour.near and not still
    neighbour.resting = still and not neighbour.near and (step + slot) % GLANCE != 0


@routine
def close_candidate(neighbour: NeighbourState, kept: bool) -> None:
    """Close the candidate, now that it is known whether the flown plan keeps it."""
    if not neighbour.leads:
        answer(neighbour, kept)
        neighbour.news = True
    elif kept:
        neighbour.offer = neighbour.offered = neighbour.candidate
        neighbour.news = True
        neighbour.offer_sent = False
    neighbour.candidate = NONE


@routine
def _negotiate(
    own: Tube,
    iterate: Tube,
    theirs: Tube,
    their_iterate: Tube,
    pair: Pair,
    step: int,
    table: NeighbourTable,
    slot: int,
    iterating: bool,
    iterate_normals: Matrix,
) -> None:
    """ADMM's consensus and price steps. A price moves only on news."""
    neighbour = table.neighbours[slot]
    planes = table.planes[slot]
    duals = table.duals[slot]
    normals = table.normals[slot]
    if neighbour.planes_step != step:
        _shift_duals(planes, duals, step - neighbour.planes_step, neighbour.has_dual)
        separating_normals(own, theirs, pair, step, TILT, normals)
        neighbour.planes_step = step
    if iterating:
        separating_normals(iterate, their_iterate, pair, step, TILT, iterate_normals)
        limit_normal_turn(normals, iterate_normals, LEAST_COSINE)
        normals = iterate_normals
    neighbour.iterate_room, neighbour.primal_residual, neighbour.dual_residual = agree(
        iterate, their_iterate, pair, step, normals, SPARE, planes, duals, neighbour.fresh
    )
    neighbour.fresh = neighbour.has_dual = False
    for k in range(len(duals)):
        neighbour.has_dual |= duals[k, 1] > 0.0 or (k > 0 and duals[k, 0] > 0.0)


@routine
def _shift_duals(planes: Matrix, duals: Matrix, steps: int, has_dual: bool) -> None:
    """Move on to a horizon that starts ``steps`` later. With no price, nothing is worth keeping."""
    if not has_dual:
        planes[:] = 0.0
        duals[:] = 0.0
        return
    for k in range(len(planes)):
        for end in range(2):
            normal, planes[k, OFFSET + end], planes[k, SPREAD + end] = plane_at(planes, k + steps, end)
            duals[k, end] = duals[min(k + steps, len(duals) - 1), end]
        put_normal(planes, k, normal)


@inlined
def _keeps(
    tube: Tube, extent: Extent, contract: Contract, step: int, side: float, pair: Pair, enough: float
) -> bool:
    return has_room(tube, extent, contract.planes, int(step - contract.number), step, side, pair, enough)


@inlined
def _worn(
    drone: DroneState,
    header: Header,
    iterate: Tube,
    their_iterate: Tube,
    pair: Pair,
    table: NeighbourTable,
    slot: int,
) -> bool:
    neighbour = table.neighbours[slot]
    step = drone.step + 1
    held = held_by(table, slot)
    enough = min(AMPLE * neighbour.reach, WORN * neighbour.iterate_room)
    return not (
        _keeps(iterate, drone, held, step, 1.0, pair, enough)
        and _keeps(their_iterate, header, held, step, -1.0, pair, enough)
    )


@routine
def _draft(
    drone: DroneState,
    header: Header,
    own: Tube,
    theirs: Tube,
    pair: Pair,
    table: NeighbourTable,
    slot: int,
    normals: Matrix,
) -> None:
    """Put a candidate in the free drawer."""
    neighbour = table.neighbours[slot]
    step = drone.step + 1
    walled = not neighbour.near and room_between_boxes(drone, header, pair) > WALL * neighbour.reach
    neighbour.candidate = step
    neighbour.walled[1 - neighbour.buffer] = walled
    draft = in_spare_buffer(table, slot, step).planes
    wanted = table.planes[slot]
    if neighbour.engaged:
        present = Contract(step, wanted) if neighbour.held == NONE else held_by(table, slot)
        fit_contract(own, theirs, pair, step, wanted, present.planes, int(step - present.number), draft)
    elif walled:
        put_wall(drone, header, pair, draft)
    else:
        separating_normals(own, theirs, pair, step, TILT, normals)
        for k in range(len(draft)):
            put_midway(own, theirs, pair, step + k, at(normals, k), draft, k)
