"""What a drone takes from its neighbours' messages, and what it puts in its own."""

import numpy as np

from dcs_ros.arrays import Indices
from dcs_ros.distributed.agreement import NONE, Stance, hear, stance_of
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.messages.coding import Bytes, put_covariance, put_integer, put_mean
from dcs_ros.planners.steering.messages.offers import offer_size, read_offer
from dcs_ros.planners.steering.messages.packet import (
    ASKS,
    COMPLETE,
    HAS_ITERATE,
    MAX_OFFERS,
    PLACES,
    Terms,
    find_offer,
    find_terms,
    parse,
    put_head,
    put_place,
    put_terms,
    terms_in,
)
from dcs_ros.planners.steering.messages.pool import COMMITTED, ITERATE
from dcs_ros.planners.steering.neighbours.table import enter
from dcs_ros.planners.steering.tables import busy_with, in_spare_buffer, own_tube, present

RESEND_AFTER = 2  # steps, after which an unanswered offer is taken for lost even on a perfect network


@routine
def receive(agent: Agent, rows: Indices) -> None:
    """Take in the messages in ``rows``. A sender gets a slot with its first complete one."""
    drone = agent.drone
    table = agent.table
    slots = agent.slots
    for slot in range(drone.slots):
        slots[table.indices[slot]] = slot
    for row in rows:
        header = agent.messages.headers[row]
        slot = slots[header.sender]
        known = 0 <= slot < drone.slots and table.indices[slot] == header.sender
        if not header.complete:
            # A drone may keep quiet in a round, so one that has nothing for this drone may go unread.
            wanted = known and (table.busy[slot] or find_terms(agent.messages, row, drone.index, 0) != NONE)
            if not (wanted and table.neighbours[slot].spoken):
                continue
        elif not known or table.neighbours[slot].out_of_range:
            slot = slots[header.sender] = enter(agent, row)
            table.neighbours[slot].from_afar = (
                agent.params.half_range < np.inf and drone.step >= drone.joining_until
            )
        _take_in(agent, slot, row)


@inlined
def _take_in(agent: Agent, slot: int, row: int) -> None:
    """Note a neighbour's message, unless a later one has come, and take in its terms and its offer."""
    messages = agent.messages
    header = messages.headers[row]
    neighbour = agent.table.neighbours[slot]
    turn = header.step * (agent.params.rounds + 1) + header.round_
    if turn <= neighbour.turn:
        return
    neighbour.turn = turn
    neighbour.heard = header.step
    neighbour.iterate_message = row if header.has_iterate else NONE
    neighbour.inside_keep_out = False
    neighbour.fresh = neighbour.located = neighbour.responsive = agent.table.busy[slot] = True
    for axis in range(3):
        neighbour.place[axis] = header.position[axis]
    entry = find_terms(messages, row, agent.drone.index, neighbour.our_place)
    if header.complete:
        neighbour.message = row
        neighbour.spoken = True
        neighbour.asks = header.asks
        neighbour.our_place = entry
    if entry == NONE:
        if header.complete:
            hear(neighbour, Stance(NONE, NONE), False)
        return
    terms = terms_in(messages, row, entry)
    neighbour.heard_us = terms.heard
    neighbour.acknowledged = max(neighbour.acknowledged, terms.acknowledged)
    body, walled = NONE, False
    if not neighbour.leads and terms.latest > neighbour.answered:
        body, walled = find_offer(messages, row, agent.drone.index)
    if hear(neighbour, Stance(terms.held, terms.latest), body != NONE):
        neighbour.walled[1 - neighbour.buffer] = walled
        read_offer(
            messages.packets[row], body, in_spare_buffer(agent.table, slot, NONE).planes, -1.0, agent.params
        )


@inlined
def _is_urgent(agent: Agent, slot: int) -> bool:
    """Whether there is news for that neighbour that should not wait for the end of the step."""
    if not busy_with(agent.table, slot):
        return False
    neighbour = agent.table.neighbours[slot]
    pressing = neighbour.moving_near and (neighbour.engaged or agent.drone.penalised)
    return neighbour.news and (pressing or (not neighbour.common and neighbour.room < neighbour.reach))


