"""The planes that keep a pair of drones apart. ADMM seeks consensus on them, and contracts are made of them.

For a unit normal a, two drones with independent noise are too close with at most the chosen risk if

    aᵀ(μᵢ − μⱼ) ≥ rᵢ + rⱼ + z √(σᵢ² + σⱼ²).

Since √v ≤ v/2s + s/2 for any spread s > 0, this holds if each keeps its half of a plane at the offset b:

    room of i = aᵀμᵢ − rᵢ − z (σᵢ²/2s + s/4) − b ≥ 0,        and the same for j with −a and −b.

A pair has a plane for each step, held at both ends of that step, so that it holds in between too. A table of
planes has a row for each step: the normal (3), the offset at each end (2), the spread at each end (2). Past
the table's end its last plane stands still. A table of one row is thus a wall.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix
from dcs_ros.geometry.lattice import snapped
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import (
    Triple,
    at,
    dot,
    norm,
    plus,
    put,
    scaled,
    sideways,
    times,
    unit,
    variance_along,
)
from dcs_ros.jit.decorators import inlined, kernel, routine
from dcs_ros.jit.intrinsics import shaped, unsigned
from dcs_ros.solvers.rows import Rows, blank_rows

OFFSET, SPREAD, COLUMNS = 3, 5, 7
# Shares of a pair's safety distance: the least spread, and the room that a fit leaves for rounding.
LEAST_SPREAD = 1 / 3000
CLEARANCE = 1 / 1000


class Pair(NamedTuple):
    """The constants of one pair, seen from the first drone."""

    own_radius: float
    other_radius: float
    quantile: float
    height_scale: float  # 1 / downwash


@inlined
def _size(pair: Pair) -> float:
    """The pair's safety distance [m], or a small length for two points."""
    return max(pair.own_radius + pair.other_radius, 0.01)


@inlined
def spread_of(variance: float, pair: Pair) -> float:
    """The spread [m] that leaves the most room to a pair with this ``variance`` along the normal."""
    return float(max(np.sqrt(variance), LEAST_SPREAD * _size(pair)))


@routine
def is_static(planes: Matrix, k: int) -> bool:
    """Whether the table is one fixed plane from its step ``k`` on."""
    return k >= len(planes) or len(planes) == 1


@routine
def moving_steps(planes: Matrix, age: int) -> int:
    """For how many more steps a table of this ``age`` is not one fixed plane."""
    return 0 if is_static(planes, age) else len(planes) - age


@routine
def normal_in(planes: Matrix, row: int) -> Triple:
    entries = shaped(planes, len(planes), COLUMNS)[unsigned(row)]
    return entries[0], entries[1], entries[2]


@routine
def put_normal(planes: Matrix, row: int, normal: Triple) -> None:
    entries = shaped(planes, len(planes), COLUMNS)[unsigned(row)]
    entries[0], entries[1], entries[2] = normal


@inlined
def plane_in(planes: Matrix, row: int, end: int) -> tuple[Triple, float, float]:
    """The normal of a row, and its offset and spread at one ``end`` of its step: 0 or 1."""
    entries = shaped(planes, len(planes), COLUMNS)[unsigned(row)]
    return normal_in(planes, row), entries[unsigned(OFFSET + end)], entries[unsigned(SPREAD + end)]


@inlined
def plane_at(planes: Matrix, k: int, end: int) -> tuple[Triple, float, float]:
    """The normal, offset and spread at the table's step ``k``, which may lie outside the table."""
    if is_static(planes, k):
        k = len(planes) - 1
        end = 1
    return plane_in(planes, max(k, 0), end)


@routine
def margin(variance: float, spread: float, quantile: float) -> float:
    """One drone's share of the pair's margin [m], z (σ²/2s + s/4)."""
    return quantile * (variance / (2 * spread) + spread / 4)


@inlined
def index_of(tube: Tube, step: int) -> int:
    """The tube's point for ``step``. Outside the tube, that is its nearer end."""
    return max(min(step - tube.step, len(tube.mean) - 1), 0)


