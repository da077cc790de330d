"""The graph on which a group plans its order of passage. Any two of its vertices can hold a drone each.

Vertices are picked from the free space's nodes, a pitch apart: first the junctions and the middles of narrow
passages, then lanes along the obstacles, then the open space. Two are joined if the regions nearest to them
touch, so the roadmap has a way wherever the free space has one. It depends on the scenario alone, and so
every drone has the same.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, dot, norm, plus
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.space.free_space import FreeSpace, free_space_of
from dcs_ros.planners.guidance.space.needs import Needs, team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import clearances_at, retract_all, widths
from dcs_ros.scenario import Scenario

# In pitches. An edge that passes nearer to a third vertex leads through that one instead. That also opens
# each small triangle, round which three drones have no room to move at once.
PASSING = 1.5
MAX_LAYERS = 4  # of vertices above each other, where every height is alike


class Roadmap(NamedTuple):
    """V vertices, each with up to D edges."""

    points: Matrix  # (V, 3)
    degree: Indices  # (V,)
    neighbours: Indices  # (V, D)
    width: Matrix  # (V, D) the least clearance along the edge
    bend: Array  # (V, D, 3) the point through which the edge leads
    single_file: Mask  # (V,) whether it lies in a passage in which no drone can get round another
    room: Vector  # (V,) its clearance, counting the workspace
    pitch: float  # m, for the largest drone


@lru_cache(maxsize=4)
def shared_space(scenario: Scenario) -> tuple[FreeSpace, Needs]:
    """The free space that the roadmap is made from, which is that of the drone that needs the least."""
    needs = team_needs(scenario)
    index = min(range(len(needs)), key=lambda index: needs[index].least)
    return free_space_of(scenario, index, needs[index]), needs[index]


@lru_cache(maxsize=4)
def roadmap_of(scenario: Scenario) -> Roadmap:
    space, _ = shared_space(scenario)
    sizes = sorted(set(team_needs(scenario)), key=lambda needs: needs.least)
    pitch = max(needs.pitch for needs in sizes)
    nodes, points, room, narrow = _place_vertices(space, sizes, scenario.goals, scenario.scale)
    tail, head, width, bend = _connect(space, nodes, points, sizes)
    if space.flat:
        low, high = space.box[:, 2]
        layers = min(int((high - low) * scenario.scale[2] / pitch + 0.5), MAX_LAYERS) or 1
        heights = low + (np.arange(layers) + 0.5) * (high - low) / layers
        upward = clearances_at(space.obstacles, points, sizes[-1].ample)
        tail, head, width, bend = _in_layers(points, heights, upward, tail, head, width, bend)
        points = _at_heights(points, heights)
        room = np.tile(room if layers == 1 else np.full_like(room, np.inf), layers)
    crowded = _tabulate(points, room, pitch, tail, head, width, bend)
    kept = ~_obstructed(crowded, tail, head, width, bend, PASSING * pitch)
    roadmap = _tabulate(points, room, pitch, tail[kept], head[kept], width[kept], bend[kept])
    _mark_single_file(roadmap)
    # Along the wall of an open room a vertex may have only two edges too, but drones can get round it.
    roadmap.single_file[np.resize(~narrow, len(points))] = False
    return roadmap


def _place_vertices(
    space: FreeSpace, sizes: list[Needs], goals: Matrix, scale: Vector
) -> tuple[Indices, Matrix, Vector, Mask]:
    """Pick the vertices greedily.

    Returns each one's nearest node, position and clearance, and whether it is far from room for two abreast.
    """
    from scipy.spatial import cKDTree

    ample = max(needs.ample for needs in sizes)
    pitch = max(needs.pitch for needs in sizes)
    two_abreast = ample + 0.6 * pitch
    points = space.points.copy()
    # A low ceiling leaves the floor as wide as it is.
    walls = np.where(
        np.ptp(space.walls, axis=0) < [0, 0, 2 * two_abreast], [[-np.inf], [np.inf]], space.walls
    )
    room = retract_all(space.obstacles, walls, points, two_abreast, np.zeros(len(points)))
    roomy = cKDTree(points[room >= two_abreast])
    narrow = roomy.query(points, distance_upper_bound=0.9 * pitch)[0] == np.inf
    middles = points[narrow]
    room[narrow] = retract_all(space.obstacles, walls, middles, two_abreast, np.full(len(middles), pitch / 3))
    points[narrow] = middles

    fits = room[:, None] >= [0.0, *(needs.least for needs in sizes[1:])]
    spacing = (fits * [needs.pitch for needs in sizes]).max(axis=1)
    cramped = ~narrow & (room < 0.98 * ample)
    tree = cKDTree(points * scale)
    at_goal = np.isin(np.arange(len(points)), tree.query(goals * scale)[1])
    stage = np.select([narrow, cramped, at_goal, room < ample + pitch / 8], [0, 4, 1, 2], 3)
    widest_first = np.where(narrow | cramped, -np.round(16 * room / pitch), 0)
    # Ties are swept along the axes, which packs the vertices closely.
    order = np.lexsort((*np.round(4 * points / pitch).T, ~at_goal, widest_first, stage, -fits.sum(axis=1)))
    taken = np.zeros(len(points), bool)
    nodes = []
    for node in order.tolist():
        if not taken[node]:
            nodes.append(node)
            taken[tree.query_ball_point(tree.data[node], spacing[node])] = True
    still_narrow = roomy.query(points[nodes], distance_upper_bound=0.9 * pitch)[0] == np.inf
    return cKDTree(space.points).query(points[nodes])[1], points[nodes], room[nodes], still_narrow


def _connect(
    space: FreeSpace, nodes: Indices, points: Matrix, sizes: list[Needs]
) -> tuple[Indices, Indices, Vector, Matrix]:
    """Join the vertices whose regions touch, by the edge that most drones fit through and then the shortest.

    An edge is straight, or bends where the regions touch.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

    classes = np.unique([(needs.least, needs.fair) for needs in sizes])
    ample = sizes[-1].ample
    count = len(space.points)
    vertex_of = np.full(count + 1, -1)
    vertex_of[nodes] = np.arange(len(nodes))
    near = np.arange(count).repeat(np.diff(space.first))
    lengths = np.linalg.norm(space.points[near] - space.points[space.head], axis=1) + 1e-9
    graph = csr_matrix((lengths, space.head, space.first), shape=(count, count))
    sources = dijkstra(graph, indices=nodes, min_only=True, return_predecessors=True)[2] if count else nodes
    region = vertex_of[np.maximum(sources, -1)]
    crossing = (region[near] < region[space.head]) & (region[near] >= 0)
    near, far = near[crossing], space.head[crossing]
    keys, pair = np.unique(region[near] * len(nodes) + region[far], return_inverse=True)
    tail, head = np.divmod(keys, max(len(nodes), 1))

    def width_through(pairs: Indices, bends: Matrix) -> Vector:
        ends = (points[tail[pairs]], points[head[pairs]])
        return np.minimum(*(widths(space.obstacles, end, bends, classes[-1], 0.0) for end in ends))

    straight = np.arange(len(keys))
    bend = (points[tail] + points[head]) / 2
    width = width_through(straight, bend)
    tight = width[pair] < classes[-1]
    bends = (space.points[near[tight]] + space.points[far[tight]]) / 2
    retract_all(space.obstacles, space.walls, bends, ample, np.full(len(bends), ample / 2))
    pairs = np.concatenate([straight, pair[tight]])
    width = np.concatenate([width, width_through(pair[tight], bends)])
    bend = np.vstack([bend, bends])
    length = sum(np.linalg.norm(points[end[pairs]] - bend, axis=1) for end in (tail, head))
    level = np.searchsorted(classes, width, "right")
    order = np.lexsort((np.where(level, length, -width), -level, pairs))
    best = order[np.searchsorted(pairs[order], straight)]
    # An edge that one bend does not clear is kept only if it joins what would otherwise be apart.
    clear = level[best] > 0
    weights = csr_matrix(
        (np.where(clear, 1.0, 2 + classes[0] - width[best]), (tail, head)), (len(nodes),) * 2
    )
    spanning = minimum_spanning_tree(weights).tocoo()
    ends = np.sort([spanning.row, spanning.col], axis=0).astype(np.int64)
    kept = clear | np.isin(keys, ends[0] * len(nodes) + ends[1])
    return tail[kept], head[kept], classes[np.maximum(level[best[kept]], 1) - 1], bend[best[kept]]


