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
from dcs_ros.planners.steering.messages.pool import COMMITTED, Mail, find, tube_in
from dcs_ros.planners.steering.state import Roster, busy_with, in_free_drawer, pair_with, present

RESEND_AFTER = 2  # steps, after which an unanswered offer is taken for lost even on a perfect network


@routine
def enter(peers: Records, drone: Record, roster: Roster, mail: Mail, row: int) -> int:
    """Start afresh with the sender of ``row``, knowing only its tube. Returns its slot."""
    index = mail.headers[row].sender
    slot = find(roster.indices, drone.slots, index, 0)
    if slot == NONE:
        slot = drone.slots
        for free in range(drone.slots - 1, -1, -1):
            slot = free if roster.indices[free] == NONE else slot
    roster.indices[slot], drone.slots, new = index, max(drone.slots, slot + 1), roster.neighbours[slot]
    new.radius, new.leash, new.reach = (
        peers[index].radius,
        peers[index].leash,
        drone.leash + peers[index].leash,
    )
    new.message, new.roll_call, new.turn = row, NONE, NONE
    new.heard = new.heard_us = new.acknowledged = drone.step
    assign(new.place, mail.means[row, COMMITTED, 0])
    new.located, new.in_talks, new.fresh = drone.step == 0, True, True
    new.lost = new.cornered = new.afar = new.engaged = new.near = new.lively = new.priced = new.news = False
    new.resting = False
    new.sized_for = new.faced_for = new.offered = new.candidate = new.clear_of = NONE
    new.room, roster.busy[slot] = np.inf, True
    begin(new, drone.index < index, NONE)
    return slot


@routine
def start_agreed(rules: Record, drone: Record, roster: Roster, mail: Mail, home: int, slot: int) -> None:
    """Both drones work out the same first contract from the scenario's starts. Ours is in row ``home``."""
    neighbour = roster.neighbours[slot]
    pair = pair_with(rules, drone, neighbour)
    put_wall(mail.headers[home], mail.headers[neighbour.message], pair, roster.walls[slot, 0])
    begin(neighbour, neighbour.leads, 0)
    neighbour.walled[0], neighbour.offered = True, 0


@routine
def give_up(neighbour: Record, mail: Mail) -> None:
    """Take it for lost. It is kept off by the contract, if there is one, until ``let_go``."""
    assign(neighbour.place, mail.means[neighbour.message, COMMITTED, -1])
    neighbour.lost, neighbour.in_talks, neighbour.candidate = True, False, NONE
    neighbour.engaged = neighbour.near = neighbour.lively = neighbour.priced = False
    neighbour.cornered = True


@routine
def let_go(neighbour: Record) -> None:
    """Drop a lost drone's contracts, which would wall off half the room. Its leash says where it is."""
    neighbour.cornered = False
    begin(neighbour, neighbour.leads, NONE)


@inlined
def read_inbox(
    rules: Record, peers: Records, drone: Record, roster: Roster, mail: Mail, rows: Indices, slots: Indices
) -> None:
    """``slots`` is scratch, with an entry for each drone. The first pass only prefetches."""
    for slot in range(drone.slots):
        slots[roster.indices[slot]] = slot
        if roster.busy[slot]:
            prefetch(roster.neighbours[slot : slot + 1])
    for row in rows:
        header = mail.headers[row]
        slot = slots[header.sender]
        if header.complete and 0 <= slot < drone.slots:
            place = max(min(roster.neighbours[slot].our_place, header.count - 1), 0)
            prefetch(mail.addressees[row, place : place + 1])
            prefetch(mail.terms[row, place : place + 1])
    for row in rows:
        header = mail.headers[row]
        slot = slots[header.sender]
        known = 0 <= slot < drone.slots and roster.indices[slot] == header.sender
        # A drone may keep quiet in a round, so a message that has nothing for this one may go unread.
        if known and not (header.complete or roster.busy[slot] or _addresses(mail, row, drone.index)):
            continue
        if not known or roster.neighbours[slot].afar:
            slot = slots[header.sender] = enter(peers, drone, roster, mail, row)
        _receive(rules, drone, roster, slot, mail, row)


@inlined
def _addresses(mail: Mail, row: int, index: int) -> bool:
    found = False
    for place in range(mail.headers[row].count):
        found |= mail.addressees[row, place] == index
    return found