@inlined
def relative(own: Tube, other: Tube, step: int, scale: Triple) -> Triple:
    """The way from the other mean to this one at ``step``, with each axis scaled."""
    return times(plus(at(own.mean, index_of(own, step)), -1.0, at(other.mean, index_of(other, step))), scale)


@routine
def closest_point(start: Triple, end: Triple) -> Triple:
    """The point of a straight piece that is nearest to the origin."""
    change = plus(end, -1.0, start)
    return plus(start, min(max(-dot(start, change) / (dot(change, change) + 1e-30), 0.0), 1.0), change)


@inlined
def _interval(own: Tube, other: Tube, pair: Pair, step: int, normal: Triple) -> tuple[float, float, float]:
    """The least and the greatest offset that suit both tubes, and the spread that makes that widest."""
    i, j = index_of(own, step), index_of(other, step)
    ours, theirs = variance_along(normal, own.covariance, i), variance_along(normal, other.covariance, j)
    spread = spread_of(ours + theirs, pair)
    low = dot(normal, at(other.mean, j)) + pair.other_radius + margin(theirs, spread, pair.quantile)
    return low, dot(normal, at(own.mean, i)) - pair.own_radius - margin(ours, spread, pair.quantile), spread


@routine
def _passing_bias(own: Tube, other: Tube, pair: Pair, step: int) -> Triple:
    """If the paths overlap, the shift that would clear their worst moment.

    Normals taken from the shifted path all agree on which side the drones pass. Head on, they keep right.
    """
    scale = (1.0, 1.0, pair.height_scale)
    distance = _size(pair)
    least = distance
    bias = (0.0, 0.0, 0.0)
    end = relative(own, other, step, scale)
    for k in range(len(own.mean) - 1):
        start, end = end, relative(own, other, step + k + 1, scale)
        closest = closest_point(start, end)
        change = plus(end, -1.0, start)
        if dot(closest, closest) < least**2 and norm(closest) < least - 1e-9:
            least = norm(closest)
            side = plus(closest, -0.05 * distance, sideways(change)) if norm(change) > 1e-9 else closest
            bias = scaled(distance - least, unit(side))
    return bias


@routine
def separating_normals(own: Tube, other: Tube, pair: Pair, step: int, tilt: float, normals: Matrix) -> None:
    """Fill ``normals`` with one for each step from ``step`` on, taken at that step's closest approach.

    Each is turned aside by ``tilt`` [rad], so that drones that meet head on slide past each other.
    """
    scale = (1.0, 1.0, pair.height_scale)
    bias = _passing_bias(own, other, pair, step)
    end = plus(relative(own, other, step, scale), 1.0, bias)
    cosine = 1 / np.sqrt(1 + tilt**2)
    for k in range(len(normals)):
        start, end = end, plus(relative(own, other, step + k + 1, scale), 1.0, bias)
        closest = closest_point(start, end)
        facing = unit(closest)
        side = sideways(closest if dot(closest, closest) > 1e-24 else facing)
        put(normals, k, times(scaled(cosine, plus(facing, tilt, side)), scale))


@kernel
def facing_normals(own: Tube, other: Tube, pair: Pair, step: int, tilt: float) -> Matrix:
    """``separating_normals`` as a kernel that returns a new array."""
    normals = np.empty((len(own.mean) - 1, 3))
    separating_normals(own, other, pair, step, tilt, normals)
    return normals


@routine
def limit_normal_turn(flown: Matrix, iterate_normals: Matrix, least_cosine: float) -> None:
    """Where an iterate's normal has turned too far from that between the flown plans, put the latter in its
    place.
    """
    for k in range(len(iterate_normals)):
        a, b = at(flown, k), at(iterate_normals, k)
        if dot(a, b) < least_cosine * np.sqrt(dot(a, a) * dot(b, b)):
            put(iterate_normals, k, a)


