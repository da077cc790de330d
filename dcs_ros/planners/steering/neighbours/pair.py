"""The talks with one neighbour: ADMM on the planes between the two, and the contracts made of those.

A contract is a table of planes, numbered by the step at which it starts. The lower index leads. Only
neighbours in each other's way are engaged in ADMM. The rest just keep a contract that leaves both room, which
for those far apart is one wall.
"""

import numpy as np

from dcs_ros.arrays import Matrix, Record
from dcs_ros.distributed.agreement import NONE, answer
from dcs_ros.geometry.extent import (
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
    distrust,
    face,
    fit,
    plane_at,
    prefetch_from,
    put_midway,
    put_normal,
)
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.planners.plane_admm import agree
from dcs_ros.planners.steering.messages.pool import COMMITTED, Mail, tube_in
from dcs_ros.planners.steering.state import Contract, Roster, held_by, in_free_drawer, pair_with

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
def unsettled(rules: Record, neighbour: Record) -> bool:
    """No contract is in common, and the two leashes alone would let the plans meet."""
    longest_axis_sum = np.sqrt(2 + (rules.positions - 2) * rules.height_scale**2)  # of any normal
    return bool(not neighbour.common and 2 * neighbour.room < longest_axis_sum * neighbour.reach)


@routine
def settled(neighbour: Record, step: int) -> bool:
    """Whether no later turn can matter to the plan from ``step``: it is not near, and was dealt with."""
    answered = neighbour.common and (neighbour.leads or neighbour.offer == NONE)
    return bool(neighbour.sized_for == step and not neighbour.near and answered and not neighbour.lost)


@inlined
def look_up(roster: Roster, slot: int, mail: Mail, step: int) -> None:
    """Prefetch what ``talk`` is likely to read."""
    neighbour, held = roster.neighbours[slot], held_by(roster, slot)
    if neighbour.leads and neighbour.sized_for != step and not neighbour.resting:
        prefetch_from(held.planes, step - neighbour.held)
    if neighbour.engaged and (neighbour.lively or neighbour.faced_for != step):
        tubes = mail.headers[neighbour.message].wish + 1
        prefetch(mail.means[neighbour.message, :tubes])
        prefetch(mail.covariances[neighbour.message, :tubes])
        prefetch(roster.planes[slot])
        prefetch(roster.prices[slot])
        prefetch(roster.normals[slot])


@inlined
def talk(
    rules: Record,
    drone: Record,
    own: Tube,
    wish: Tube,
    roster: Roster,
    slot: int,
    mail: Mail,
    turns_left: int,
    scratch: Matrix,
) -> None:
    """One turn with one neighbour. A leader drafts two turns before the solve, in time to hear the answer."""
    neighbour, step = roster.neighbours[slot], drone.step + 1
    header, pair = mail.headers[neighbour.message], pair_with(rules, drone, neighbour)
    theirs, their_wish = (
        tube_in(mail, neighbour.message, COMMITTED),
        tube_in(mail, neighbour.message, header.wish),
    )
    first, wishing = neighbour.sized_for != step, drone.wish != COMMITTED or header.wish != COMMITTED
    if first:
        _size_up(rules, drone, own, neighbour, slot, header, theirs)
    if wishing and neighbour.near and not neighbour.engaged:
        neighbour.wished_room = room_between_tubes(wish, their_wish, drone, header, pair, step)
        neighbour.engaged = neighbour.wished_room < ENGAGE * neighbour.reach
    neighbour.lively |= neighbour.engaged and wishing
    if neighbour.engaged and (
        neighbour.faced_for != step or (neighbour.lively and (wishing or neighbour.fresh))
    ):
        _negotiate(own, wish, theirs, their_wish, pair, step, roster, slot, wishing, scratch)
        neighbour.lively |= neighbour.priced

    may_draft = (turns_left <= 2 if neighbour.near else first) and neighbour.roll_call != NONE
    if not neighbour.leads:
        neighbour.candidate = neighbour.offer
    elif may_draft and neighbour.offer == NONE and neighbour.offered < step:
        neighbour.candidate, due = NONE, not neighbour.common or neighbour.lively
        if due or (first and not neighbour.resting and _worn(drone, header, own, theirs, pair, roster, slot)):
            _draft(drone, header, own, theirs, pair, roster, slot, scratch)
    candidate = in_free_drawer(roster, slot, neighbour.candidate)
    # One that the flown plan does not already keep waits for the solve.
    if candidate.number != NONE and _keeps(own, drone, candidate, step, 1.0, pair, 0.0):
        settle(neighbour, True)
    neighbour.lost &= not neighbour.common


