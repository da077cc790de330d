"""A graph of the places where a drone has room, which is dense only near obstacles.

The space is halved again and again into cells. Each cell gives one node, which is moved away from the
obstacles, so that a passage has nodes along its middle wherever it lies and however narrow it is. Nodes of
neighbouring cells are joined if the segment between them has room.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.geometry.clearance import ObstacleTable, obstacle_table
from dcs_ros.geometry.vectors import Triple, at, plus, times
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.guidance.space.needs import Needs
from dcs_ros.planners.guidance.space.obstacle_tree import (
    ObstacleTree,
    clearances_at,
    obstacle_tree,
    retract_all,
    widths,
)
from dcs_ros.scenario import Scenario

# Every cell is halved while there are few. Then only those near obstacles are, down to a fifth of the pitch
# or, if there are many, to the pitch. If there are too many even for that, a narrow passage may be missed.
FEW_CELLS, MANY_CELLS, TOO_MANY_CELLS = 8_000, 40_000, 600_000
TIGHT_TOLL = 3.0  # A metre with the least clearance costs this many more than one with ample clearance.


class Cells(NamedTuple):
    """A binary tree of C boxes. Cell 0 is the whole space."""

    center: Matrix  # (C, 3)
    size: Matrix  # (C, 3)
    axis: Indices  # (C,) across which it is halved
    child: Indices  # (C,) its lower half, which the upper follows; −1 for a leaf
    node: Indices  # (C,) a leaf's node; −1 if it has no room


class FreeSpace(NamedTuple):
    """N nodes, and the edges from node i in ``first[i] : first[i + 1]``."""

    obstacles: ObstacleTree
    walls: Matrix  # (2, 3) the workspace, grown by the drone's radius so that it counts as an obstacle does
    box: Matrix  # (2, 3) the part of the workspace that the cells cover
    flat: bool  # whether every height is alike, so that the nodes are all at one
    resolved: bool  # whether the cells are small enough to find every passage
    cells: Cells
    directions: Matrix  # from a cell to those around it. A space that is a single way has neither
    points: Matrix  # (N, 3)
    first: Indices  # (N+1,)
    head: Indices  # (E,)
    width: Vector  # (E,) the least clearance along the edge, up to the ample one
    cost: Vector  # (E,) its length, and a toll if it is tight


class Region(NamedTuple):
    """Where a way is looked for. The fields are those of a FreeSpace."""

    walls: Matrix
    box: Matrix
    flat: bool


def fixed_obstacles(scenario: Scenario) -> ObstacleTable:
    return obstacle_table([obstacle for obstacle in scenario.obstacles if not obstacle.moves])


@lru_cache(maxsize=4)
def has_map(scenario: Scenario) -> bool:
    """Whether the drones need routes: among fixed obstacles, or in a workspace that is itself a corridor."""
    sides = np.sort(np.ptp(scenario.drones[0].limits.workspace[:, : scenario.dimension], axis=0))
    corridor = scenario.dimension > 1 and bool((sides[:-1] < 4 * scenario.radii.max()).all())
    return corridor or any(not obstacle.moves for obstacle in scenario.obstacles)


def free_space_of(scenario: Scenario, index: int, needs: Needs) -> FreeSpace:
    """The free space of drone ``index``. Drones that need the same share one."""
    return _free_space(scenario, needs, scenario.drones[index].limits.workspace.tobytes())


@lru_cache(maxsize=8)
def _free_space(scenario: Scenario, needs: Needs, limits: bytes) -> FreeSpace:
    workspace = np.frombuffer(limits).reshape(2, 3)
    table = fixed_obstacles(scenario)
    obstacles = tree_for(scenario, needs, table)
    places = np.vstack([scenario.starts, scenario.goals])
    walls, box, flat = region_around(table, places, workspace, scenario.dimension, needs)
    size = box[1] - box[0]
    if flat:
        size[2] = 0.0
        places[:, 2] = box[:, 2].mean()

    cells, resolved = _subdivide(obstacles, places, box.mean(axis=0), size, needs)
    leaves = np.flatnonzero(cells.child < 0)
    points = cells.center[leaves]
    diagonals = np.linalg.norm(cells.size[leaves], axis=1)
    free = retract_all(obstacles, walls, points, needs.ample, diagonals) >= needs.least
    cells.node[leaves[free]] = np.arange(free.sum())
    directions = np.array(list(itertools.product(*([0.0, -1.0, 1.0] if side else [0.0] for side in size))))
    pairs = _touching(cells, leaves[free], directions)
    graph = _join(obstacles, walls, points[free], pairs, needs)
    return FreeSpace(obstacles, walls, box, flat, resolved, cells, directions, *graph)


def tree_for(scenario: Scenario, needs: Needs, table: ObstacleTable) -> ObstacleTree:
    """The tree of these obstacles, each grown by the margin that the doubt of its position adds."""
    doubt = scenario.quantile * (np.hypot(needs.deviation, table.position_std) - needs.deviation)
    return obstacle_tree(table.center, table.half_size, table.radius + doubt)


def region_around(
    table: ObstacleTable, places: Matrix, workspace: Matrix, dimension: int, needs: Needs
) -> Region:
    """The part of the workspace that holds the places and the obstacles, with room to go round them."""
    box = _box_around(table, places, needs.ample + 3 * needs.pitch).clip(*workspace)
    box[:, dimension:] = 0.0
    reach = table.half_size[:, 2]
    upright = (table.center[:, 2] - reach <= workspace[0, 2]) & (
        table.center[:, 2] + reach >= workspace[1, 2]
    )
    flat = dimension < 3 or bool((upright | (reach >= ENDLESS)).all())
    walls = workspace + np.array([[-needs.radius], [needs.radius]])
    if flat:
        walls[:, 2] = -np.inf, np.inf
    return Region(walls, box, flat)


def _box_around(table: ObstacleTable, places: Matrix, padding: float) -> Matrix:
    reach = np.where(table.half_size < ENDLESS, table.half_size + table.radius[:, None], np.nan)
    points = np.vstack([places, table.center - reach, table.center + reach])
    return np.array([np.nanmin(points, axis=0) - padding, np.nanmax(points, axis=0) + padding])


def _subdivide(
    obstacles: ObstacleTree, places: Matrix, center: Vector, size: Vector, needs: Needs
) -> tuple[Cells, bool]:
    """Halve the cells, level by level. Those near starts and goals are kept small too, for drones to queue
    in.
    """
    marks = obstacle_tree(places, np.zeros_like(places), np.full(len(places), 2 * needs.pitch))
    levels = []
    centers = center[None]
    made = leaves = 1
    while len(centers):
        corner = float(np.linalg.norm(size)) / 2
        near = corner + needs.ample + min(size.max(), needs.pitch)
        clearances = clearances_at(obstacles, centers, near)
        halved = clearances + corner >= needs.least
        if leaves > FEW_CELLS:
            halved &= (clearances < near) | (clearances_at(marks, centers, corner) < corner)
        budget = MANY_CELLS if size.max() <= needs.pitch else TOO_MANY_CELLS
        resolved = size.max() <= needs.pitch or not halved.any()
        halved &= size.max() > needs.pitch / 5 and leaves + halved.sum() <= budget
        axis = size.argmax()
        children = np.where(halved, made + 2 * (halved.cumsum() - 1), -1)
        levels.append((centers, np.tile(size, (len(centers), 1)), np.full(len(centers), axis), children))
        shift = np.eye(3)[axis] * size / 4
        centers = (centers[halved, None] + [-shift, shift]).reshape(-1, 3)
        size = size - 2 * shift
        made += len(centers)
        leaves += len(centers) // 2
    centers, sizes, axes, children = map(np.concatenate, zip(*levels, strict=True))
    return Cells(centers, sizes, axes, children, np.full(made, -1)), bool(resolved)


@routine
def leaf_at(cells: Cells, point: Triple) -> int:
    """The leaf that holds the point, or the nearest if it is outside them all."""
    cell = 0
    while cells.child[cell] >= 0:
        axis = cells.axis[cell]
        cell = cells.child[cell] + (point[axis] > cells.center[cell, axis])
    return cell


@kernel
def _touching(cells: Cells, leaves: Indices, directions: Matrix) -> Indices:
    """For each leaf, the node of the leaf that lies just beyond it in each direction."""
    found = np.empty((len(leaves), len(directions)), np.int64)
    for i, leaf in enumerate(leaves):
        for k in range(len(directions)):
            beyond = plus(at(cells.center, leaf), 0.501, times(at(directions, k), at(cells.size, leaf)))
            found[i, k] = cells.node[leaf_at(cells, beyond)]
    return found


def _join(
    obstacles: ObstacleTree, walls: Matrix, points: Matrix, touching: Indices, needs: Needs
) -> tuple[Matrix, Indices, Indices, Vector, Vector]:
    """Join the nodes of touching cells. An edge that grazes an obstacle is bent round it by a new node."""
    own = np.arange(len(points)).repeat(touching.shape[1])
    other = touching.ravel()
    keys = (np.minimum(own, other) * len(points) + np.maximum(own, other))[(other >= 0) & (other != own)]
    keys.sort()
    tail, head = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(points), 1))
    width = widths(obstacles, points[tail], points[head], needs.ample, 0.0)

    grazing = np.flatnonzero((width > 0) & (width < needs.least))
    ends = np.concatenate([tail[grazing], head[grazing]])
    bends = (points[tail[grazing]] + points[head[grazing]]) / 2
    retract_all(obstacles, walls, bends, needs.ample, np.linalg.norm(bends - points[tail[grazing]], axis=1))
    halves = widths(obstacles, points[ends], np.tile(bends, (2, 1)), needs.ample, 0.0)
    useful = (halves.reshape(2, -1) >= needs.least).all(axis=0)
    tail = np.concatenate([tail, ends[np.tile(useful, 2)]])
    head = np.concatenate([head, np.tile(len(points) + np.arange(useful.sum()), 2)])
    width = np.concatenate([width, halves[np.tile(useful, 2)]])
    points = np.vstack([points, bends[useful]])

    wide = width >= needs.least
    tail, head, width = tail[wide], head[wide], width[wide]
    tightness = (needs.ample - width) / (needs.ample - needs.least)
    cost = np.linalg.norm(points[tail] - points[head], axis=1) * (1 + TIGHT_TOLL * tightness**2) + 1e-9
    tails = np.concatenate([tail, head])
    order = tails.argsort(kind="stable")
    first = np.searchsorted(tails[order], np.arange(len(points) + 1))
    return (
        points,
        first,
        np.concatenate([head, tail])[order],
        np.tile(width, 2)[order],
        np.tile(cost, 2)[order],
    )