@inlined
def _receive(rules: Record, drone: Record, roster: Roster, slot: int, mail: Mail, row: int) -> None:
    header = mail.headers[row]
    neighbour, turn = roster.neighbours[slot], header.step * (rules.rounds + 1) + header.round
    if turn <= neighbour.turn:
        return
    neighbour.message, neighbour.turn, neighbour.heard = row, turn, header.step
    neighbour.cornered, roster.busy[slot] = False, True
    neighbour.fresh = neighbour.located = neighbour.in_talks = True
    for axis in range(3):
        neighbour.place[axis] = header.position[axis]
    if header.complete or neighbour.roll_call == NONE:
        neighbour.roll_call = row
    place = find(mail.addressees[row], header.count, drone.index, neighbour.our_place)
    if place == NONE:
        if header.complete:
            hear(neighbour, Stance(NONE, NONE), False)
        return
    terms, neighbour.our_place = mail.terms[row, place], place if header.complete else neighbour.our_place
    neighbour.heard_us, neighbour.acknowledged = terms.heard, max(neighbour.acknowledged, terms.acknowledged)
    if hear(neighbour, Stance(terms.held, terms.latest), terms.length > 0):
        neighbour.walled[1 - neighbour.drawer] = terms.length == 1
        mirror(
            mail.planes[row, terms.first : terms.first + terms.length],
            in_free_drawer(roster, slot, NONE).planes,
        )


@inlined
def urgent(drone: Record, roster: Roster, slot: int) -> bool:
    """Whether there is news for that neighbour that should not wait for the end of the step."""
    if not busy_with(roster, slot):
        return False
    neighbour = roster.neighbours[slot]
    pressing = neighbour.lively and (neighbour.engaged or drone.pressed)
    near = pressing or (not neighbour.common and neighbour.room < neighbour.reach)
    return bool(neighbour.news and near)


@routine
def put_terms(rules: Record, drone: Record, roster: Roster, mail: Mail, row: int) -> None:
    """A plan is acknowledged only under a common contract, so that until then the leash holds."""
    header, planes = mail.headers[row], mail.planes[row]
    header.count = used = 0
    if header.complete:
        prefetch(mail.terms[row, : drone.slots])
    for slot in range(drone.slots):
        neighbour = roster.neighbours[slot]
        if not (present(roster, slot) if header.complete else urgent(drone, roster, slot)):
            continue
        terms, spoken = mail.terms[row, header.count], neighbour.roll_call != NONE
        mail.addressees[row, header.count], header.count = roster.indices[slot], header.count + 1
        terms.held, terms.latest = stance_of(neighbour)
        terms.heard, terms.length, neighbour.news = neighbour.heard if spoken else NONE, 0, False
        terms.acknowledged = (
            mail.headers[neighbour.message].tube_step[COMMITTED] if neighbour.common else NONE
        )
        for axis in range(3):
            terms.place[axis] = neighbour.place[axis] if neighbour.located else np.nan
        if neighbour.leads and neighbour.offer != NONE:
            offer, overdue = (
                in_free_drawer(roster, slot, neighbour.offer).planes,
                drone.step - neighbour.offer,
            )
            listening = drone.step - neighbour.heard <= rules.patience  # Else it would only take up room.
            due = not (rules.terse and neighbour.offer_sent) or overdue >= RESEND_AFTER
            if due and listening and used + len(offer) <= len(planes):
                terms.first, terms.length, neighbour.offer_sent = used, len(offer), True
                assign(planes[used : used + len(offer)], offer)
                used += len(offer)


@routine
def see_off(rules: Record, peers: Records, drone: Record, own: Tube, roster: Roster, mail: Mail) -> bool:
    """Drop those that have flown out of range. Returns whether any other has been silent for too long.

    One that falls silent out there may be dead. If it was parked it is there either way, so it is remembered.
    """
    step, missing = drone.step, False
    for slot in range(drone.slots):
        neighbour, index = roster.neighbours[slot], roster.indices[slot]
        if index == NONE or step - neighbour.heard <= rules.latency + 1:
            continue
        tube = tube_in(mail, neighbour.message, COMMITTED)
        gap = plus(at(own.mean, index_of(own, step)), -1.0, at(tube.mean, index_of(tube, step)))
        if neighbour.located and norm(gap) > rules.edge:
            if neighbour.lost or _furthest(mail.headers[neighbour.message], peers[index]) < rules.goal_radius:
                give_up(neighbour, mail)
                let_go(neighbour)
                neighbour.afar, neighbour.roll_call = True, NONE
            else:
                roster.indices[slot] = NONE
        else:
            neighbour.afar = False
            missing |= step - neighbour.heard > rules.patience and neighbour.in_talks
    return missing


@routine
def _furthest(extent: Record, peer: Record) -> float:
    """How far [m], on any axis, a tube strays from the drone's goal."""
    furthest = 0.0
    for axis in range(3):
        furthest = max(furthest, extent.high[axis] - peer.goal[axis], peer.goal[axis] - extent.low[axis])
    return furthest


@routine
def oldest_acknowledged(drone: Record, roster: Roster) -> int:
    """The leash is tied to this plan. A lost neighbour does not hold it."""
    oldest = drone.plan_step
    for slot in range(drone.slots):
        if roster.indices[slot] != NONE and not roster.neighbours[slot].lost:
            oldest = min(oldest, roster.neighbours[slot].acknowledged)
    return int(oldest)
