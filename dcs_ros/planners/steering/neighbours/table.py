"""Who a drone's neighbours are: entering them, losing them, and forgetting those that have left."""

import numpy as np

from dcs_ros.distributed.agreement import NONE, begin
from dcs_ros.geometry.extent import Extent, put_wall
from dcs_ros.geometry.planes import index_of
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, norm, plus
from dcs_ros.jit.decorators import assign, routine
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.messages.pool import COMMITTED, MessageTable, find, plan_in
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters, Peer
from dcs_ros.planners.steering.tables import (
    NeighbourTable,
    pair_with,
)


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
    new.iterate_message = NONE
    new.spoken = new.asks = False
    new.turn = NONE
    new.heard = new.heard_us = new.acknowledged = drone.step
    assign(new.place, agent.messages.means[row, COMMITTED, 0])
    new.located = drone.step == 0
    new.responsive = True
    new.fresh = True
    new.lost = new.inside_keep_out = new.out_of_range = False
    new.engaged = new.near = new.moving_near = new.resting = new.has_dual = new.news = False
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
        False,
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
    neighbour.iterate_message = NONE
    neighbour.candidate = NONE
    neighbour.engaged = neighbour.near = neighbour.moving_near = neighbour.has_dual = False
    neighbour.inside_keep_out = True


@routine
def drop_contracts(neighbour: NeighbourState) -> None:
    """Drop a lost drone's contracts, which would wall off half the room. Its leash says where it is."""
    neighbour.inside_keep_out = False
    begin(neighbour, neighbour.leads, NONE)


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
        tube = plan_in(messages, neighbour.message)
        gap = plus(at(own.mean, index_of(own, step)), -1.0, at(tube.mean, index_of(tube, step)))
        if neighbour.located and norm(gap) > params.edge:
            if (
                neighbour.lost
                or _furthest(messages.headers[neighbour.message], peers[index]) < params.goal_radius
            ):
                declare_lost(neighbour, messages)
                drop_contracts(neighbour)
                neighbour.out_of_range = True
                neighbour.spoken = False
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
