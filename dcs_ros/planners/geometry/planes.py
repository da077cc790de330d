"""The planes that keep a pair of drones apart. They are ADMM's copy variables.

For a unit normal a, two drones with independent noise are too close with at most the chosen risk if

    aᵀ(μᵢ − μⱼ) ≥ rᵢ + rⱼ + z √(σᵢ² + σⱼ²).

Since √v ≤ v/2s + s/2 for any spread s > 0, this holds if each keeps its half of a plane at the offset b:

    room of i = aᵀμᵢ − rᵢ − z (σᵢ²/2s + s/4) − b ≥ 0,        and the same for j with −a and −b.

A pair has a plane for each step, held at both ends of that step, so that it holds in between too. A table of
planes has a row for each step: the normal (3), the offset at each end (2), the spread at each end (2).
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, kernel
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.geometry.vectors import (
    Triple,
    at,
    dot,
    norm,
    plus,
    sideways,
    times,
    unit,
    variance_along,
)
from dcs_ros.steering.rows import Rows, blank_rows

OFFSET, SPREAD, COLUMNS = 3, 5, 7
LEAST_SPREAD = 1e-4  # m
_MIRROR = np.array([-1.0] * SPREAD + [1.0, 1.0])


class Pair(NamedTuple):
    """The constants of one pair, seen from the first drone."""

    own_radius: float
    other_radius: float
    quantile: float
    height_scale: float  # 1 / downwash


def mirrored(planes: Matrix) -> Matrix:
    """The same planes, seen from the other drone."""
    return planes * _MIRROR


@kernel
def shifted(planes: Matrix, steps: int) -> Matrix:
    """The table ``steps`` later. Past its end, the last plane stands still."""
    T = len(planes)
    out = np.empty_like(planes)
    for k in range(T):
        for column in range(COLUMNS):
            ended = k + steps >= T and column in (OFFSET, SPREAD)
            out[k, column] = planes[max(min(k + steps, T - 1), 0), column + ended]
    return out


@kernel
def _index(tube: Tube, step: int) -> int:
    return min(max(step - tube.step, 0), len(tube.mean) - 1)


@kernel
def _relative(own: Tube, other: Tube, step: int, scale: Triple) -> Triple:
    return times(plus(at(own.mean, _index(own, step)), -1.0, at(other.mean, _index(other, step))), scale)


@kernel
def _closest(own: Tube, other: Tube, step: int, scale: Triple, bias: Triple) -> tuple[Triple, Triple]:
    """The scaled relative position at the step's closest approach, and its change over the step."""
    start = plus(_relative(own, other, step, scale), 1.0, bias)
    change = plus(plus(_relative(own, other, step + 1, scale), 1.0, bias), -1.0, start)
    along = min(max(-dot(start, change) / (dot(change, change) + 1e-30), 0.0), 1.0)
    return plus(start, along, change), change


@kernel
def _reach(tube: Tube, step: int, normal: Triple, spread: float, radius: float, quantile: float) -> float:
    """The greatest offset at which the tube still keeps its half."""
    k = _index(tube, step)
    variance = variance_along(normal, tube.covariance, k)
    return dot(normal, at(tube.mean, k)) - radius - quantile * (variance / (2 * spread) + spread / 4)


@kernel
def _interval(own: Tube, other: Tube, pair: Pair, step: int, normal: Triple) -> tuple[float, float, float]:
    """The least and the greatest offset that suit both tubes, and the spread that makes that widest."""
    variance = variance_along(normal, own.covariance, _index(own, step))
    variance += variance_along(normal, other.covariance, _index(other, step))
    spread = max(np.sqrt(variance), LEAST_SPREAD)
    back = plus((0.0, 0.0, 0.0), -1.0, normal)
    low = -_reach(other, step, back, spread, pair.other_radius, pair.quantile)
    return low, _reach(own, step, normal, spread, pair.own_radius, pair.quantile), spread


@kernel
def _passing_bias(own: Tube, other: Tube, pair: Pair, step: int) -> Triple:
    """If the paths overlap, the shift that would clear their worst moment.

    Normals taken from the shifted path all agree on which side the drones pass. Head on, they keep right.
    """
    scale, distance = (1.0, 1.0, pair.height_scale), max(pair.own_radius + pair.other_radius, 0.01)
    depth, bias = 0.0, (0.0, 0.0, 0.0)
    for k in range(len(own.mean) - 1):
        closest, change = _closest(own, other, step + k, scale, (0.0, 0.0, 0.0))
        if distance - norm(closest) > depth + 1e-9:
            depth = distance - norm(closest)
            side = plus(closest, -0.05 * distance, sideways(change)) if norm(change) > 1e-9 else closest
            bias = plus((0.0, 0.0, 0.0), depth, unit(side))
    return bias


