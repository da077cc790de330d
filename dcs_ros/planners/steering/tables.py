"""The arrays of a batch of drones. A node holds a batch of one, and the simulator a batch of many.

In the shapes, D counts the drones, S the slots for neighbours, T the steps of the horizon, n the states, m
the inputs and L the limits' rows. Each drone reads only its own entry on the first axis, through ``plans_of``
and ``table_of``, whose views lack that axis.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Integers, Mask, Matrix, grown, untouched
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.planes import COLUMNS, Pair
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, put
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.records import Table, blank
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.steering.messages.coding import Bytes
from dcs_ros.planners.steering.messages.offers import offer_size
from dcs_ros.planners.steering.state import (
    MAX_REMEMBERED,
    DroneState,
    NeighbourState,
    NeighbourSummary,
    Parameters,
    Peer,
)
from dcs_ros.solvers.receding.distribution import PolicyArrays


class NeighbourTable(NamedTuple):
    """A slot for each neighbour of each drone."""

    indices: Integers  # (D, S) in the scenario; NONE in a free slot
    busy: Mask  # (D, S) False once no more rounds of this step can matter to the pair
    neighbours: Table[NeighbourState]  # (D, S)
    buffers: Array  # (D, S, 2, T, COLUMNS) the planes of the held contract, and of the offer
    walls: Array  # (D, S, 2, 1, COLUMNS) the same for a wall, so that far pairs never page in the buffers
    offers: Bytes  # (D, S, offer_size(T)) the leader's candidate or offer, as it is sent
    planes: Array  # (D, S, T, COLUMNS) ADMM's consensus
    duals: Array  # (D, S, T, 2) ADMM's scaled duals [m], at each end of each step
    normals: Array  # (D, S, T, 3) between the flown plans


class Plans(NamedTuple):
    """Each drone's two policies, its two tubes, and the problem that it is solving."""

    trajectories: Array  # (D, 2, T+1, n+m) these seven are the parts of PolicyArrays
    feedback: Array  # (D, 2, T+1, m, n)
    covariances: Array  # (D, 2, T+1, n+m, n+m)
    position_covariance: Array  # (D, 2, T+1, 3, 3)
    margins: Array  # (D, 2, L)
    hold_margins: Array  # (D, 2, L/T)
    hold_variances: Array  # (D, 2, n)
    tube_means: Array  # (D, 2, T+1, 3) of the flown plan, and of ADMM's iterate
    tube_covariances: Array  # (D, 2, T+1, 3, 3)
    envelopes: Array  # (D, MAX_REMEMBERED+1, T+1, 6) of the plans that the leash is tied to
    start: Array  # (D, n) the predicted state at which the next plan starts
    reference: Array  # (D, T+1, 3) the positions that the cost draws it to
    motion_forces: Array  # (D, T+1, n+m) the pull of that reference's velocities and inputs, while tracking
    unconstrained: Array  # (D, T+1, n+m) the best trajectory with no rows
    dual_weights: Array  # (D, T+1, n+m, n+m) what the active rows add to the gains' cost
    limit_multipliers: Array  # (D, L) of the latest solve, from which the next starts
    odometers: Array  # (D, W+1) at each of the last steps, in a ring. A stranger is heard within W
    sensed: Table[SensedObstacle]  # (D, K) the nearest of the obstacles that it has learned of in flight


class Batch(NamedTuple):
    """All that the drones of a batch know."""

    params: Table[Parameters]  # (1,)
    peers: Table[Peer]  # an entry for each drone of the scenario
    drones: Table[DroneState]  # (D,)
    summaries: Table[NeighbourSummary]  # (D,)
    present: Integers  # (D, S) the neighbours that each summary counts
    slots: Indices  # scratch, with an entry for each drone of the scenario and one for NONE
    plans: Plans
    table: NeighbourTable


class Contract(NamedTuple):
    """A table of planes that both drones of a pair keep."""

    number: int | np.int64  # the step at which its planes start. Kernels need it in one width
    planes: Matrix  # (T, COLUMNS), or one row for a wall


def blank_table(drones: int, horizon: int) -> NeighbourTable:
    """A table with no slots yet."""
    return NeighbourTable(
        indices=np.zeros((drones, 0), np.int32),
        busy=np.zeros((drones, 0), bool),
        neighbours=blank(NeighbourState, drones, 0),
        buffers=np.zeros((drones, 0, 2, horizon, COLUMNS)),
        walls=np.zeros((drones, 0, 2, 1, COLUMNS)),
        offers=np.zeros((drones, 0, offer_size(horizon)), np.uint8),
        planes=np.zeros((drones, 0, horizon, COLUMNS)),
        duals=np.zeros((drones, 0, horizon, 2)),
        normals=np.zeros((drones, 0, horizon, 3)),
    )


def widened(table: NeighbourTable, slots: int) -> NeighbourTable:
    """A copy with this many slots for each drone."""
    wider = NeighbourTable._make(grown(array, len(array), slots) for array in table)
    wider.indices[:, table.indices.shape[1] :] = NONE
    return wider