@inlined
def put_midway(
    own: Tube, other: Tube, pair: Pair, step: int, normal: Triple, planes: Matrix, k: int
) -> tuple[float, float]:
    """Make row ``k`` the plane with this normal that gives both tubes equal room over ``step``.

    Returns that room [m] at each end of the step.
    """
    row = shaped(planes, len(planes), COLUMNS)[unsigned(k)]
    low, high, row[SPREAD] = _interval(own, other, pair, step, normal)
    next_low, next_high, row[SPREAD + 1] = _interval(own, other, pair, step + 1, normal)
    put_normal(planes, k, normal)
    row[OFFSET], row[OFFSET + 1] = (low + high) / 2, (next_low + next_high) / 2
    return (high - low) / 2, (next_high - next_low) / 2


@kernel
def midway_planes(own: Tube, other: Tube, pair: Pair, step: int, normals: Matrix) -> tuple[Matrix, Matrix]:
    """The planes with these normals that give both tubes equal room, and that room at each end."""
    planes = np.empty((len(normals), COLUMNS))
    room = np.empty((len(normals), 2))
    for k in range(len(normals)):
        room[k, 0], room[k, 1] = put_midway(own, other, pair, step + k, at(normals, k), planes, k)
    return planes, room


@routine
def fit_contract(
    own: Tube, other: Tube, pair: Pair, step: int, wanted: Matrix, present: Matrix, age: int, planes: Matrix
) -> None:
    """Find the ``planes`` nearest to ``wanted`` that both tubes already keep, or else break the least.

    The last resort is the normals of ``present``, which they have kept for ``age`` steps.
    """
    scale = (1.0, 1.0, pair.height_scale)
    unscale = (1.0, 1.0, 1 / pair.height_scale)
    for k in range(len(wanted)):
        normal = snapped(normal_in(wanted, k), pair.height_scale)
        rooms = put_midway(own, other, pair, step + k, normal, planes, k)
        if min(rooms) < 0:
            start, end = relative(own, other, step + k, scale), relative(own, other, step + k + 1, scale)
            facing = unit(closest_point(start, end))
            widest = min(rooms)
            turn = plus(times(normal, unscale), -1.0, facing)
            for share in (0.5, 0.25, 0.0, -1.0):
                turned = times(unit(plus(facing, share, turn)), scale)
                trial = snapped(turned if share >= 0 else plane_at(present, k + age, 0)[0], pair.height_scale)
                room = min(put_midway(own, other, pair, step + k, trial, planes, k))
                if room > widest:
                    normal = trial
                    widest = room
                if widest >= 0:
                    break
            rooms = put_midway(own, other, pair, step + k, normal, planes, k)
        for side in range(2):
            moment = step + k + side
            middle = planes[k, OFFSET + side]
            # Turning a plane about the point between the drones keeps the share that each was to have.
            between = plus(at(own.mean, index_of(own, moment)), 1.0, at(other.mean, index_of(other, moment)))
            offset = wanted[k, OFFSET + side] + dot(plus(normal, -1.0, normal_in(wanted, k)), between) / 2
            latitude = max(rooms[side] - CLEARANCE * _size(pair), 0.0)
            planes[k, OFFSET + side] = min(max(offset, middle - latitude), middle + latitude)


@kernel
def half_rows(
    tables: Array, sources: Indices, radius: float, quantile: float, dimension: int, width: int
) -> Rows:
    """One drone's halves of a stack of tables, as hard rows. A plan's first point is given: it has none."""
    T = tables.shape[1]
    rows = blank_rows(len(tables) * (2 * T - 1), width)
    row = 0
    for table in range(len(tables)):
        for point in range(1, 2 * T):
            k = point // 2
            end = point % 2
            spread = tables[table, k, SPREAD + end]
            rows.step[row] = k + end
            rows.source[row] = sources[table]
            for axis in range(dimension):
                rows.direction[row, axis] = -tables[table, k, axis]
            rows.bound[row] = -tables[table, k, OFFSET + end] - radius - quantile * spread / 4
            rows.curvature[row] = quantile / (2 * spread)
            row += 1
    return rows
