"""A* from one place to another, for a map that changes too often for a graph of it to be worth building.

Its nodes are made as the search reaches them. Each is a point of a lattice, moved away from the obstacles as
the nodes of a free space are. Every node looks for the end, so a search in the open takes only a few.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Integers, Mask, Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, norm, plus, put
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.heap import empty_heap, pop, push
from dcs_ros.planners.guidance.space.free_space import TIGHT_TOLL, Region
from dcs_ros.planners.guidance.space.needs import Needs
from dcs_ros.planners.guidance.space.obstacle_tree import ObstacleTree, clearance_along, retract, visible
from dcs_ros.planners.guidance.space.routes import CLOSED_TOLL

MOST_NODES = 100_000
GREED = 1.2  # on the straight distance. The way is at most this many times as dear as the best
NODE_WORK = 8  # edges that making a node counts as
SEARCHING, FOUND, NO_WAY, TOO_LARGE = range(4)
START, END = 0, 1  # the first two nodes
_SLOTS = 2**18
_PRIMES = 73_856_093, 19_349_663, 83_492_791


class LatticeSearch(NamedTuple):
    """A search with room for N nodes. It may be unfinished."""

    obstacles: ObstacleTree
    closed: ObstacleTree  # places that it leads through only if there is no other way
    walls: Matrix  # (2, 3) these two are a Region's
    box: Matrix
    spacing: float  # m
    directions: Indices  # from a cell to itself and to those around it
    made: Indices  # (1,) how many nodes there are
    slots: Integers  # a hash table of the nodes by their cells, with 0 in a free slot
    cells: Indices  # (N, 3)
    points: Matrix  # (N, 3)
    clearance: Vector  # (N,) m, up to the ample one
    cost: Vector  # (N,)
    parent: Indices  # (N,)
    settled: Mask  # (N,)
    heap: Matrix

    def way(self) -> Matrix:
        """The points from the start to the end, once a way is found."""
        nodes = [END]
        while nodes[-1] != START:
            nodes.append(int(self.parent[nodes[-1]]))
        return self.points[nodes[::-1]]


def begin_search(
    obstacles: ObstacleTree, closed: ObstacleTree, region: Region, spacing: float, ends: Matrix, room: Vector
) -> LatticeSearch:
    """Begin a search between two ``ends``, which have these clearances [m]."""
    box = region.box.copy()
    if region.flat:
        box[:, 2] = box[:, 2].mean()
    directions = np.array(list(itertools.product(*([0, -1, 1] if side else [0] for side in box[1] - box[0]))))
    search = LatticeSearch(
        obstacles,
        closed,
        region.walls,
        box,
        spacing,
        directions,
        np.array([2]),
        np.zeros(_SLOTS, np.int32),
        np.empty((MOST_NODES, 3), np.int64),
        np.empty((MOST_NODES, 3)),
        np.empty(MOST_NODES),
        np.empty(MOST_NODES),
        np.empty(MOST_NODES, np.int64),
        np.zeros(MOST_NODES, bool),
        empty_heap(4 * MOST_NODES),
    )
    search.cells[START] = np.rint(ends[0] / spacing)
    search.points[:2] = ends
    search.clearance[:2] = room
    search.cost[:2] = 0.0, np.inf
    push(search.heap, 0.0, START)
    return search


@kernel
def advance(search: LatticeSearch, needs: Needs, work: int) -> int:
    """Go on with the search, over about ``work`` edges at most. Returns how it stands."""
    around = len(search.directions)
    while search.heap[0, 0]:
        if work <= 0:
            return SEARCHING
        if search.made[0] + around > len(search.cost) or search.heap[0, 0] + around + 3 > len(search.heap):
            return TOO_LARGE
        node = pop(search.heap)
        if node == END:
            return FOUND
        if search.settled[node]:
            continue
        search.settled[node] = True
        made = search.made[0]
        _relax(search, needs, node, END)
        for k in range(around):
            x, y, z = search.cells[node, 0], search.cells[node, 1], search.cells[node, 2]
            cell = x + search.directions[k, 0], y + search.directions[k, 1], z + search.directions[k, 2]
            other = _node_of(search, needs, cell)
            if not search.settled[other]:
                _relax(search, needs, node, other)
        work -= around + NODE_WORK * (search.made[0] - made)
    return NO_WAY


@routine
def _node_of(search: LatticeSearch, needs: Needs, cell: tuple[int, int, int]) -> int:
    """The cell's node, which is made if need be. One with no room, or outside the box, counts as settled."""
    slot = (cell[0] * _PRIMES[0] ^ cell[1] * _PRIMES[1] ^ cell[2] * _PRIMES[2]) % len(search.slots)
    while search.slots[slot]:
        node = np.int64(search.slots[slot])
        if (search.cells[node, 0], search.cells[node, 1], search.cells[node, 2]) == cell:
            return int(node)
        slot = (slot + 1) % len(search.slots)
    node = search.slots[slot] = search.made[0]
    search.made[0] += 1
    outside = False
    for axis in range(3):
        search.cells[node, axis] = cell[axis]
        place = search.spacing * cell[axis]
        search.points[node, axis] = min(max(place, search.box[0, axis]), search.box[1, axis])
        outside |= abs(search.points[node, axis] - place) >= search.spacing
    point, search.clearance[node] = retract(
        search.obstacles, search.walls, at(search.points, node), needs.ample, 1.5 * search.spacing
    )
    put(search.points, node, point)
    search.cost[node] = np.inf
    search.settled[node] = outside or search.clearance[node] < needs.least
    return int(node)


@routine
def _relax(search: LatticeSearch, needs: Needs, node: int, other: int) -> None:
    """Let the way to ``other`` lead through ``node``, if that edge has room and is cheaper."""
    here, there = at(search.points, node), at(search.points, other)
    length = _apart(here, there)
    cost = search.cost[node] + length
    if cost >= search.cost[other]:
        return
    least = min(needs.least, search.clearance[node], search.clearance[other]) - 1e-9
    width = clearance_along(search.obstacles, here, there, needs.ample, least)
    if width < least:
        return
    tightness = (needs.ample - max(width, needs.least)) / (needs.ample - needs.least)
    toll = TIGHT_TOLL * tightness**2 + CLOSED_TOLL * (not visible(search.closed, here, there, needs.ample))
    cost += toll * min(length, 2 * needs.pitch)
    if cost < search.cost[other]:
        search.cost[other] = cost
        search.parent[other] = node
        push(search.heap, cost + GREED * _apart(there, at(search.points, END)), other)


@routine
def _apart(one: Triple, other: Triple) -> float:
    return norm(plus(one, -1.0, other))