@inlined
def _is_complete(agent: Agent, round_: int) -> bool:
    """Whether this round's message has the flown plan and terms for all. A drone that is new says all it
    knows.
    """
    new = agent.drone.step == 0 or agent.drone.step < agent.drone.joining_until
    return round_ == agent.params.rounds or new or not agent.params.terse


@routine
def may_keep_quiet(agent: Agent, round_: int) -> bool:
    """Whether a drone with no new iterate can leave out this round's message."""
    news = _is_complete(agent, round_)
    for slot in range(agent.drone.slots):
        news |= _is_urgent(agent, slot)
    return not news


@routine
def send(agent: Agent, round_: int, row: int) -> None:
    """Write the drone's packet into ``row``, and parse it there for the drones of this process that hear
    it."""
    drone = agent.drone
    params = agent.params
    packet = agent.messages.packets[row]
    flags = _flags(agent, round_)
    place = put_head(packet, flags, round_, params, drone)
    if flags & COMPLETE:
        flown = own_tube(drone, agent.plans, COMMITTED)
        place = put_integer(packet, place, 4, flown.step)
        place = put_mean(packet, place, flown.mean, drone.position, params.positions, params.scale)
        place = put_covariance(
            packet, place, flown.covariance, drone.variance, params.positions, params.scale
        )
    if flags & HAS_ITERATE:
        iterate = agent.plans.tube_means[ITERATE]
        place = put_mean(packet, place, iterate, drone.position, params.positions, params.scale)

    count = 0
    for slot in range(drone.slots):
        if present(agent.table, slot) if flags & COMPLETE else _is_urgent(agent, slot):
            agent.slots[count] = slot
            count += 1
    addressed = agent.slots[:count]
    place = _put_terms(agent, packet, place, addressed)
    for slot in addressed[: count if flags & PLACES else 0]:
        place = put_place(packet, place, agent.table.neighbours[slot], drone.position, params.scale)
    parse(agent.messages, row, _put_offers(agent, packet, place, addressed), params)


@inlined
def _flags(agent: Agent, round_: int) -> int:
    drone = agent.drone
    flags = HAS_ITERATE if drone.iterate == ITERATE else 0
    if _is_complete(agent, round_):
        flags |= COMPLETE
        for slot in range(drone.slots):
            neighbour = agent.table.neighbours[slot]
            if present(agent.table, slot) and neighbour.responsive:
                silent = neighbour.heard < drone.step - agent.params.silence_timeout // 2
                flags |= ASKS if silent else PLACES if neighbour.asks else 0
    return flags


@inlined
def _put_terms(agent: Agent, packet: Bytes, place: int, slots: Indices) -> int:
    """A neighbour's plan is acknowledged only under a common contract, so that until then its leash holds
    it."""
    place = put_integer(packet, place, 2, len(slots))
    for slot in slots:
        neighbour = agent.table.neighbours[slot]
        held, latest = stance_of(neighbour)
        heard = neighbour.heard if neighbour.spoken else NONE
        acknowledged = agent.messages.headers[neighbour.message].plan_step if neighbour.common else NONE
        place = put_terms(
            packet,
            place,
            agent.table.indices[slot],
            Terms(held, latest, heard, acknowledged),
            agent.drone.step,
        )
        neighbour.news = False
    return place


@inlined
def _put_offers(agent: Agent, packet: Bytes, place: int, slots: Indices) -> int:
    """An open offer is sent once on a perfect network, unless its answer is overdue, and not to a silent
    drone.
    """
    step = agent.drone.step
    end = place + 2
    count = tables = 0
    for slot in slots:
        neighbour = agent.table.neighbours[slot]
        if (
            not neighbour.leads
            or neighbour.offer == NONE
            or step - neighbour.heard > agent.params.silence_timeout
        ):
            continue
        due = not (agent.params.terse and neighbour.offer_sent) or step - neighbour.offer >= RESEND_AFTER
        walled = neighbour.walled[1 - neighbour.buffer]
        if due and (walled or tables < MAX_OFFERS):
            size = offer_size(len(in_spare_buffer(agent.table, slot, NONE).planes))
            end = put_integer(packet, end, 2, agent.table.indices[slot])
            end = put_integer(packet, end, 1, walled)
            assign(packet[end : end + size], agent.table.offers[slot, :size])
            end += size
            count += 1
            tables += not walled
            neighbour.offer_sent = True
    put_integer(packet, place, 2, count)
    return end
