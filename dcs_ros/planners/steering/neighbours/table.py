"""Who a drone's neighbours are, what it has heard from each, and what it tells them."""

import numpy as np

from dcs_ros.arrays import Indices, Record, Records
from dcs_ros.distributed.agreement import NONE, Stance, begin, hear, stance_of
from dcs_ros.geometry.extent import put_wall
from dcs_ros.geometry.planes import index_of, mirror
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, norm, plus
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.planners.steering.messages.pool import COMMITTED, MessageTable, find, tube_in
from dcs_ros.planners.steering.state import NeighbourTable, busy_with, in_spare_buffer, pair_with, present

RESEND_AFTER = 2  # steps, after which an unanswered offer is taken for lost even on a perfect network


@routine
def enter(peers: Records, drone: Record, table: NeighbourTable, messages: MessageTable, row: int) -> int:
    """Start afresh with the sender of ``row``, knowing only its tube. Returns its slot."""
    index = messages.headers[row].sender
    slot = find(table.indices, drone.slots, index, 0)
    if slot == NONE:
        slot = drone.slots
        for free in range(drone.slots - 1, -1, -1):
            slot = free if table.indices[free] == NONE else slot
    table.indices[slot], drone.slots, new = index, max(drone.slots, slot + 1), table.neighbours[slot]
    new.radius, new.leash, new.reach = (
        peers[index].radius,
        peers[index].leash,
        drone.leash + peers[index].leash,
    )
    new.message, new.complete_message, new.turn = row, NONE, NONE
    new.heard = new.heard_us = new.acknowledged = drone.step
    assign(new.place, messages.means[row, COMMITTED, 0])
    new.located, new.responsive, new.fresh = drone.step == 0, True, True
    new.lost = new.inside_keep_out = new.out_of_range = new.engaged = new.near = new.moving_near = (
        new.has_dual
    ) = new.news = False
    new.resting = False
    new.classified_step = new.planes_step = new.offered = new.candidate = new.clear_of = NONE
    new.room, table.busy[slot] = np.inf, True
    begin(new, drone.index < index, NONE)
    return slot


@routine
def start_agreed(
    rules: Record, drone: Record, table: NeighbourTable, messages: MessageTable, home: int, slot: int
) -> None:
    """Both drones work out the same first contract from the scenario's starts. Ours is in row ``home``."""
    neighbour = table.neighbours[slot]
    pair = pair_with(rules, drone, neighbour)
    put_wall(messages.headers[home], messages.headers[neighbour.message], pair, table.walls[slot, 0])
    begin(neighbour, neighbour.leads, 0)
    neighbour.walled[0], neighbour.offered = True, 0


@routine
def declare_lost(neighbour: Record, messages: MessageTable) -> None:
    """Take it for lost. It is kept off by the contract, if there is one, until ``drop_contracts``."""
    assign(neighbour.place, messages.means[neighbour.message, COMMITTED, -1])
    neighbour.lost, neighbour.responsive, neighbour.candidate = True, False, NONE
    neighbour.engaged = neighbour.near = neighbour.moving_near = neighbour.has_dual = False
    neighbour.inside_keep_out = True


@routine
def drop_contracts(neighbour: Record) -> None:
    """Drop a lost drone's contracts, which would wall off half the room. Its leash says where it is."""
    neighbour.inside_keep_out = False
    begin(neighbour, neighbour.leads, NONE)


@inlined
def read_inbox(
    rules: Record,
    peers: Records,
    drone: Record,
    table: NeighbourTable,
    messages: MessageTable,
    rows: Indices,
    slots: Indices,
) -> None:
    """``slots`` is scratch, with an entry for each drone. The first pass only prefetches."""
    for slot in range(drone.slots):
        slots[table.indices[slot]] = slot
        if table.busy[slot]:
            prefetch(table.neighbours[slot : slot + 1])
    for row in rows:
        header = messages.headers[row]
        slot = slots[header.sender]
        if header.complete and 0 <= slot < drone.slots:
            place = max(min(table.neighbours[slot].our_place, header.count - 1), 0)
            prefetch(messages.addressees[row, place : place + 1])
            prefetch(messages.terms[row, place : place + 1])
    for row in rows:
        header = messages.headers[row]
        slot = slots[header.sender]
        known = 0 <= slot < drone.slots and table.indices[slot] == header.sender
        # A drone may keep quiet in a round, so a message that has nothing for this one may go unread.
        if known and not (header.complete or table.busy[slot] or _addresses(messages, row, drone.index)):
            continue
        if not known or table.neighbours[slot].out_of_range:
            slot = slots[header.sender] = enter(peers, drone, table, messages, row)
        _receive(rules, drone, table, slot, messages, row)


@inlined
def _addresses(messages: MessageTable, row: int, index: int) -> bool:
    found = False
    for place in range(messages.headers[row].count):
        found |= messages.addressees[row, place] == index
    return found