@kernel
def facing_normals(own: Tube, other: Tube, pair: Pair, step: int, tilt: float) -> Matrix:
    """A normal for each step from ``step`` on, taken at that step's closest approach.

    It is turned aside by ``tilt`` [rad], so that drones that meet head on slide past each other.
    """
    normals, scale = np.empty((len(own.mean) - 1, 3)), (1.0, 1.0, pair.height_scale)
    bias = _passing_bias(own, other, pair, step)
    for k in range(len(normals)):
        facing = unit(_closest(own, other, step + k, scale, bias)[0])
        normals[k, 0], normals[k, 1], normals[k, 2] = times(unit(plus(facing, tilt, sideways(facing))), scale)
    return normals


@kernel
def trusted_normals(flown: Matrix, wished: Matrix, least_cosine: float) -> Matrix:
    """The wished normals, except at steps where they have turned too far from the flown plans'."""
    normals = wished.copy()
    for k in range(len(normals)):
        if dot(unit(at(flown, k)), unit(at(wished, k))) < least_cosine:
            normals[k, 0], normals[k, 1], normals[k, 2] = at(flown, k)
    return normals


@kernel
def midway_planes(own: Tube, other: Tube, pair: Pair, step: int, normals: Matrix) -> tuple[Matrix, Matrix]:
    """The planes with these normals that give both tubes equal room, and that room at each end."""
    planes, room = np.empty((len(normals), COLUMNS)), np.empty((len(normals), 2))
    for k in range(len(normals)):
        normal = at(normals, k)
        planes[k, 0], planes[k, 1], planes[k, 2] = normal
        for end in range(2):
            low, high, planes[k, SPREAD + end] = _interval(own, other, pair, step + k + end, normal)
            planes[k, OFFSET + end], room[k, end] = (low + high) / 2, (high - low) / 2
    return planes, room


@kernel
def _width(own: Tube, other: Tube, pair: Pair, step: int, normal: Triple) -> float:
    low, high, _ = _interval(own, other, pair, step, normal)
    next_low, next_high, _ = _interval(own, other, pair, step + 1, normal)
    return min(high - low, next_high - next_low)


@kernel
def fitted_planes(own: Tube, other: Tube, pair: Pair, step: int, wanted: Matrix, present: Matrix) -> Matrix:
    """The planes nearest to ``wanted`` that both tubes already keep, or else break the least.

    The normals of ``present``, which they kept so far, are the last resort.
    """
    scale, unscale = (1.0, 1.0, pair.height_scale), (1.0, 1.0, 1 / pair.height_scale)
    planes = np.empty_like(wanted)
    for k in range(len(wanted)):
        facing = unit(_closest(own, other, step + k, scale, (0.0, 0.0, 0.0))[0])
        turn = plus(times(at(wanted, k), unscale), -1.0, facing)
        normal, widest = at(present, k), -np.inf
        for share in (1.0, 0.5, 0.25, 0.0, -1.0):
            trial = times(unit(plus(facing, share, turn)), scale) if share >= 0 else at(present, k)
            width = _width(own, other, pair, step + k, trial)
            if width > widest:
                normal, widest = trial, width
            if widest >= 0:
                break
        planes[k, 0], planes[k, 1], planes[k, 2] = normal
        for end in range(2):
            moment = step + k + end
            low, high, planes[k, SPREAD + end] = _interval(own, other, pair, moment, normal)
            # Turning a plane about the point between the drones keeps the share that each was to have.
            between = plus(at(own.mean, _index(own, moment)), 1.0, at(other.mean, _index(other, moment)))
            offset = wanted[k, OFFSET + end] + dot(plus(normal, -1.0, at(wanted, k)), between) / 2
            guard = min((high - low) / 2, 1e-4)
            planes[k, OFFSET + end] = min(max(offset, low + guard), high - guard)
    return planes


@kernel
def least_room(tube: Tube, planes: Matrix, step: int, radius: float, quantile: float) -> float:
    """The tube's least room [m] at planes that start at ``step``; negative if it breaks one."""
    least = np.inf
    for k in range(len(planes)):
        for end in range(2):
            reach = _reach(tube, step + k + end, at(planes, k), planes[k, SPREAD + end], radius, quantile)
            least = min(least, reach - planes[k, OFFSET + end])
    return least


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
            k, end = point // 2, point % 2
            spread = tables[table, k, SPREAD + end]
            rows.step[row], rows.source[row] = k + end, sources[table]
            for axis in range(dimension):
                rows.direction[row, axis] = -tables[table, k, axis]
            rows.bound[row] = -tables[table, k, OFFSET + end] - radius - quantile * spread / 4
            rows.curvature[row] = quantile / (2 * spread)
            row += 1
    return rows
