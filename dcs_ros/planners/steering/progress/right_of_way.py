"""Taking turns. A drone that has stopped getting nearer its goal claims the right of way.

The oldest claim wins. Drones that touch the claimant stop pulling towards their own goals, so that ADMM's
duals push them out of its way, and they pass the claim on to those behind them. A claim is the step since
which it stands, its owner, and the number of drones that passed it on; claims sort by precedence.
"""

import numpy as np

from dcs_ros.distributed.agreement import NONE
from dcs_ros.jit.decorators import routine
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.state import NO_CLAIM, DroneState
from dcs_ros.planners.steering.tables import present

PROGRESS_TIMEOUT = 1.0  # s without progress before a drone claims, and s in the clear before it lets go
CLAIM_TIMEOUT = 4.0  # s without progress, after which a claim goes to the back of the queue
# For a scenario of the usual size:
PROGRESS = 0.1  # m
TOUCHING = 0.05  # m of room, below which two drones are in each other's way
PARKED = 10**9  # steps added to the claim of a drone that was pushed off its goal: all others come first
MAX_HOPS = 3
SINCE, OWNER, HOPS = range(3)
LATELY, EVER = range(2)


@routine
def start_afresh(drone: DroneState) -> None:
    """Forget all claims and all progress, as at take-off or for a new target."""
    drone.claim[SINCE], drone.claim[OWNER], drone.claim[HOPS] = NO_CLAIM
    drone.own_claim = NONE
    drone.touched = 0
    drone.parked = False
    drone.stuck = False
    drone.least_remaining[:] = np.inf
    drone.progressed[:] = 0


@routine
def giving_way(drone: DroneState) -> bool:
    """Whether another drone's claim is in force here."""
    return bool(drone.claim[OWNER] != NONE and drone.claim[OWNER] != drone.index)


@routine
def defers(drone: DroneState) -> bool:
    """Whether the drone should be the first to move aside, as it is giving way or parked."""
    return bool(giving_way(drone) or (drone.parked and drone.claim[OWNER] != drone.index))


@routine
def _stalled(drone: DroneState, scale: float, which: int, step: int, afresh: bool) -> int:
    """The steps since the distance to go last reached a new low."""
    if afresh or drone.remaining < drone.least_remaining[which] - min(PROGRESS * scale, drone.remaining / 4):
        drone.least_remaining[which] = drone.remaining
        drone.progressed[which] = step
    return int(step - drone.progressed[which])


@routine
def resolve_claims(agent: Agent, content: bool) -> None:
    """Decide which claim is in force for the next plan. A drone that is ``content`` makes none."""
    drone = agent.drone
    table = agent.table
    dt = agent.params.dt
    scale = agent.params.scale
    step = drone.step + 1
    best = NO_CLAIM
    for slot in range(drone.slots):
        neighbour = table.neighbours[slot]
        if (
            present(table, slot)
            and neighbour.engaged
            and not neighbour.lost
            and neighbour.iterate_room < TOUCHING * scale
        ):
            drone.touched = step
            claim = agent.messages.headers[neighbour.message].claim
            if claim[OWNER] != NONE and claim[OWNER] != drone.index and claim[HOPS] < MAX_HOPS:
                best = _first(best, (claim[SINCE], claim[OWNER], claim[HOPS] + 1))
    drone.parked |= content
    stalled = dt * _stalled(drone, scale, LATELY, step, content or giving_way(drone))
    drone.stuck = dt * _stalled(drone, scale, EVER, step, content) >= CLAIM_TIMEOUT
    if drone.guided:
        drone.own_claim = NONE
        best = NO_CLAIM
    elif content or ((step - drone.touched) * dt >= PROGRESS_TIMEOUT and stalled < PROGRESS_TIMEOUT):
        drone.own_claim = NONE
    elif stalled >= (CLAIM_TIMEOUT if drone.own_claim != NONE else PROGRESS_TIMEOUT * (1 + drone.parked)):
        drone.own_claim = step + PARKED * drone.parked
        _stalled(drone, scale, LATELY, step, True)
    if drone.own_claim != NONE:
        best = _first(best, (drone.own_claim, drone.index, 0))
    drone.claim[SINCE], drone.claim[OWNER], drone.claim[HOPS] = best


@routine
def _first(one: tuple[int, int, int], other: tuple[int, int, int]) -> tuple[int, int, int]:
    return one if one <= other else other
