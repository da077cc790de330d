"""Who a drone's neighbours are, what it has heard from each, and what it tells them."""

import numpy as np

from dcs_ros.arrays import Indices
from dcs_ros.distributed.agreement import NONE, Stance, begin, hear, stance_of
from dcs_ros.geometry.extent import Extent, put_wall
from dcs_ros.geometry.planes import index_of, mirror
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, norm, plus
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.messages.pool import COMMITTED, MessageTable, find, put_tube, tube_in
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters, Peer
from dcs_ros.planners.steering.tables import (
    NeighbourTable,
    busy_with,
    in_spare_buffer,
    own_tube,
    pair_with,
    present,
)

RESEND_AFTER = 2  # steps, after which an unanswered offer is taken for lost even on a perfect network


@routine
def enter(agent: Agent, row: int) -> int:
    """Give the sender of ``row`` a slot, in which nothing but its tube is known. Returns the slot."""
    peers = agent.peers
    drone = agent.drone
    table = agent.table
    index = agent.messages.headers[row].sender
    slot = find(table.indices, drone.slots, index, 0)
    if slot == NONE:
        slot = drone.slots
        for free in range(drone.slots - 1, -1, -1):
            slot = free if table.indices[free] == NONE else slot
    table.indices[slot] = index
    drone.slots = max(drone.slots, slot + 1)
    new = table.neighbours[slot]
    new.radius = peers[index].radius
    new.leash = peers[index].leash
    new.reach = drone.leash + peers[index].leash
    new.message = row
    new.complete_message = NONE
    new.turn = NONE
    new.heard = new.heard_us = new.acknowledged = drone.step
    assign(new.place, agent.messages.means[row, COMMITTED, 0])
    new.located = drone.step == 0
    new.responsive = True
    new.fresh = True
    new.lost = new.inside_keep_out = new.out_of_range = new.engaged = new.near = new.moving_near = (
        new.has_dual
    ) = new.news = False
    new.resting = False
    new.classified_step = new.planes_step = new.offered = new.candidate = new.clear_of = NONE
    new.room = np.inf
    new.stranger_since = np.nan
    new.from_afar = False
    table.busy[slot] = True
    begin(new, drone.index < index, NONE)
    return slot


@routine
def start_agreed(agent: Agent, home: int, slot: int) -> None:
    """Put in contract 0, a wall that both drones work out alike from the scenario's starts. Row ``home`` has
    this drone's own start.
    """
    neighbour = agent.table.neighbours[slot]
    pair = pair_with(agent.params, agent.drone, neighbour)
    put_wall(
        agent.messages.headers[home],
        agent.messages.headers[neighbour.message],
        pair,
        agent.table.walls[slot, 0],
    )
    begin(neighbour, neighbour.leads, 0)
    neighbour.walled[0] = True
    neighbour.offered = 0


@routine
def declare_lost(neighbour: NeighbourState, messages: MessageTable) -> None:
    """Take a silent neighbour for lost. Any contract with it stays until ``drop_contracts``."""
    assign(neighbour.place, messages.means[neighbour.message, COMMITTED, -1])
    neighbour.lost = True
    neighbour.responsive = False
    neighbour.candidate = NONE
    neighbour.engaged = neighbour.near = neighbour.moving_near = neighbour.has_dual = False
    neighbour.inside_keep_out = True


@routine
def drop_contracts(neighbour: NeighbourState) -> None:
    """Drop a lost drone's contracts, which would wall off half the room. Its leash says where it is."""
    neighbour.inside_keep_out = False
    begin(neighbour, neighbour.leads, NONE)


@routine
def receive(agent: Agent, rows: Indices) -> None:
    """Take in the messages in ``rows``, and give each new sender a slot. A message that was read before is
    ignored.
    """
    drone = agent.drone
    table = agent.table
    slots = agent.slots
    for slot in range(drone.slots):
        slots[table.indices[slot]] = slot
    for row in rows:
        header = agent.messages.headers[row]
        slot = slots[header.sender]
        known = 0 <= slot < drone.slots and table.indices[slot] == header.sender
        # A drone may keep quiet in a round, so a message that has nothing for this one may go unread.
        if known and not (
            header.complete or table.busy[slot] or _addresses(agent.messages, row, drone.index)
        ):
            continue
        if not known or table.neighbours[slot].out_of_range:
            slot = slots[header.sender] = enter(agent, row)
            table.neighbours[slot].from_afar = (
                agent.params.half_range < np.inf and drone.step >= drone.joining_until
            )
        _take_in(agent, slot, row)


@inlined
def _addresses(messages: MessageTable, row: int, index: int) -> bool:
    """Whether the message has terms for the drone ``index``."""
    found = False
    for place in range(messages.headers[row].count):
        found |= messages.addressees[row, place] == index
    return found


@inlined
def _take_in(agent: Agent, slot: int, row: int) -> None:
    """Note a neighbour's message, unless a later one has come, and take in its terms and its offer."""
    table = agent.table
    messages = agent.messages
    header = messages.headers[row]
    neighbour = table.neighbours[slot]
    turn = header.step * (agent.params.rounds + 1) + header.round_
    if turn <= neighbour.turn:
        return
    neighbour.message = row
    neighbour.turn = turn
    neighbour.heard = header.step
    neighbour.inside_keep_out = False
    table.busy[slot] = True
    neighbour.fresh = neighbour.located = neighbour.responsive = True
    for axis in range(3):
        neighbour.place[axis] = header.position[axis]
    if header.complete or neighbour.complete_message == NONE:
        neighbour.complete_message = row
    place = find(messages.addressees[row], header.count, agent.drone.index, neighbour.our_place)
    if place == NONE:
        if header.complete:
            hear(neighbour, Stance(NONE, NONE), False)
        return
    terms = messages.terms[row, place]
    neighbour.our_place = place if header.complete else neighbour.our_place
    neighbour.heard_us = terms.heard
    neighbour.acknowledged = max(neighbour.acknowledged, terms.acknowledged)
    if hear(neighbour, Stance(terms.held, terms.latest), terms.length > 0):
        neighbour.walled[1 - neighbour.buffer] = terms.length == 1
        mirror(
            messages.planes[row, terms.first : terms.first + terms.length],
            in_spare_buffer(table, slot, NONE).planes,
        )