@inlined
def _size_up(
    rules: Record, drone: Record, own: Tube, neighbour: Record, slot: int, header: Record, theirs: Tube
) -> None:
    """Decide from the flown plans how much attention the pair gets in this step."""
    pair, step, reach = pair_with(rules, drone, neighbour), drone.step + 1, neighbour.reach
    near = max(NEAR * reach, NEAR_DISTANCES * (pair.own_radius + pair.other_radius))
    neighbour.sized_for, neighbour.room = step, room_between_boxes(drone, header, pair)
    if neighbour.room < max(near, AMPLE * reach) or unsettled(rules, neighbour):
        neighbour.room = room_between_tubes(own, theirs, drone, header, pair, step)
    neighbour.wished_room = neighbour.room
    neighbour.engaged = neighbour.room < ENGAGE * reach or neighbour.priced or unsettled(rules, neighbour)
    neighbour.near = neighbour.engaged or neighbour.room < near
    still = max(span(drone), span(header)) <= STILL * reach
    neighbour.lively = neighbour.near and not still
    neighbour.resting = still and not neighbour.near and (step + slot) % GLANCE != 0


@routine
def settle(neighbour: Record, kept: bool) -> None:
    """Close the candidate, now that it is known whether the flown plan keeps it."""
    if not neighbour.leads:
        answer(neighbour, kept)
        neighbour.news = True
    elif kept:
        neighbour.offer = neighbour.offered = neighbour.candidate
        neighbour.news, neighbour.offer_sent = True, False
    neighbour.candidate = NONE


@routine
def _negotiate(
    own: Tube,
    wish: Tube,
    theirs: Tube,
    their_wish: Tube,
    pair: Pair,
    step: int,
    roster: Roster,
    slot: int,
    wishing: bool,
    wished: Matrix,
) -> None:
    """ADMM's consensus and price steps. A price moves only on news."""
    neighbour, planes, prices = roster.neighbours[slot], roster.planes[slot], roster.prices[slot]
    normals = roster.normals[slot]
    if neighbour.faced_for != step:
        _carry_over(planes, prices, step - neighbour.faced_for, neighbour.priced)
        face(own, theirs, pair, step, TILT, normals)
        neighbour.faced_for = step
    if wishing:
        face(wish, their_wish, pair, step, TILT, wished)
        distrust(normals, wished, LEAST_COSINE)
        normals = wished
    neighbour.wished_room, neighbour.primal, neighbour.dual = agree(
        wish, their_wish, pair, step, normals, SPARE, planes, prices, neighbour.fresh
    )
    neighbour.fresh = neighbour.priced = False
    for k in range(len(prices)):
        neighbour.priced |= prices[k, 1] > 0.0 or (k > 0 and prices[k, 0] > 0.0)


@routine
def _carry_over(planes: Matrix, prices: Matrix, steps: int, priced: bool) -> None:
    """Move on to a horizon that starts ``steps`` later. With no price, nothing is worth keeping."""
    if not priced:
        planes[:], prices[:] = 0.0, 0.0
        return
    for k in range(len(planes)):
        for end in range(2):
            normal, planes[k, OFFSET + end], planes[k, SPREAD + end] = plane_at(planes, k + steps, end)
            prices[k, end] = prices[min(k + steps, len(prices) - 1), end]
        put_normal(planes, k, normal)


@inlined
def _keeps(
    tube: Tube, extent: Record, contract: Contract, step: int, side: float, pair: Pair, enough: float
) -> bool:
    return has_room(tube, extent, contract.planes, int(step - contract.number), step, side, pair, enough)


@inlined
def _worn(
    drone: Record, header: Record, wish: Tube, their_wish: Tube, pair: Pair, roster: Roster, slot: int
) -> bool:
    neighbour, step = roster.neighbours[slot], drone.step + 1
    held = held_by(roster, slot)
    enough = min(AMPLE * neighbour.reach, WORN * neighbour.wished_room)
    return not (
        _keeps(wish, drone, held, step, 1.0, pair, enough)
        and _keeps(their_wish, header, held, step, -1.0, pair, enough)
    )


@routine
def _draft(
    drone: Record,
    header: Record,
    own: Tube,
    theirs: Tube,
    pair: Pair,
    roster: Roster,
    slot: int,
    normals: Matrix,
) -> None:
    """Put a candidate in the free drawer."""
    neighbour, step = roster.neighbours[slot], drone.step + 1
    walled = not neighbour.near and room_between_boxes(drone, header, pair) > WALL * neighbour.reach
    neighbour.candidate, neighbour.walled[1 - neighbour.drawer] = step, walled
    draft, wanted = in_free_drawer(roster, slot, step).planes, roster.planes[slot]
    if neighbour.engaged:
        present = Contract(step, wanted) if neighbour.held == NONE else held_by(roster, slot)
        fit(own, theirs, pair, step, wanted, present.planes, step - present.number, draft)
    elif walled:
        put_wall(drone, header, pair, draft)
    else:
        face(own, theirs, pair, step, TILT, normals)
        for k in range(len(draft)):
            put_midway(own, theirs, pair, step + k, at(normals, k), draft, k)
