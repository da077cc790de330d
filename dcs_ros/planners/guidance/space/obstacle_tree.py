"""The clearance of points and segments among many obstacles, from a tree of bounding boxes."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.geometry.clearance import distance_from_box, nearest_on_segment
from dcs_ros.geometry.vectors import Triple, at, plus, put
from dcs_ros.jit.decorators import kernel, routine

RETRACTIONS = 14  # steps of an ascent, each of which is shorter than the last by DECAY
DECAY = 0.72


class ObstacleTree(NamedTuple):
    """The N nodes in depth-first order. Each is a box grown by a radius, and a leaf is an obstacle."""

    center: Matrix  # (N, 3)
    half_size: Matrix  # (N, 3)
    radius: Vector  # (N,)
    after: Indices  # (N,) the first node that is not below this one


def obstacle_tree(center: Matrix, half_size: Matrix, radius: Vector) -> ObstacleTree:
    count = max(2 * len(radius) - 1, 0)
    tree = ObstacleTree(
        np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count), np.zeros(count, np.int64)
    )
    if count:
        _grow(tree, *(np.array(column, float, order="C") for column in (center, half_size, radius)))
    return tree


@kernel
def _grow(tree: ObstacleTree, center: Matrix, half_size: Matrix, radius: Vector) -> None:
    """Fill in the tree. Each node's obstacles are halved along the axis where their centres spread most."""
    order = np.arange(len(radius))
    first = np.zeros(len(tree.after), np.int64)  # in that order, of each node's obstacles
    tree.after[0] = len(tree.after)
    for node in range(len(tree.after)):
        count = (tree.after[node] - node + 1) // 2
        members = order[first[node] : first[node] + count].copy()
        if count == 1:
            put(tree.center, node, at(center, members[0]))
            put(tree.half_size, node, at(half_size, members[0]))
            tree.radius[node] = radius[members[0]]
            continue
        longest = 0
        spread = 0.0
        for axis in range(3):
            low = least = np.inf
            high = greatest = -np.inf
            for i in members:
                low, high = min(low, center[i, axis]), max(high, center[i, axis])
                least = min(least, center[i, axis] - half_size[i, axis] - radius[i])
                greatest = max(greatest, center[i, axis] + half_size[i, axis] + radius[i])
            tree.center[node, axis] = (least + greatest) / 2
            tree.half_size[node, axis] = (greatest - least) / 2
            if high - low > spread:
                longest = axis
                spread = high - low
        for place, rank in enumerate(np.argsort(center[:, longest][members], kind="mergesort")):
            order[first[node] + place] = members[rank]
        second = node + 2 * (count // 2)
        first[node + 1] = first[node]
        first[second] = first[node] + count // 2
        tree.after[node + 1] = second
        tree.after[second] = tree.after[node]


def tree_of_boxes(boxes: Matrix) -> ObstacleTree:
    """Each row of ``boxes`` is a centre and a half size."""
    return obstacle_tree(boxes[:, :3], boxes[:, 3:], np.zeros(len(boxes)))


@routine
def nearest(tree: ObstacleTree, point: Triple, enough: float) -> tuple[float, Triple]:
    """The point's clearance [m], or ``enough`` if that is less, and the direction in which it grows."""
    away = (0.0, 0.0, 0.0)
    node = 0
    while node < len(tree.after):
        offset = plus(point, -1.0, at(tree.center, node))
        half = at(tree.half_size, node)
        x, y, z = abs(offset[0]) - half[0], abs(offset[1]) - half[1], abs(offset[2]) - half[2]
        if max(x, y, z) - tree.radius[node] >= enough:
            node = tree.after[node]
            continue
        if tree.after[node] == node + 1:
            distance, gradient = distance_from_box(offset, half)
            if distance - tree.radius[node] < enough:
                enough = distance - tree.radius[node]
                away = gradient
        node += 1
    return enough, away


@routine
def _misses(start: Triple, change: Triple, half: Triple, grown: float) -> bool:
    """Whether a segment misses a box about the origin, whose every side is moved out by ``grown``."""
    enters, leaves = 0.0, 1.0
    for axis in range(3):
        rate = 1 / change[axis] if change[axis] != 0.0 else 1e300
        one, other = (-half[axis] - grown - start[axis]) * rate, (half[axis] + grown - start[axis]) * rate
        enters = max(enters, min(one, other))
        leaves = min(leaves, max(one, other))
    return enters > leaves


@routine
def clearance_along(
    tree: ObstacleTree, here: Triple, there: Triple, enough: float, too_little: float
) -> float:
    """The least clearance [m] on a segment, or ``enough`` if that is less.

    The first that is found to be below ``too_little`` is returned at once.
    """
    change = plus(there, -1.0, here)
    node = 0
    while node < len(tree.after) and enough >= too_little:
        start = plus(here, -1.0, at(tree.center, node))
        half = at(tree.half_size, node)
        reach = enough + tree.radius[node]
        if _misses(start, change, half, max(reach, 0.0)):
            node = tree.after[node]
            continue
        if tree.after[node] == node + 1:
            enough = min(enough, nearest_on_segment(start, change, half, reach)[0] - tree.radius[node])
        node += 1
    return enough


@routine
def visible(tree: ObstacleTree, here: Triple, there: Triple, clearance: float) -> bool:
    return clearance_along(tree, here, there, clearance, clearance) >= clearance


@routine
def retract(
    tree: ObstacleTree, walls: Matrix, point: Triple, wanted: float, reach: float
) -> tuple[Triple, float]:
    """Move a point by about ``reach`` at most, until it has the ``wanted`` clearance or the most that is
    there.

    Returns the point and its clearance. The ``walls`` are the least and the greatest position, and count as
    obstacles. In a passage the point ends up in the middle, however narrow that is.
    """
    best = point
    most = -np.inf
    step = reach * (1 - DECAY)
    for _ in range(RETRACTIONS):
        clearance, away = nearest(tree, point, wanted)
        for axis in range(3):
            for side in range(2):
                sign = 1.0 - 2 * side
                if sign * (point[axis] - walls[side, axis]) < clearance:
                    clearance = sign * (point[axis] - walls[side, axis])
                    away = (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
        if clearance > most:
            best = point
            most = clearance
        if clearance >= wanted:
            break
        point = plus(point, min(step, 1.001 * (wanted - clearance)), away)
        step *= DECAY
    return best, most


@kernel
def retract_all(tree: ObstacleTree, walls: Matrix, points: Matrix, wanted: float, reach: Vector) -> Vector:
    """Retract each of the ``points`` in place, and return their clearances."""
    clearances = np.empty(len(points))
    for i in range(len(points)):
        point, clearances[i] = retract(tree, walls, at(points, i), wanted, reach[i])
        put(points, i, point)
    return clearances


@kernel
def clearances_at(tree: ObstacleTree, points: Matrix, enough: float) -> Vector:
    clearances = np.empty(len(points))
    for i in range(len(points)):
        clearances[i] = nearest(tree, at(points, i), enough)[0]
    return clearances


@kernel
def widths(tree: ObstacleTree, starts: Matrix, ends: Matrix, enough: float, too_little: float) -> Vector:
    """What ``clearance_along`` gives for each segment."""
    found = np.empty(len(starts))
    for i in range(len(starts)):
        found[i] = clearance_along(tree, at(starts, i), at(ends, i), enough, too_little)
    return found
