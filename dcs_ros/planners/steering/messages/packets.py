"""Copies a message between its row of the table and a packet, and checks what comes in.

A packet is numbers of 8 bytes: the first steps of the two tubes, whether it is partial, the length of each of
PARTS, and then those parts. Kernels see it twice, as ``words`` that are whole and as ``reals``.
"""

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure
from dcs_ros.geometry.planes import COLUMNS, SPREAD
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, routine
from dcs_ros.jit.intrinsics import flattened, inner
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.messages.pool import COMMITTED, ITERATE, MessageTable, Terms, find, tube_in
from dcs_ros.planners.steering.progress.right_of_way import HOPS, NO_CLAIM, OWNER

# The arrays of msg/Negotiation.msg, in its order.
PARTS = (
    *("committed.mean", "committed.covariance", "wish.mean", "wish.covariance", "claim"),
    *("neighbour", "held", "latest", "heard", "acknowledged", "whereabouts"),
    *("offered_to", "planes", "walled_to", "walls"),
)
TUBES, CLAIM, NEIGHBOUR, WHEREABOUTS, OFFERS = (
    PARTS.index(name) for name in ("committed.mean", "claim", "neighbour", "whereabouts", "offered_to")
)
PARTIAL, LENGTHS = 2, 3
HEAD = LENGTHS + len(PARTS)
ENVELOPE = 7  # numbers before each packet that comes in: sender, step, round, the packet's length, position

FAULTS = (
    "",
    "a tube of the wrong shape",
    "a number that is not finite",
    "a claim that is not valid",
    "terms of the wrong shape",
    "planes of the wrong shape",
    "planes that are not valid",
)
SOUND, TUBE_SHAPE, NOT_FINITE, BAD_CLAIM, TERMS_SHAPE, PLANES_SHAPE, BAD_PLANES = range(len(FAULTS))


def packed_size(messages: MessageTable) -> int:
    """The most numbers that a row can make."""
    return int(
        HEAD
        + 24 * messages.means.shape[2]
        + 3
        + 9 * messages.terms.shape[1]
        + COLUMNS * messages.planes.shape[1]
    )


@batch_kernel
def pack(messages: MessageTable, row: int, words: Indices, reals: Vector) -> int:
    """Write the message in ``row`` as a packet. Returns the packet's length in numbers."""
    header = messages.headers[row]
    end = HEAD
    lengths = words[LENGTHS:HEAD]
    count = header.count
    terms: Table[Terms] = messages.terms[row, :]
    words[:HEAD] = 0
    words[PARTIAL] = not header.complete
    for which in range(header.iterate + 1):
        words[which] = header.tube_step[which]
        for part in range(2):
            values = (
                flattened(messages.covariances[row, which]) if part else flattened(messages.means[row, which])
            )
            assign(reals[end : end + len(values)], values)
            lengths[TUBES + 2 * which + part] = len(values)
            end += len(values)
    if header.claim[OWNER] != NONE:
        assign(words[end : end + 3], header.claim)
        lengths[CLAIM] = 3
        end += 3
    for place in range(count):
        each = terms[place]
        column = words[end + place :]
        column[0] = messages.addressees[row, place]
        column[count] = each.held
        column[2 * count] = each.latest
        column[3 * count] = each.heard
        column[4 * count] = each.acknowledged
        for axis in range(3):
            reals[end + 5 * count + 3 * place + axis] = each.place[axis]
    lengths[NEIGHBOUR:WHEREABOUTS] = count
    lengths[WHEREABOUTS] = 3 * count
    end = end + 8 * count
    for walls in range(2):
        part = OFFERS + 2 * walls
        for place in range(count):
            if _offers(terms[place], walls):
                words[end] = messages.addressees[row, place]
                lengths[part] += 1
                end += 1
        for place in range(count):
            if _offers(terms[place], walls):
                values = flattened(messages.planes[row, terms[place].first :][: terms[place].length])
                assign(reals[end : end + len(values)], values)
                lengths[part + 1] = lengths[part + 1] + len(values)
                end += len(values)
    return end


@inlined
def _offers(terms: Terms, walls: int) -> bool:
    """Whether the terms carry an offer of this kind: a wall, or a whole table."""
    return bool(terms.length == 1 if walls else terms.length > 1)


