"""What a drone knows of the scenario, of itself and of each neighbour, as records that kernels can read.

Lengths are in metres, and times are counted in steps. docs/glossary.md defines the terms.
"""

from typing import Annotated

import numpy as np

from dcs_ros.arrays import Indices, Integers, Matrix
from dcs_ros.distributed.agreement import End
from dcs_ros.geometry.extent import Extent
from dcs_ros.jit.records import Float32, Int32, Point, Record

MAX_REMEMBERED = 16  # plans on the leash; during a longer silence the oldest are merged
# Why a step's command has no certificate. SOUND means that it has one.
SOUND, JOINING, OVERRUN, NO_ODOMETRY, INFEASIBLE = range(5)
# What ``certify`` came to: nothing yet, a new certified plan, the flown one kept, or a recovery.
UNSOLVED, CERTIFIED, KEPT, RECOVERING = range(4)


class Parameters(Record):
    """The scenario's constants, which are the same for every drone of a batch."""

    fingerprint: int  # 32 bits of the scenario's
    dt: float  # s
    quantile: float  # z, the standard deviations of margin that the risk needs
    pair_quantile: float  # the same between two things that are both uncertain
    height_scale: float  # 1 / downwash
    scale: float  # the size of the scenario, which every constant in metres is multiplied by
    steered: bool  # whether the multipliers shape the gains
    speed: float  # m/s, the limit on the velocity's norm; infinite if there is none
    speed_quantile: float  # the standard deviations of margin that a norm needs
    sight_quantile: float  # those that the edge of the sensed space needs
    half_range: float  # see local/radio_range.py; infinite if every drone hears every other
    edge: float  # a neighbour that falls silent beyond this distance has simply left
    goal_radius: float
    positions: int  # 2 or 3 axes
    rounds: int  # of ADMM in each step
    latency: int  # the steps within which a message that is not lost is taken in
    silence_timeout: int  # the steps of silence that loss alone does not explain
    terse: bool  # whether a drone with no news may keep quiet in a round
    # A row's source names its constraint: a limit's index, or a count from one of these.
    obstacle_source: int
    drone_source: int
    leash_source: int
    range_source: int
    speed_source: int
    sight_source: int
    sensed_source: int


class Peer(Record):
    """What every drone knows of every other, from the scenario."""

    radius: float
    leash: float
    goal: Point
    covariance: Annotated[Matrix, (float, (3, 3))]  # of its position, under its stiffest hold


class DroneState(Extent):
    """One drone's own state. The extent is that of the plan that it flies."""

    index: int  # in the scenario
    radius: float
    leash: float
    step: int
    followed_step: int  # the step of its latest command
    position: Point
    measured: bool  # whether this step had usable odometry
    joining_until: int  # the step until which it only listens, after a late start
    replanning: bool  # whether this step's plan is still being worked on
    fault: int  # SOUND, or why this step is not certified
    slots: int  # of the neighbour table, none past this many is in use

    # It has two policies. It flies one, and solves for the other.
    flown: int  # 0 or 1
    plan_step: int  # at which the flown policy starts
    plan_number: int  # counts the policies that it has flown
    plan_holds: bool  # whether the flown policy is certified
    off_model: bool  # whether the measured state is one that the flown policy's noise cannot explain
    problem_step: int  # at which the other starts
    outcome: int  # of this step's ``certify``
    candidates_kept: bool  # whether the other keeps every candidate contract
    iterate: int  # which of its two tubes is ADMM's iterate: ITERATE, or COMMITTED before any local update
    penalised: bool  # whether a neighbour's plane shaped the latest solve
    weighted_steps: int  # past this many steps, the dual weights are zero
    has_stationary_gains: Annotated[Integers, (np.uint8, 2)]  # whether each policy's gains need no update
    variance_scale: float  # multiplies the model's covariances, while a filter settles

    # What the latest hard solve came to.
    broken: int  # these two are a Feasibility
    broken_step: int
    binding_source: int  # whose rows pushed hardest

    # How far it has flown in all: now; and when a stranger that it has not heard may have come into range,
    # as of this plan and of the one before.
    odometer: float
    unheard_since: float
    last_unheard_since: float
    range_radius: float  # of the ball that this plan must stay in, before the margin

    # What it has sensed. No obstacle that it lacks is within ``sight`` of the ``viewpoint``.
    sensed: int  # how many rows of its table are in use
    viewpoint: Point
    sight: float  # infinite if it has no range
    cleared_step: int  # the latest at which it found a plan that keeps clear of all that it knew

    # These let it skip contracts that cannot bind.
    stride: float  # by which the flown plan differs from the one before, on any axis and at any step
    travelled: float  # the sum of all strides
    variance_bound: float  # m², of every plan since the neighbours' ``clear_until`` were found

    # The plans that the leash is tied to.
    remembered: int
    remembered_steps: Annotated[Indices, (int, MAX_REMEMBERED + 1)]

    # Progress.
    remaining: float  # to its target; infinite if there is no route
    changed_target: bool
    tracking: bool  # whether it follows a reference in time
    least_remaining: float
    progressed: int  # the step at which that last fell
    parked: bool  # whether it has been at its target
    stuck: bool  # whether it is no nearer its target than it was a long while ago


