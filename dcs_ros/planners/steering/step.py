"""The control step of a batch of drones: shift, negotiate, certify, and commit.

Each drone reads only its own rows of the tables, and the messages in its inbox.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Record, Records
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure
from dcs_ros.geometry.planes import index_of
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, pasted, routine
from dcs_ros.jit.intrinsics import prefetch
from dcs_ros.planners.steering.local.leash import remember
from dcs_ros.planners.steering.local.solve import (
    CANDIDATES,
    PENALTIES,
    TIGHT_GAINS,
    Problem,
    pose,
    put_positions,
    solve,
)
from dcs_ros.planners.steering.messages.pool import COMMITTED, WISH, Mail, put_tube
from dcs_ros.planners.steering.neighbours.pair import look_up, settle, settled, talk, unsettled
from dcs_ros.planners.steering.neighbours.table import (
    enter,
    put_terms,
    read_inbox,
    see_off,
    start_agreed,
    urgent,
)
from dcs_ros.planners.steering.progress.right_of_way import giving_way, settle_claims, start_afresh
from dcs_ros.planners.steering.state import (
    INFEASIBLE,
    JOINING,
    NO_ODOMETRY,
    OVERRUN,
    SOUND,
    Inbox,
    Plans,
    Roster,
    busy_with,
    own_tube,
    plans_of,
    policy_of,
    present,
    put_path,
    roster_of,
)
from dcs_ros.solvers.receding.gains import UNBROKEN

TAKE_OFF = -1  # in place of a round


class Batch(NamedTuple):
    rules: Records  # one
    peers: Records
    drones: Records
    standings: Records
    present: Records  # for each drone, the neighbours that its standing counts
    slots: Indices  # scratch: an entry for each drone of the scenario, and one for NONE
    plans: Plans
    roster: Roster


@batch_kernel
def make_room(batch: Batch, inbox: Inbox, mail: Mail) -> int:
    """The number of slots with which every drone could enter all that wrote to it, if there are too few."""
    drones, roster, seen, needed = batch.drones, batch.roster, batch.slots, 0
    seen[:] = NONE
    for i in range(len(roster.indices)):
        if drones[i].slots + inbox.last[i] - inbox.first[i] <= roster.indices.shape[1]:
            continue
        count = 0
        for index in roster.indices[i]:
            if index != NONE:
                seen[index], count = i, count + 1
        for row in inbox.rows[inbox.first[i] : inbox.last[i]]:
            sender = mail.headers[row].sender
            seen[sender], count = i, count + (seen[sender] != i)
        needed = max(needed, count)
    return needed


@batch_kernel
def mark_held(drones: Records, roster: Roster, held: Mask) -> None:
    """Mark the rows of the messages that the drones still refer to."""
    for i in range(len(drones)):
        for slot in range(drones[i].slots):
            if roster.indices[i, slot] != NONE:
                neighbour = roster.neighbours[i, slot]
                held[neighbour.message] = held[neighbour.roll_call] = True


@batch_kernel
def begin_step(batch: Batch, mail: Mail, step: int, replanning: bool, missing: Mask) -> None:
    """Move on to ``step``. Mark the drones that must ask after a neighbour, and start each reference from
    the flown plan."""
    rules = batch.rules[0]
    for i in range(len(batch.drones)):
        drone, plans = batch.drones[i], plans_of(batch.plans, i)
        # A drone that slept through steps has also missed their odometry, but that is not the cause.
        if step > drone.step + 1 or (drone.replanning and drone.measured):
            drone.fault = OVERRUN
        elif not drone.measured:
            drone.fault = NO_ODOMETRY
        drone.step, drone.replanning, drone.ready, drone.candidates_kept = step, replanning, False, False
        own, roster = own_tube(drone, plans, COMMITTED), roster_of(batch.roster, i)
        prefetch(roster.neighbours[: drone.slots])
        roster.busy[:] = True
        missing[i] = see_off(rules, batch.peers, drone, own, roster, mail)
        _review(rules, drone, roster, batch.standings[i], batch.present[i])
        put_path(drone, plans, step + 1, plans.reference)


@batch_kernel
def review(batch: Batch) -> None:
    """Sum up each drone's neighbours in its standing."""
    for i in range(len(batch.drones)):
        _review(
            batch.rules[0], batch.drones[i], roster_of(batch.roster, i), batch.standings[i], batch.present[i]
        )