def _at_heights(points: Matrix, heights: Vector) -> Matrix:
    return np.column_stack([np.tile(points[:, :2], (len(heights), 1)), heights.repeat(len(points))])


def _in_layers(
    points: Matrix, heights: Vector, upward: Vector, tail: Indices, head: Indices, width: Vector, bend: Matrix
) -> tuple[Indices, Indices, Vector, Matrix]:
    """Repeat the edges at each height, and join each vertex to the one above it."""
    shifts = len(points) * np.arange(len(heights))[:, None]
    below = np.arange(len(points) * (len(heights) - 1))
    return (
        np.concatenate([(tail + shifts).ravel(), below]),
        np.concatenate([(head + shifts).ravel(), below + len(points)]),
        np.concatenate([np.tile(width, len(heights)), np.tile(upward, len(heights) - 1)]),
        np.vstack([_at_heights(bend, heights), _at_heights(points, (heights[1:] + heights[:-1]) / 2)]),
    )


def _tabulate(
    points: Matrix, room: Vector, pitch: float, tail: Indices, head: Indices, width: Vector, bend: Matrix
) -> Roadmap:
    tails = np.concatenate([tail, head])
    order = tails.argsort(kind="stable")
    degree = np.bincount(tails, minlength=len(points))
    slots = tails[order], np.arange(len(tails)) - (degree.cumsum() - degree)[tails[order]]
    shape = len(points), degree.max(initial=1)
    tables = np.full(shape, -1), np.zeros(shape), np.zeros((*shape, 3))
    both_ways = np.concatenate([head, tail]), np.tile(width, 2), np.tile(bend, (2, 1))
    for table, values in zip(tables, both_ways, strict=True):
        table[slots] = values[order]
    return Roadmap(points, degree, *tables, np.zeros(len(points), bool), room, pitch)