def blank_plans(
    drones: int, horizon: int, states: int, inputs: int, limits: int, window: int, sensed: int
) -> Plans:
    points = horizon + 1
    width = states + inputs
    return Plans(
        trajectories=untouched((drones, 2, points, width)),
        feedback=untouched((drones, 2, points, inputs, states)),
        covariances=untouched((drones, 2, points, width, width)),
        position_covariance=untouched((drones, 2, points, 3, 3)),
        margins=untouched((drones, 2, limits)),
        hold_margins=untouched((drones, 2, limits // horizon)),
        hold_variances=untouched((drones, 2, states)),
        tube_means=untouched((drones, 2, points, 3)),
        tube_covariances=untouched((drones, 2, points, 3, 3)),
        envelopes=untouched((drones, MAX_REMEMBERED + 1, points, 6)),
        start=untouched((drones, states)),
        reference=untouched((drones, points, 3)),
        motion_forces=untouched((drones, points, width)),
        unconstrained=untouched((drones, points, width)),
        dual_weights=untouched((drones, points, width, width)),
        limit_multipliers=untouched((drones, limits)),
        odometers=untouched((drones, window + 1)),
        sensed=blank(SensedObstacle, drones, sensed),
    )


@routine
def table_of(r: NeighbourTable, i: int) -> NeighbourTable:
    return NeighbourTable(
        r.indices[i],
        r.busy[i],
        r.neighbours[i, :],
        r.buffers[i],
        r.walls[i],
        r.offers[i],
        r.planes[i],
        r.duals[i],
        r.normals[i],
    )


@routine
def plans_of(p: Plans, i: int) -> Plans:
    return Plans(
        p.trajectories[i],
        p.feedback[i],
        p.covariances[i],
        p.position_covariance[i],
        p.margins[i],
        p.hold_margins[i],
        p.hold_variances[i],
        p.tube_means[i],
        p.tube_covariances[i],
        p.envelopes[i],
        p.start[i],
        p.reference[i],
        p.motion_forces[i],
        p.unconstrained[i],
        p.dual_weights[i],
        p.limit_multipliers[i],
        p.odometers[i],
        p.sensed[i, :],
    )


@routine
def policy_of(plans: Plans, which: int) -> PolicyArrays:
    return PolicyArrays(
        plans.trajectories[which],
        plans.feedback[which],
        plans.covariances[which],
        plans.position_covariance[which],
        plans.margins[which],
        plans.hold_margins[which],
        plans.hold_variances[which],
    )


@routine
def own_tube(drone: DroneState, plans: Plans, which: int) -> Tube:
    """The drone's COMMITTED tube, or its ITERATE."""
    step = drone.step + 1 if which else drone.plan_step
    return Tube(step, plans.tube_means[which], plans.tube_covariances[which])


@routine
def put_path(drone: DroneState, plans: Plans, step: int, path: Matrix) -> None:
    """Fill ``path`` with the flown plan's positions from ``step`` on."""
    for k in range(len(path)):
        put(path, k, at(plans.tube_means[0], min(k + step - drone.plan_step, len(path) - 1)))


@inlined
def present(table: NeighbourTable, slot: int) -> bool:
    """Whether the slot holds a neighbour that is in range."""
    return bool(table.indices[slot] != NONE and not table.neighbours[slot].out_of_range)


@inlined
def busy_with(table: NeighbourTable, slot: int) -> bool:
    """Whether that neighbour may still matter in this step."""
    return bool(table.busy[slot] and present(table, slot))


@inlined
def _contract(table: NeighbourTable, slot: int, buffer: int, number: int) -> Contract:
    walled = table.neighbours[slot].walled[buffer]
    return Contract(np.int64(number), table.walls[slot, buffer] if walled else table.buffers[slot, buffer])


@inlined
def held_by(table: NeighbourTable, slot: int) -> Contract:
    """The contract that the drone holds with that neighbour. Its number is NONE if there is none."""
    return _contract(table, slot, table.neighbours[slot].buffer, table.neighbours[slot].held)


@inlined
def in_spare_buffer(table: NeighbourTable, slot: int, number: int) -> Contract:
    """The offer or the candidate, whichever has this ``number``."""
    return _contract(table, slot, 1 - table.neighbours[slot].buffer, number)


@routine
def pair_with(params: Parameters, drone: DroneState, neighbour: NeighbourState) -> Pair:
    return Pair(drone.radius, neighbour.radius, params.pair_quantile, params.height_scale)


class Inbox(NamedTuple):
    """Drone i of the batch gets the messages in ``rows[first[i] : last[i]]``."""

    first: Indices  # (D,)
    last: Indices  # (D,)
    rows: Indices  # of the message table


@routine
def put_positions(policy: PolicyArrays, positions: int, plans: Plans, which: int) -> None:
    """Make the position part of ``policy`` one of the drone's two tubes."""
    for k in range(len(policy.trajectory)):
        for i in range(3):
            plans.tube_means[which, k, i] = policy.trajectory[k, i] if i < positions else 0.0
    assign(plans.tube_covariances[which], policy.position_covariance)
