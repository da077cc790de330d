"""Bounds on a whole tube, which deal with a neighbour that is far off in a few operations."""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.lattice import snapped
from dcs_ros.geometry.planes import (
    OFFSET,
    SPREAD,
    Pair,
    index_of,
    is_static,
    margin,
    moving_steps,
    plane_at,
    put_normal,
    relative,
    spread_of,
)
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import Triple, at, dot, norm, times, unit, variance_along
from dcs_ros.jit.decorators import routine
from dcs_ros.jit.intrinsics import shaped
from dcs_ros.jit.records import Point, Record


class Extent(Record):
    """The box round a tube's means, and a bound on its variance in any direction."""

    low: Point  # m
    high: Point  # m
    variance: float  # m²


@routine
def measure(tube: Tube, extent: Extent) -> None:
    """Fill in ``extent`` from the tube. Its variance is Gershgorin's bound on the largest eigenvalue."""
    measure_box(tube.mean, extent)
    covariance = shaped(tube.covariance, 3, 3)
    variance = 0.0
    for k in range(len(covariance)):
        for axis in range(3):
            total = abs(covariance[k, axis, 0]) + abs(covariance[k, axis, 1]) + abs(covariance[k, axis, 2])
            variance = max(variance, total)
    extent.variance = variance


@routine
def measure_box(mean: Matrix, extent: Extent) -> None:
    """Fill in the box of ``extent``."""
    mean = shaped(mean, len(mean), 3)
    for axis in range(3):
        low, high = np.inf, -np.inf
        for k in range(len(mean)):
            low, high = min(low, mean[k, axis]), max(high, mean[k, axis])
        extent.low[axis] = low
        extent.high[axis] = high


@routine
def span(extent: Extent) -> float:
    """The longest side [m] of the box."""
    low, high = extent.low, extent.high
    return float(max(high[0] - low[0], high[1] - low[1], high[2] - low[2]))


@routine
def _gap_on(own: Extent, other: Extent, axis: int) -> float:
    return float(max(own.low[axis] - other.high[axis], 0.0) - max(other.low[axis] - own.high[axis], 0.0))


@routine
def _gap(own: Extent, other: Extent, pair: Pair) -> Triple:
    """The shortest way from the other box to this one, with the height scaled."""
    return _gap_on(own, other, 0), _gap_on(own, other, 1), _gap_on(own, other, 2) * pair.height_scale


@routine
def _share(distance: float, own: Extent, other: Extent, pair: Pair) -> float:
    """Half of what is left of ``distance`` [m] after both radii and the pair's margin."""
    spread = np.sqrt(own.variance + other.variance) * max(pair.height_scale, 1.0)
    return float(distance - pair.own_radius - pair.other_radius - pair.quantile * spread) / 2


@routine
def room_between_boxes(own: Extent, other: Extent, pair: Pair) -> float:
    """At least this much room [m] is left to each drone by a wall between them."""
    return _share(norm(_gap(own, other, pair)), own, other, pair)


@routine
def room_between_tubes(own: Tube, other: Tube, ours: Extent, theirs: Extent, pair: Pair, step: int) -> float:
    """About the least room [m] that planes could leave to each drone, from ``step`` on."""
    least = np.inf
    for k in range(len(own.mean)):
        gap = relative(own, other, step + k, (1.0, 1.0, pair.height_scale))
        least = min(least, dot(gap, gap))
    return _share(np.sqrt(least), ours, theirs, pair)


@routine
def _nearest(extent: Extent, normal: Triple, side: float) -> float:
    """The least of side · normal · p over the box."""
    total = 0.0
    for axis in range(3):
        total += min(side * normal[axis] * extent.low[axis], side * normal[axis] * extent.high[axis])
    return total


@routine
def put_wall(own: Extent, other: Extent, pair: Pair, planes: Matrix, on_lattice: bool) -> None:
    """Make the first row the wall midway between the two boxes. One that is to be sent must be
    ``on_lattice``.
    """
    normal = times(unit(_gap(own, other, pair)), (1.0, 1.0, pair.height_scale))
    if on_lattice:
        normal = snapped(normal, pair.height_scale)
    ours, theirs = own.variance * dot(normal, normal), other.variance * dot(normal, normal)
    spread = spread_of(ours + theirs, pair)
    high = _nearest(own, normal, 1.0) - pair.own_radius - margin(ours, spread, pair.quantile)
    low = -_nearest(other, normal, -1.0) + pair.other_radius + margin(theirs, spread, pair.quantile)
    put_normal(planes, 0, normal)
    for end in range(2):
        planes[0, OFFSET + end] = (low + high) / 2
        planes[0, SPREAD + end] = spread


@routine
def room_at_wall(extent: Extent, planes: Matrix, side: float, radius: float, quantile: float) -> float:
    """A lower bound on the room [m] at the table's last plane. ``side`` is as in ``has_room``."""
    normal, offset, spread = plane_at(planes, len(planes), 1)
    needed = radius + margin(extent.variance * dot(normal, normal), spread, quantile)
    return _nearest(extent, normal, side) - side * offset - needed


@routine
def has_room(
    tube: Tube, extent: Extent, planes: Matrix, age: int, step: int, side: float, pair: Pair, enough: float
) -> bool:
    """Whether the tube has ``enough`` room [m] from ``step`` on, at planes that began ``age`` steps before.

    ``side`` is 1 for the drone that the normals point to, and −1 for the other.
    """
    radius = pair.own_radius if side > 0 else pair.other_radius
    steps = len(tube.mean) - 1
    if room_at_wall(extent, planes, side, radius, pair.quantile) >= enough:
        steps = min(steps, moving_steps(planes, age))
    for k in range(steps - 1, -1, -1):  # Room runs out at the far end first.
        for end in range(int(k > 0 and is_static(planes, k + age - 1)), 2):
            normal, offset, spread = plane_at(planes, k + age, end)
            i = index_of(tube, step + k + end)
            room = side * (dot(normal, at(tube.mean, i)) - offset) - radius - enough
            allowed = 2 * spread * room - pair.quantile * spread**2 / 2  # The margin, with no division.
            if not (
                allowed >= pair.quantile * extent.variance * dot(normal, normal)
                or allowed >= pair.quantile * variance_along(normal, tube.covariance, i)
            ):
                return False
    return True