@routine
def edge_between(roadmap: Roadmap, vertex: int, other: int) -> int:
    """The place of ``other`` among the vertex's neighbours, or −1."""
    for k in range(roadmap.degree[vertex]):
        if roadmap.neighbours[vertex, k] == other:
            return k
    return -1


@routine
def distance_to_segment(point: Triple, start: Triple, end: Triple) -> float:
    change = plus(end, -1.0, start)
    offset = plus(point, -1.0, start)
    return norm(
        plus(offset, -min(max(dot(offset, change) / (dot(change, change) + 1e-300), 0.0), 1.0), change)
    )


@routine
def _length(roadmap: Roadmap, vertex: int, k: int) -> float:
    bend = at(roadmap.bend[vertex], k)
    ends = at(roadmap.points, vertex), at(roadmap.points, roadmap.neighbours[vertex, k])
    return norm(plus(ends[0], -1.0, bend)) + norm(plus(ends[1], -1.0, bend))


@kernel
def _obstructed(
    roadmap: Roadmap, tail: Indices, head: Indices, width: Vector, bend: Matrix, room: float
) -> Mask:
    """Whether each edge passes within ``room`` of a vertex through which two shorter edges lead the same
    way."""
    obstructed = np.zeros(len(tail), np.bool_)
    for edge in range(len(tail)):
        one, other = tail[edge], head[edge]
        length = _length(roadmap, one, edge_between(roadmap, one, other)) * (1 - 1e-9)
        for k in range(roadmap.degree[one]):
            third = roadmap.neighbours[one, k]
            back = edge_between(roadmap, other, third)
            if back < 0 or min(roadmap.width[one, k], roadmap.width[other, back]) < width[edge]:
                continue
            if max(_length(roadmap, one, k), _length(roadmap, other, back)) < length:
                for end in (one, other):
                    gap = distance_to_segment(
                        at(roadmap.points, third), at(roadmap.points, end), at(bend, edge)
                    )
                    obstructed[edge] |= gap < room
    return obstructed


@kernel
def _mark_single_file(roadmap: Roadmap) -> None:
    """Mark each vertex that has at most two edges, and a neighbour like it, unless a short way leads
    round."""
    for vertex in range(len(roadmap.points)):
        if not 0 < roadmap.degree[vertex] <= 2:
            continue
        one, other = roadmap.neighbours[vertex, 0], roadmap.neighbours[vertex, roadmap.degree[vertex] - 1]
        bypassed = False
        for third in roadmap.neighbours[one, : roadmap.degree[one]]:
            if one != other and third != vertex:
                bypassed |= third == other or edge_between(roadmap, third, other) >= 0
        roadmap.single_file[vertex] = not bypassed and min(roadmap.degree[one], roadmap.degree[other]) <= 2
