"""When a pair's contract is replaced, and by what. distributed/agreement.py has the protocol.

A contract is a table of planes, numbered by the step at which it starts. The drone with the lower index
leads: it drafts a candidate, and offers it once its own flown plan keeps it. The follower takes an offer for
its candidate, and accepts it on the same condition.
"""

from dcs_ros.distributed.agreement import NONE, answer
from dcs_ros.geometry.extent import Extent, has_room, put_wall, room_between_boxes
from dcs_ros.geometry.lattice import snapped
from dcs_ros.geometry.planes import Pair, fit_contract, put_midway, separating_normals
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.planners.steering.agent import Agent, flown_tubes
from dcs_ros.planners.steering.messages.offers import put_offer, read_offer
from dcs_ros.planners.steering.messages.pool import COMMITTED
from dcs_ros.planners.steering.neighbours.admm import TILT
from dcs_ros.planners.steering.neighbours.pair import AMPLE, done_for_step
from dcs_ros.planners.steering.state import NeighbourState
from dcs_ros.planners.steering.tables import Contract, held_by, in_spare_buffer, own_tube, pair_with

WALL = 0.6  # A wall will do if it leaves each drone this share of the pair's reach.
WORN = 0.8  # A contract is replaced once it leaves less than this share of the room that a new one would.


@inlined
def renew_contract(agent: Agent, slot: int, round_: int) -> None:
    """Draft a candidate if one is due, and close it at once if the flown plan already keeps it.

    Any other waits for ``certify``. A leader drafts two rounds before that, in time to hear the answer.
    """
    drone = agent.drone
    neighbour = agent.table.neighbours[slot]
    step = drone.step + 1
    in_time = agent.params.rounds - round_ <= 2 if neighbour.near else neighbour.newly_classified
    if not neighbour.leads:
        # An offer from a drone whose clock is ahead has planes beyond this drone's horizon, and must wait.
        neighbour.candidate = neighbour.offer if neighbour.offer <= step else NONE
    elif in_time and neighbour.spoken and neighbour.offer == NONE and neighbour.offered < step:
        neighbour.candidate = NONE
        due = not neighbour.common or neighbour.moving_near
        if due or (neighbour.newly_classified and not neighbour.resting and _is_worn(agent, slot)):
            _draft(agent, slot)
    if neighbour.candidate != NONE:
        candidate = in_spare_buffer(agent.table, slot, neighbour.candidate)
        own = own_tube(drone, agent.plans, COMMITTED)
        if _keeps(own, drone, candidate, step, 1.0, pair_with(agent.params, drone, neighbour), 0.0):
            close_candidate(neighbour, True)
    neighbour.lost &= not neighbour.common
    agent.table.busy[slot] = not done_for_step(neighbour, step)


@routine
def close_candidate(neighbour: NeighbourState, kept: bool) -> None:
    """Offer the candidate, or answer the offer, now that it is known whether the flown plan keeps it."""
    if not neighbour.leads:
        answer(neighbour, kept)
        neighbour.news = True
    elif kept:
        neighbour.offer = neighbour.offered = neighbour.candidate
        neighbour.news = True
        neighbour.offer_sent = False
    neighbour.candidate = NONE


@inlined
def _keeps(
    tube: Tube, extent: Extent, contract: Contract, step: int, side: float, pair: Pair, enough: float
) -> bool:
    return has_room(tube, extent, contract.planes, int(step - contract.number), step, side, pair, enough)


@inlined
def _is_worn(agent: Agent, slot: int) -> bool:
    """Whether the held contract leaves either flown plan much less room than a new one would."""
    neighbour = agent.table.neighbours[slot]
    header = agent.messages.headers[neighbour.message]
    own, theirs = flown_tubes(agent, neighbour)
    pair = pair_with(agent.params, agent.drone, neighbour)
    step = agent.drone.step + 1
    held = held_by(agent.table, slot)
    enough = min(AMPLE * neighbour.reach, WORN * neighbour.iterate_room)
    return not (
        _keeps(own, agent.drone, held, step, 1.0, pair, enough)
        and _keeps(theirs, header, held, step, -1.0, pair, enough)
    )


@routine
def _draft(agent: Agent, slot: int) -> None:
    """Put a candidate in the spare buffer: as near to ADMM's planes as the flown plans allow, or midway."""
    drone = agent.drone
    table = agent.table
    neighbour = table.neighbours[slot]
    header = agent.messages.headers[neighbour.message]
    own, theirs = flown_tubes(agent, neighbour)
    pair = pair_with(agent.params, drone, neighbour)
    step = drone.step + 1
    walled = not neighbour.near and room_between_boxes(drone, header, pair) > WALL * neighbour.reach
    neighbour.candidate = step
    neighbour.walled[1 - neighbour.buffer] = walled
    draft = in_spare_buffer(table, slot, step).planes
    if neighbour.engaged:
        wanted = table.planes[slot]
        present = Contract(step, wanted) if neighbour.held == NONE else held_by(table, slot)
        fit_contract(own, theirs, pair, step, wanted, present.planes, int(step - present.number), draft)
    elif walled:
        put_wall(drone, header, pair, draft, True)
    else:
        normals = agent.workspace.normals
        separating_normals(own, theirs, pair, step, TILT, normals)
        for k in range(len(draft)):
            put_midway(own, theirs, pair, step + k, snapped(at(normals, k), pair.height_scale), draft, k)
    put_offer(table.offers[slot], draft, drone.position, agent.params)
    read_offer(table.offers[slot], 0, draft, 1.0, agent.params)