class NeighbourSummary(Record):
    """What a drone's report says of its neighbours."""

    stranger: int  # one with whom a contract is overdue, or NONE
    count: int  # of those that are not lost
    troubled: bool  # whether any is silent or lost
    primal_residual: float  # the greatest of any pair
    dual_residual: float


class NeighbourState(End):
    """What a drone knows of one neighbour. Reading these takes a good part of a step, so they are kept small.

    Its liveness follows from what is heard of it:

        responsive ── long silence ──▶ lost, inside_keep_out ── our plan is clear of it ──▶ lost
            ▲   │                                                                           │
            │   └─ silence beyond the edge of range ─▶ out_of_range if parked, or forgotten │
            └───────────────────── heard again, and a contract agreed ──────────────────────┘

    The attention that the pair gets is decided afresh at each step, by the room between the flown plans:

        far (and ``resting``, if neither moves) ──▶ ``near`` ──▶ ``engaged``, which is near too
    """

    radius: float
    leash: float
    reach: float  # the two leashes: by so much can the plans close in before either drone hears of it
    place: Point  # where it last said it was
    room: float  # for each of the two flown plans
    iterate_room: float  # the same for the two iterates
    clear_until: float  # the drone's ``travelled`` at which the contract ``clear_of`` could first bind
    stranger_since: (
        float  # the drone's ``unheard_since`` when they last had no contract; NaN while they have one
    )
    turn: int  # of its latest message, counted in rounds from the start of the flight
    primal_residual: Float32
    dual_residual: Float32

    message: Int32  # the row of its latest complete message; or of a guess, if it has not spoken
    iterate_message: Int32  # the row of its latest message, if that has an iterate; or NONE
    our_place: Int32  # where our terms were in the complete one
    heard: Int32  # the step of its latest message, or from which one is due
    heard_us: Int32  # the step of our latest message that it has had
    acknowledged: Int32  # the first step of our latest plan that it has taken note of
    classified_step: Int32  # the step for which ``room`` was found
    planes_step: Int32  # the step at which the normals, planes and duals start
    offered: Int32  # the number of the latest contract that we offered it
    clear_of: Int32
    candidate: Int32  # the contract in the spare buffer that awaits the hard solve, or NONE
    walled: Annotated[Integers, (np.uint8, 2)]  # whether the contract in each buffer is a wall

    spoken: bool  # whether it has sent a complete message
    asks: bool  # whether that one asks where we take its silent neighbours to be
    located: bool  # whether its tube is more than a guess
    responsive: bool  # False from when it is declared lost until it is heard again
    lost: bool  # it is avoided as an obstacle, until there is a contract again
    inside_keep_out: bool  # it is lost, but we may be where it may be, so the contract stays for now
    from_afar: bool  # they have no contract because they were out of range, which keeps their plans apart
    out_of_range: bool  # it is remembered only because it is parked

    newly_classified: bool  # whether this round is the first of the step that looks at the pair
    resting: bool  # neither drone moves, and their contract is not looked at in this step
    near: bool  # their contract is renewed as they move
    moving_near: bool  # they are near, and either moves or has an iterate that does
    engaged: bool  # ADMM runs on the planes between them
    has_dual: bool  # whether any of those planes' duals is above zero
    fresh: bool  # whether it has spoken since the duals were last updated
    news: bool  # whether our stance has changed since we last told it
    offer_sent: bool