@routine
def _review(rules: Record, drone: Record, roster: Roster, standing: Record, indices: Records) -> None:
    standing.stranger, standing.count, standing.troubled = NONE, 0, False
    standing.primal = standing.dual = 0.0
    for slot in range(drone.slots):
        if not present(roster, slot):
            continue
        neighbour = roster.neighbours[slot]
        standing.troubled |= neighbour.lost or neighbour.heard < drone.step - rules.patience // 2
        if not neighbour.lost:
            indices[standing.count], standing.count = roster.indices[slot], standing.count + 1
            if standing.stranger == NONE and unsettled(rules, neighbour):
                standing.stranger = roster.indices[slot]
            if neighbour.engaged:
                standing.primal = max(standing.primal, neighbour.primal)
                standing.dual = max(standing.dual, neighbour.dual)


@batch_kernel
def take_turn(
    batch: Batch, problem: Problem, mail: Mail, inbox: Inbox, round_: int, committing: bool, outbox: Indices
) -> None:
    """Round ``round_``, or after the last, the solve. A drone that keeps quiet puts NONE in ``outbox``.

    At TAKE_OFF, the inbox has guesses of the drones around, and ``outbox`` what they guess of this one.
    If ``committing``, each drone commits at once, while its tables are still in the cache.
    """
    rules = batch.rules[0]
    for i in range(len(batch.drones)):
        drone, plans, roster = batch.drones[i], plans_of(batch.plans, i), roster_of(batch.roster, i)
        rows = inbox.rows[inbox.first[i] : inbox.last[i]]
        if i + 1 < len(batch.drones):
            _look_ahead(batch, i + 1)
        if round_ == TAKE_OFF:
            _expect(rules, batch.peers, drone, roster, mail, rows, outbox[i])
        else:
            read_inbox(rules, batch.peers, drone, roster, mail, rows, batch.slots)
        if round_ == 0:
            if batch.standings[i].stranger != NONE:  # Its answer was given before this step began.
                _review(rules, drone, roster, batch.standings[i], batch.present[i])
            _set_out(rules, drone, plans, roster, mail)
        if round_ <= 0:
            pose(problem, drone, plans, drone.step + 1 + round_)
        demand = (
            TIGHT_GAINS
            if round_ == TAKE_OFF
            else _talk(rules, drone, plans, roster, mail, round_, problem.normals)
        )
        if demand != NONE:
            solve(problem, rules, drone, plans, roster, mail, demand)
            drone.ready = demand != PENALTIES
        if demand == PENALTIES:
            drone.wish = WISH
        if 0 <= round_ < rules.rounds:
            if demand != NONE or not rules.terse or _has_news(drone, roster):
                _write(rules, drone, plans, roster, mail, round_, outbox[i])
            else:
                outbox[i] = NONE
        if committing:
            _commit(rules, drone, plans, roster, mail, outbox[i])


@batch_kernel
def commit(batch: Batch, mail: Mail, outbox: Indices) -> None:
    for i in range(len(batch.drones)):
        plans, roster = plans_of(batch.plans, i), roster_of(batch.roster, i)
        _commit(batch.rules[0], batch.drones[i], plans, roster, mail, outbox[i])


