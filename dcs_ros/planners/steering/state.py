"""What each drone of a batch knows, as arrays. A node holds a batch of one, and the simulator of many."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Record, Records, grown, record, untouched
from dcs_ros.distributed.agreement import END, NONE
from dcs_ros.geometry.extent import EXTENT
from dcs_ros.geometry.planes import COLUMNS, Pair
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, put
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.solvers.receding.gains import PolicyArrays

MAX_REMEMBERED = 16  # plans on the leash; during a longer silence the oldest are merged
# Why a step's command has no certificate.
SOUND, JOINING, OVERRUN, NO_ODOMETRY, INFEASIBLE = range(5)

# The scenario's constants. A constraint's source is its limit's index, or counts from one of the last three.
RULES = record(
    dt=float,
    quantile=float,
    height_scale=float,
    edge=float,  # m; a neighbour that falls silent beyond this has simply left
    goal_radius=float,
    positions=int,
    rounds=int,
    latency=int,  # steps
    patience=int,  # steps of silence that loss alone does not explain
    terse=bool,  # whether a drone with no news may keep quiet in a round
    obstacle_source=int,
    drone_source=int,
    leash_source=int,
)
# What every drone knows of every other, from the scenario. The covariance is after two steps of noise.
PEER = record(radius=float, leash=float, goal=(float, 3), covariance=(float, (3, 3)))

_VERDICT = {"broken": int, "broken_step": int, "binding_source": int}
_RIGHT_OF_WAY = {
    "claim": (int, 3),  # the one in force here, which is passed on
    "own_claim": int,  # since when; NONE if it makes none
    "least_remaining": (float, 2),  # lately, and ever
    "progressed": (int, 2),  # the step at which each last improved
    "touched": int,
    "parked": bool,
    "stuck": bool,  # no nearer its goal than it was a long while ago
}
DRONE = record(
    index=int,
    radius=float,
    leash=float,
    step=int,
    position=(float, 3),
    measured=bool,
    joining_until=int,
    replanning=bool,
    fault=int,
    remaining=float,  # m to its target
    changed_target=bool,
    problem_step=int,
    flown=int,  # which of its two policies it flies. The other is being solved for
    plan_step=int,
    plan_holds=bool,
    stride=float,  # m by which that plan differs from the one before, on any axis and at any step
    travelled=float,  # the sum of all strides
    variance_bound=float,  # of every plan since the neighbours' ``clear_until`` were found
    weighted_steps=int,  # past this many steps, its learned weights are zero
    has_stationary_gains=(
        np.uint8,
        2,
    ),  # whether each policy has the gains and covariances that go with no learned weights
    ready=bool,  # whether that other awaits the commit
    candidates_kept=bool,  # by it
    iterate=int,  # which of its two tubes is its wish
    penalised=bool,  # whether a penalty shaped that wish
    slots=int,  # of the neighbours' table, none past this many is in use
    remembered=int,
    remembered_steps=(int, MAX_REMEMBERED + 1),
    **EXTENT,
    **_VERDICT,  # of the latest solve
    **_RIGHT_OF_WAY,
)
# What a report says of the neighbours: one with whom a contract is overdue, how many are not lost, whether
# any is silent or lost, and ADMM's residuals.
NEIGHBOUR_SUMMARY = record(stranger=int, count=int, troubled=bool, primal_residual=float, dual_residual=float)
# Reading these takes a good part of a step, so they are kept small.
NEIGHBOUR = record(
    radius=float,
    leash=float,
    reach=float,  # m by which the two plans can close in before either hears of it
    place=(float, 3),
    room=float,  # m, for each of the two flown plans
    iterate_room=float,
    clear_until=float,  # the drone can have travelled this far before the contract ``clear_of`` could bind
    turn=int,  # of its latest message
    primal_residual=np.float32,
    dual_residual=np.float32,
    message=np.int32,  # the row of that message; or of a guess, if it has not spoken
    complete_message=np.int32,  # the row of its latest complete message; NONE if it has not spoken
    heard=np.int32,  # the step of its latest message, or from which one is due
    our_place=np.int32,  # among the terms of that complete message
    heard_us=np.int32,  # the same of ours, as it last told us
    acknowledged=np.int32,  # the first step of our latest plan that it has taken note of
    classified_step=np.int32,  # the step for which ``room`` was found
    planes_step=np.int32,  # the same of the normals, planes and prices
    offered=np.int32,
    clear_of=np.int32,
    candidate=np.int32,  # the contract in the free drawer that awaits the solve; NONE if there is none
    **END,
    walled=(np.uint8, 2),  # whether the contract in each drawer is a wall
    located=bool,  # whether its tube is more than a guess
    lost=bool,  # avoided as an obstacle, until there is a contract again
    inside_keep_out=bool,  # lost, but we may be where it may be, so for now the contract stands in for that obstacle
    responsive=bool,  # False from when it is given up until it is heard again
    out_of_range=bool,  # out of range, and remembered only because it is parked
    fresh=bool,  # whether it has spoken since the prices last moved
    engaged=bool,  # whether the planes between the two are being negotiated
    near=bool,  # whether their contract follows them at every step
    moving_near=bool,  # near, and either drone moves or wishes to
    resting=bool,  # neither moves, and their contract is not looked at in this step
    has_dual=bool,
    news=bool,  # whether our stance has changed since we last told it
    offer_sent=bool,
)


class NeighbourTable(NamedTuple):
    """A slot for each neighbour. The first axis is the drone's, except in a view from ``table_of``."""

    indices: Records  # NONE in a free slot
    busy: Mask  # False once no more turns in this step can matter to the pair, so that most are never read
    neighbours: Records
    buffers: Array  # two tables of planes: the held contract's, and the offer's
    walls: Array  # the same, of one row. Kept apart, the tables of far neighbours are never paged in
    planes: Array  # ADMM's consensus
    duals: Array
    normals: Array  # between the flown plans