@inlined
def _urgent(drone: DroneState, table: NeighbourTable, slot: int) -> bool:
    """Whether there is news for that neighbour that should not wait for the end of the step."""
    if not busy_with(table, slot):
        return False
    neighbour = table.neighbours[slot]
    pressing = neighbour.moving_near and (neighbour.engaged or drone.penalised)
    near = pressing or (not neighbour.common and neighbour.room < neighbour.reach)
    return bool(neighbour.news and near)


@routine
def may_keep_quiet(agent: Agent) -> bool:
    """Whether a drone with no new iterate can leave out this round's message."""
    drone = agent.drone
    news = drone.step == 0 or drone.step < drone.joining_until  # It has yet to introduce itself.
    for slot in range(drone.slots):
        news |= _urgent(drone, agent.table, slot)
    return agent.params.terse and not news


@routine
def send(agent: Agent, round_: int, row: int) -> None:
    """Write the drone's message into ``row``: its flown tube, its iterate if it has one, and its terms."""
    drone = agent.drone
    header = agent.messages.headers[row]
    header.sender = drone.index
    header.step = drone.step
    header.round_ = round_
    header.complete = round_ == agent.params.rounds or not agent.params.terse
    assign(header.position, drone.position)
    assign(header.claim, drone.claim)
    for which in range(drone.iterate + 1):
        put_tube(agent.messages, row, which, own_tube(drone, agent.plans, which))
    _put_terms(agent, row)


@routine
def _put_terms(agent: Agent, row: int) -> None:
    """Write the terms for each neighbour into the message in ``row``, or only for those with urgent news.

    A neighbour's plan is acknowledged only under a common contract, so that until then its leash holds it.
    """
    drone = agent.drone
    table = agent.table
    messages = agent.messages
    header = messages.headers[row]
    planes = messages.planes[row]
    header.count = used = 0
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        if not (present(table, slot) if header.complete else _urgent(drone, table, slot)):
            continue
        terms = messages.terms[row, header.count]
        spoken = neighbour.complete_message != NONE
        messages.addressees[row, header.count] = table.indices[slot]
        header.count += 1
        terms.held, terms.latest = stance_of(neighbour)
        terms.heard = neighbour.heard if spoken else NONE
        terms.length = 0
        neighbour.news = False
        terms.acknowledged = (
            messages.headers[neighbour.message].tube_step[COMMITTED] if neighbour.common else NONE
        )
        for axis in range(3):
            terms.place[axis] = neighbour.place[axis] if neighbour.located else np.nan
        if neighbour.leads and neighbour.offer != NONE:
            offer = in_spare_buffer(table, slot, neighbour.offer).planes
            overdue = drone.step - neighbour.offer
            listening = (
                drone.step - neighbour.heard <= agent.params.silence_timeout
            )  # Else it would only take up room.
            due = not (agent.params.terse and neighbour.offer_sent) or overdue >= RESEND_AFTER
            if due and listening and used + len(offer) <= len(planes):
                terms.first = used
                terms.length = len(offer)
                neighbour.offer_sent = True
                assign(planes[used : used + len(offer)], offer)
                used += len(offer)


@routine
def drop_departed(
    params: Parameters,
    peers: Table[Peer],
    drone: DroneState,
    own: Tube,
    table: NeighbourTable,
    messages: MessageTable,
) -> bool:
    """Forget the neighbours that have flown out of range. Returns whether any other has been silent for too
    long.

    One that falls silent out there may be dead. If it was parked it is there either way, so it is remembered.
    """
    step = drone.step
    missing = False
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        index = table.indices[slot]
        if index == NONE or step - neighbour.heard <= params.latency + 1:
            continue
        tube = tube_in(messages, neighbour.message, COMMITTED)
        gap = plus(at(own.mean, index_of(own, step)), -1.0, at(tube.mean, index_of(tube, step)))
        if neighbour.located and norm(gap) > params.edge:
            if (
                neighbour.lost
                or _furthest(messages.headers[neighbour.message], peers[index]) < params.goal_radius
            ):
                declare_lost(neighbour, messages)
                drop_contracts(neighbour)
                neighbour.out_of_range = True
                neighbour.complete_message = NONE
            else:
                table.indices[slot] = NONE
        else:
            neighbour.out_of_range = False
            missing |= step - neighbour.heard > params.silence_timeout and neighbour.responsive
    return missing


@routine
def _furthest(extent: Extent, peer: Peer) -> float:
    """How far [m], on any axis, a tube strays from the drone's goal."""
    furthest = 0.0
    for axis in range(3):
        furthest = max(furthest, extent.high[axis] - peer.goal[axis], peer.goal[axis] - extent.low[axis])
    return furthest


@routine
def oldest_acknowledged(drone: DroneState, table: NeighbourTable) -> int:
    """The first step of this drone's oldest plan that a neighbour may take for its latest. Lost neighbours do
    not count.
    """
    oldest = drone.plan_step
    for slot in range(drone.slots):
        if table.indices[slot] != NONE and not table.neighbours[slot].lost:
            oldest = min(oldest, table.neighbours[slot].acknowledged)
    return int(oldest)