@routine
def _commit(rules: Record, drone: Record, plans: Plans, roster: Roster, mail: Mail, row: int) -> None:
    """Fly the plan if it is ready, and say so. A certified plan is given up for one that is not only when
    a third of it has been flown."""
    if drone.ready:
        holds = drone.broken == UNBROKEN
        fresh = drone.posed_for - drone.plan_step <= max((len(plans.free) - 1) // 3, 1)
        if holds or not (drone.plan_holds and fresh):
            _fly(rules, drone, plans, holds)
        drone.fault = SOUND if holds else INFEASIBLE
    if drone.step < drone.joining_until:
        drone.fault = JOINING
    drone.replanning, drone.ready, drone.wish = False, False, COMMITTED
    for slot in range(drone.slots):
        if roster.indices[slot] != NONE and roster.neighbours[slot].candidate != NONE:
            settle(roster.neighbours[slot], drone.candidates_kept)
    _write(rules, drone, plans, roster, mail, rules.rounds, row)


@inlined
def _look_ahead(batch: Batch, i: int) -> None:
    """Prefetch what drone ``i`` will read first, while the one before it works."""
    prefetch(batch.drones[i : i + 1])
    prefetch(batch.roster.indices[i])
    prefetch(batch.roster.busy[i])
    prefetch(batch.plans.tube_means[i])


@routine
def _expect(
    rules: Record, peers: Records, drone: Record, roster: Roster, mail: Mail, rows: Indices, home: int
) -> None:
    """Enter the drones that start within range. At step 0 they are there, and the planes are agreed."""
    start_afresh(drone)
    for row in rows:
        slot = enter(peers, drone, roster, mail, row)
        if drone.step == 0:
            start_agreed(rules, drone, roster, mail, home, slot)


@routine
def _set_out(rules: Record, drone: Record, plans: Plans, roster: Roster, mail: Mail) -> None:
    """A drone that gives way is drawn to nothing but its own plan."""
    drone.wish = COMMITTED
    if drone.changed_target:
        start_afresh(drone)
        drone.changed_target = False
    content = drone.step < drone.joining_until or not rules.goal_radius <= drone.remaining < np.inf
    settle_claims(drone, roster, mail, rules.dt, content)
    if giving_way(drone):
        put_path(drone, plans, drone.step + 1, plans.reference)


@pasted
def _talk(
    rules: Record, drone: Record, plans: Plans, roster: Roster, mail: Mail, round_: int, normals: Matrix
) -> int:
    """Take this turn with each neighbour, and say which solve is due. NONE is, if it would change nothing."""
    own, wish = own_tube(drone, plans, COMMITTED), own_tube(drone, plans, drone.wish)
    moved = drone.pressed
    for slot in range(drone.slots):
        if busy_with(roster, slot):
            look_up(roster, slot, mail, drone.step + 1)
    for slot in range(drone.slots):
        neighbour = roster.neighbours[slot]
        if not (busy_with(roster, slot) and neighbour.in_talks):
            continue
        if not settled(neighbour, drone.step + 1):
            talk(rules, drone, own, wish, roster, slot, mail, rules.rounds - round_, normals)
        roster.busy[slot] = not settled(neighbour, drone.step + 1)
        moved |= (
            neighbour.lively
            and neighbour.engaged
            and not neighbour.lost
            and (neighbour.priced or drone.wish == COMMITTED)
        )
    if not drone.measured or drone.step < drone.joining_until:
        return NONE
    return CANDIDATES if round_ == rules.rounds else PENALTIES if moved else NONE


@routine
def _has_news(drone: Record, roster: Roster) -> bool:
    news = drone.step == 0 or drone.step < drone.joining_until  # It has yet to introduce itself.
    for slot in range(drone.slots):
        news |= urgent(drone, roster, slot)
    return news


@routine
def _fly(rules: Record, drone: Record, plans: Plans, holds: bool) -> None:
    policy, last, moved = policy_of(plans, 1 - drone.flown), own_tube(drone, plans, COMMITTED), 0.0
    for k in range(len(last.mean)):
        before = last.mean[index_of(last, drone.posed_for + k)]
        for axis in range(rules.positions):
            moved = max(moved, abs(policy.trajectory[k, axis] - before[axis]))
    drone.stride, drone.travelled = moved, drone.travelled + moved
    drone.flown, drone.plan_step, drone.plan_holds = 1 - drone.flown, drone.posed_for, holds
    put_positions(policy, rules.positions, plans, COMMITTED)
    tube = own_tube(drone, plans, COMMITTED)
    measure(tube, drone)
    remember(drone, plans.envelopes, tube)


@routine
def _write(
    rules: Record, drone: Record, plans: Plans, roster: Roster, mail: Mail, round_: int, row: int
) -> None:
    header = mail.headers[row]
    header.sender, header.step, header.round = drone.index, drone.step, round_
    header.complete = round_ == rules.rounds or not rules.terse
    assign(header.position, drone.position)
    assign(header.claim, drone.claim)
    for which in range(drone.wish + 1):
        put_tube(mail, row, which, own_tube(drone, plans, which))
    put_terms(rules, drone, roster, mail, row)