@inlined
def _receive(
    rules: Record, drone: Record, table: NeighbourTable, slot: int, messages: MessageTable, row: int
) -> None:
    header = messages.headers[row]
    neighbour, turn = table.neighbours[slot], header.step * (rules.rounds + 1) + header.round
    if turn <= neighbour.turn:
        return
    neighbour.message, neighbour.turn, neighbour.heard = row, turn, header.step
    neighbour.inside_keep_out, table.busy[slot] = False, True
    neighbour.fresh = neighbour.located = neighbour.responsive = True
    for axis in range(3):
        neighbour.place[axis] = header.position[axis]
    if header.complete or neighbour.complete_message == NONE:
        neighbour.complete_message = row
    place = find(messages.addressees[row], header.count, drone.index, neighbour.our_place)
    if place == NONE:
        if header.complete:
            hear(neighbour, Stance(NONE, NONE), False)
        return
    terms, neighbour.our_place = messages.terms[row, place], place if header.complete else neighbour.our_place
    neighbour.heard_us, neighbour.acknowledged = terms.heard, max(neighbour.acknowledged, terms.acknowledged)
    if hear(neighbour, Stance(terms.held, terms.latest), terms.length > 0):
        neighbour.walled[1 - neighbour.buffer] = terms.length == 1
        mirror(
            messages.planes[row, terms.first : terms.first + terms.length],
            in_spare_buffer(table, slot, NONE).planes,
        )


@inlined
def urgent(drone: Record, table: NeighbourTable, slot: int) -> bool:
    """Whether there is news for that neighbour that should not wait for the end of the step."""
    if not busy_with(table, slot):
        return False
    neighbour = table.neighbours[slot]
    pressing = neighbour.moving_near and (neighbour.engaged or drone.penalised)
    near = pressing or (not neighbour.common and neighbour.room < neighbour.reach)
    return bool(neighbour.news and near)


@routine
def put_terms(rules: Record, drone: Record, table: NeighbourTable, messages: MessageTable, row: int) -> None:
    """A plan is acknowledged only under a common contract, so that until then the leash holds."""
    header, planes = messages.headers[row], messages.planes[row]
    header.count = used = 0
    if header.complete:
        prefetch(messages.terms[row, : drone.slots])
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        if not (present(table, slot) if header.complete else urgent(drone, table, slot)):
            continue
        terms, spoken = messages.terms[row, header.count], neighbour.complete_message != NONE
        messages.addressees[row, header.count], header.count = table.indices[slot], header.count + 1
        terms.held, terms.latest = stance_of(neighbour)
        terms.heard, terms.length, neighbour.news = neighbour.heard if spoken else NONE, 0, False
        terms.acknowledged = (
            messages.headers[neighbour.message].tube_step[COMMITTED] if neighbour.common else NONE
        )
        for axis in range(3):
            terms.place[axis] = neighbour.place[axis] if neighbour.located else np.nan
        if neighbour.leads and neighbour.offer != NONE:
            offer, overdue = (
                in_spare_buffer(table, slot, neighbour.offer).planes,
                drone.step - neighbour.offer,
            )
            listening = drone.step - neighbour.heard <= rules.patience  # Else it would only take up room.
            due = not (rules.terse and neighbour.offer_sent) or overdue >= RESEND_AFTER
            if due and listening and used + len(offer) <= len(planes):
                terms.first, terms.length, neighbour.offer_sent = used, len(offer), True
                assign(planes[used : used + len(offer)], offer)
                used += len(offer)


@routine
def drop_departed(
    rules: Record, peers: Records, drone: Record, own: Tube, table: NeighbourTable, messages: MessageTable
) -> bool:
    """Drop those that have flown out of range. Returns whether any other has been silent for too long.

    One that falls silent out there may be dead. If it was parked it is there either way, so it is remembered.
    """
    step, missing = drone.step, False
    for slot in range(drone.slots):
        neighbour, index = table.neighbours[slot], table.indices[slot]
        if index == NONE or step - neighbour.heard <= rules.latency + 1:
            continue
        tube = tube_in(messages, neighbour.message, COMMITTED)
        gap = plus(at(own.mean, index_of(own, step)), -1.0, at(tube.mean, index_of(tube, step)))
        if neighbour.located and norm(gap) > rules.edge:
            if (
                neighbour.lost
                or _furthest(messages.headers[neighbour.message], peers[index]) < rules.goal_radius
            ):
                declare_lost(neighbour, messages)
                drop_contracts(neighbour)
                neighbour.out_of_range, neighbour.complete_message = True, NONE
            else:
                table.indices[slot] = NONE
        else:
            neighbour.out_of_range = False
            missing |= step - neighbour.heard > rules.patience and neighbour.responsive
    return missing


@routine
def _furthest(extent: Record, peer: Record) -> float:
    """How far [m], on any axis, a tube strays from the drone's goal."""
    furthest = 0.0
    for axis in range(3):
        furthest = max(furthest, extent.high[axis] - peer.goal[axis], peer.goal[axis] - extent.low[axis])
    return furthest


@routine
def oldest_acknowledged(drone: Record, table: NeighbourTable) -> int:
    """The leash is tied to this plan. A lost neighbour does not hold it."""
    oldest = drone.plan_step
    for slot in range(drone.slots):
        if table.indices[slot] != NONE and not table.neighbours[slot].lost:
            oldest = min(oldest, table.neighbours[slot].acknowledged)
    return int(oldest)