@batch_kernel
def unpack(
    messages: MessageTable,
    rows: Indices,
    words: Indices,
    reals: Vector,
    receiver: int,
    drones: int,
    faults: Indices,
) -> int:
    """Read a packet after its ENVELOPE into each row, or give its fault.

    Returns 0; or the number of terms for which the table must first be widened.
    """
    start = 0
    for place, row in enumerate(rows):
        header = messages.headers[row]
        first = start + ENVELOPE
        end = first + words[start + 3]
        header.sender = words[start]
        header.step = words[start + 1]
        header.round_ = words[start + 2]
        assign(header.position, reals[first - 3 : first])
        lengths = words[first + LENGTHS : first + HEAD]
        faults[place] = _misshapen(lengths, messages.means.shape[2], drones)
        if faults[place] == SOUND:
            if lengths[NEIGHBOUR] > messages.terms.shape[1]:
                return int(lengths[NEIGHBOUR])
            faults[place] = _unpack(messages, row, words[first:end], reals[first:end], receiver, drones)
        start = end
    return 0


@routine
def _misshapen(lengths: Indices, points: int, drones: int) -> int:
    """The fault that the lengths of a packet's parts show, or SOUND."""
    for which in range(2 if lengths[TUBES + 2] or lengths[TUBES + 3] else 1):
        if lengths[TUBES + 2 * which] != 3 * points or lengths[TUBES + 2 * which + 1] != 9 * points:
            return TUBE_SHAPE
    if lengths[CLAIM] != 0 and lengths[CLAIM] != 3:
        return BAD_CLAIM
    for part in range(NEIGHBOUR, OFFERS):
        if lengths[part] != lengths[NEIGHBOUR] * (3 if part == WHEREABOUTS else 1):
            return TERMS_SHAPE
    for walls in range(2):
        part = OFFERS + 2 * walls
        if lengths[part + 1] != lengths[part] * COLUMNS * (1 if walls else points - 1):
            return PLANES_SHAPE
    return SOUND if lengths[NEIGHBOUR] < drones else TERMS_SHAPE


@routine
def _finite(values: Vector) -> bool:
    return bool(inner(values, values, len(values)) < np.inf)


@routine
def _unpack(
    messages: MessageTable, row: int, words: Indices, reals: Vector, receiver: int, drones: int
) -> int:
    """Copy a packet of sound lengths into ``row``. Returns the fault that its values show, or SOUND."""
    header = messages.headers[row]
    lengths = words[LENGTHS:HEAD]
    end = HEAD
    header.complete = not words[PARTIAL]
    header.iterate = ITERATE if lengths[TUBES + 2] else COMMITTED
    for which in range(header.iterate + 1):
        header.tube_step[which] = words[which]
        for part in range(2):
            values = (
                flattened(messages.covariances[row, which]) if part else flattened(messages.means[row, which])
            )
            assign(values, reals[end : end + len(values)])
            end += len(values)
    if not (_finite(reals[HEAD:end]) and _finite(header.position)):
        return NOT_FINITE
    measure(tube_in(messages, row, COMMITTED), header)
    for i in range(3):
        header.claim[i] = words[end + i] if lengths[CLAIM] else NO_CLAIM[i]
    if lengths[CLAIM] and not (0 <= header.claim[OWNER] < drones and header.claim[HOPS] >= 0):
        return BAD_CLAIM
    end = end + lengths[CLAIM]
    count = lengths[NEIGHBOUR]
    header.count = count
    for place in range(count):
        each = messages.terms[row, place]
        column = words[end + place :]
        if not 0 <= column[0] < drones:
            return TERMS_SHAPE
        messages.addressees[row, place] = column[0]
        each.held = column[count]
        each.latest = column[2 * count]
        each.heard = column[3 * count]
        each.acknowledged = column[4 * count]
        each.first = 0
        each.length = 0
        for axis in range(3):
            each.place[axis] = reals[end + 5 * count + 3 * place + axis]
    end += 8 * count
    return _unpack_offers(messages, row, lengths, words[end:], reals[end:], receiver)


@inlined
def _unpack_offers(
    messages: MessageTable, row: int, lengths: Indices, words: Indices, reals: Vector, receiver: int
) -> int:
    """Check every offer in a packet, and keep the one that is for ``receiver``."""
    start = 0
    for walls in range(2):
        offers = lengths[OFFERS + 2 * walls]
        length = 1 if walls else messages.means.shape[2] - 1
        planes = reals[start + offers :][: offers * length * COLUMNS]
        valid = _finite(planes)
        for first in range(SPREAD, len(planes), COLUMNS):
            valid &= min(planes[first], planes[first + 1]) > 0
        if not valid:
            return BAD_PLANES
        for offer in range(offers):
            if words[start + offer] == receiver:
                place = find(messages.addressees[row], messages.headers[row].count, receiver, 0)
                if place == NONE:
                    return PLANES_SHAPE
                assign(messages.planes[row, :length], planes[offer * length * COLUMNS :][: length * COLUMNS])
                messages.terms[row, place].length = length
        start += offers + len(planes)
    return SOUND