class Plans(NamedTuple):
    """The first axis is the drone's, except in a view from ``plans_of``."""

    trajectories: Array  # of two policies
    feedback: Array
    covariances: Array
    position_covariance: Array
    margins: Array
    tube_means: Array  # of the flown plan, and of the wish
    tube_covariances: Array
    envelopes: Array  # see leash.py
    start: Array
    reference: Array
    unconstrained: Array  # the trajectory that no row holds back
    dual_weights: Array
    limit_multipliers: Array


class Contract(NamedTuple):
    number: int | np.int64  # the step at which its planes start. Kernels need it in one width
    planes: Matrix


def blank_table(drones: int, horizon: int) -> NeighbourTable:
    shapes = (2, horizon, COLUMNS), (2, 1, COLUMNS), (horizon, COLUMNS), (horizon, 2), (horizon, 3)
    tables = (np.zeros((drones, 0, *shape)) for shape in shapes)
    return NeighbourTable(
        np.zeros((drones, 0), np.int32),
        np.zeros((drones, 0), bool),
        np.zeros((drones, 0), NEIGHBOUR),
        *tables,
    )


def widened(table: NeighbourTable, slots: int) -> NeighbourTable:
    wider = NeighbourTable._make(grown(array, len(array), slots) for array in table)
    wider.indices[:, table.indices.shape[1] :] = NONE
    return wider


def blank_plans(drones: int, horizon: int, states: int, inputs: int, limits: int) -> Plans:
    points, width = horizon + 1, states + inputs
    shapes = [
        (2, points, width),
        (2, points, inputs, states),
        (2, points, width, width),
        (2, points, 3, 3),
        (2, limits),
    ]
    shapes += [(2, points, 3), (2, points, 3, 3), (MAX_REMEMBERED + 1, points, 6)]
    more = [(states,), (points, 3), (points, width), (points, width, width), (limits,)]
    return Plans._make(untouched((drones, *shape)) for shape in [*shapes, *more])


@routine
def table_of(r: NeighbourTable, i: int) -> NeighbourTable:
    return NeighbourTable(
        r.indices[i],
        r.busy[i],
        r.neighbours[i],
        r.buffers[i],
        r.walls[i],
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
        p.tube_means[i],
        p.tube_covariances[i],
        p.envelopes[i],
        p.start[i],
        p.reference[i],
        p.unconstrained[i],
        p.dual_weights[i],
        p.limit_multipliers[i],
    )


@routine
def policy_of(plans: Plans, which: int) -> PolicyArrays:
    return PolicyArrays(
        plans.trajectories[which],
        plans.feedback[which],
        plans.covariances[which],
        plans.position_covariance[which],
        plans.margins[which],
    )


@routine
def own_tube(drone: Record, plans: Plans, which: int) -> Tube:
    step = drone.step + 1 if which else drone.plan_step
    return Tube(step, plans.tube_means[which], plans.tube_covariances[which])


@routine
def put_path(drone: Record, plans: Plans, step: int, path: Matrix) -> None:
    """The flown plan's positions from ``step`` on."""
    for k in range(len(path)):
        put(path, k, at(plans.tube_means[0], min(k + step - drone.plan_step, len(path) - 1)))


@inlined
def present(table: NeighbourTable, slot: int) -> bool:
    return bool(table.indices[slot] != NONE and not table.neighbours[slot].out_of_range)


@inlined
def busy_with(table: NeighbourTable, slot: int) -> bool:
    return bool(table.busy[slot] and present(table, slot))


@inlined
def _contract(table: NeighbourTable, slot: int, buffer: int, number: int) -> Contract:
    walled = table.neighbours[slot].walled[buffer]
    return Contract(np.int64(number), table.walls[slot, buffer] if walled else table.buffers[slot, buffer])


@inlined
def held_by(table: NeighbourTable, slot: int) -> Contract:
    return _contract(table, slot, table.neighbours[slot].buffer, table.neighbours[slot].held)


@inlined
def in_spare_buffer(table: NeighbourTable, slot: int, number: int) -> Contract:
    """The offer or the candidate, whichever has this ``number``."""
    return _contract(table, slot, 1 - table.neighbours[slot].buffer, number)


@routine
def pair_with(rules: Record, drone: Record, neighbour: Record) -> Pair:
    return Pair(drone.radius, neighbour.radius, rules.quantile, rules.height_scale)


class Inbox(NamedTuple):
    """Drone i of the batch gets the messages in ``rows[first[i] : last[i]]``."""

    first: Indices
    last: Indices
    rows: Indices
