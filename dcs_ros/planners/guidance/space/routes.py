"""One drone's shortest way to a target from everywhere, as if it were alone."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, norm, plus, put, times
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.heap import empty_heap, pop, push
from dcs_ros.planners.guidance.space.free_space import Cells, FreeSpace, Region, leaf_at
from dcs_ros.planners.guidance.space.needs import Needs
from dcs_ros.planners.guidance.space.obstacle_tree import (
    ObstacleTree,
    clearance_along,
    nearest,
    retract,
    visible,
    widths,
)

CLOSED_TOLL = (
    1e3  # times the cost of an edge through a closed place, which is taken only if there is no other
)
NEAR_WAY = 4.0  # least clearances beyond its nearest node, within which a single way may be joined


class Route(NamedTuple):
    """Dijkstra's search from the target over the N nodes of a free space. It may be unfinished."""

    target: Vector  # (3,)
    closed: ObstacleTree  # places that have proved impassable, or where a lost drone may be
    cost: Vector  # (N,)
    length: Vector  # (N,) m
    edge: Indices  # (N,) by which the search came, or −1 beside the target
    successor: Indices  # (N,) the node at that edge's other end
    settled: Mask  # (N,)
    heap: Matrix

    @property
    def finished(self) -> bool:
        return not self.heap[0, 0]


def begin_route(space: FreeSpace, needs: Needs, target: Vector, closed: ObstacleTree) -> Route:
    count = len(space.points)
    route = Route(
        np.array(target, float),
        closed,
        np.full(count, np.inf),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.zeros(count, bool),
        empty_heap(len(space.head) + 2 * len(space.directions)),
    )
    _begin(space, needs, route)
    return route


def single_way(
    obstacles: ObstacleTree,
    region: Region,
    needs: Needs,
    points: Matrix,
    target: Vector,
    closed: ObstacleTree,
) -> tuple[FreeSpace, Route]:
    """The space and the finished route that are just one way, through ``points`` to beside the ``target``."""
    nodes = np.arange(len(points))
    onward = np.append(nodes[:-1], -1)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    left = np.append(lengths[::-1].cumsum()[::-1], 0.0)
    width = widths(obstacles, points[:-1], points[1:], needs.ample, 0.0)
    none = np.zeros((0, 3))
    cells = Cells(none, none, nodes[:0], nodes[:0], nodes[:0])
    first = np.append(nodes, nodes[-1])
    space = FreeSpace(obstacles, *region, True, cells, none, points, first, nodes[1:], width, lengths)
    successor = np.append(nodes[1:], -1)
    return space, Route(target, closed, left, left, onward, successor, nodes >= 0, empty_heap(0))


@routine
def _free_near(space: FreeSpace, needs: Needs, point: Triple) -> tuple[Triple, float]:
    """A place beside the point from which to look, at the nodes' height, and the clearance to look with."""
    if space.flat:
        point = (point[0], point[1], (space.box[0, 2] + space.box[1, 2]) / 2)
    point, clearance = retract(space.obstacles, space.walls, point, needs.ample, needs.ample)
    return point, clearance - 0.1 * (needs.ample - needs.least)


@routine
def _node_around(space: FreeSpace, point: Triple, k: int) -> int:
    """The node of the k-th cell of two rings round the point, or −1."""
    cells = space.cells
    leaf = leaf_at(cells, point)
    ring, direction = divmod(k, len(space.directions))
    offset = times(at(space.directions, direction), at(cells.size, leaf))
    return int(cells.node[leaf_at(cells, plus(at(cells.center, leaf), 0.501 + ring, offset))])


@kernel
def _begin(space: FreeSpace, needs: Needs, route: Route) -> None:
    target, sight = _free_near(space, needs, (route.target[0], route.target[1], route.target[2]))
    for k in range(2 * len(space.directions)):
        node = _node_around(space, target, k)
        if node >= 0 and visible(space.obstacles, target, at(space.points, node), min(sight, needs.least)):
            route.cost[node] = route.length[node] = norm(plus(target, -1.0, at(space.points, node)))
            route.edge[node] = route.successor[node] = -1
            push(route.heap, route.cost[node], node)


@kernel
def search(space: FreeSpace, needs: Needs, route: Route, work: int) -> None:
    """Go on with the search, over ``work`` edges at most."""
    while route.heap[0, 0] and work > 0:
        node = pop(route.heap)
        if route.settled[node]:
            continue
        route.settled[node] = True
        here = at(space.points, node)
        for edge in range(space.first[node], space.first[node + 1]):
            work -= 1
            other = space.head[edge]
            cost = route.cost[node] + space.cost[edge]
            if cost < route.cost[other] and not visible(
                route.closed, here, at(space.points, other), needs.ample
            ):
                cost += CLOSED_TOLL * space.cost[edge]
            if cost < route.cost[other]:
                route.cost[other] = cost
                route.length[other] = route.length[node] + norm(plus(here, -1.0, at(space.points, other)))
                route.edge[other] = edge
                route.successor[other] = node
                push(route.heap, cost, other)


@routine
def _entry(space: FreeSpace, route: Route, point: Triple, sight: float) -> int:
    """The node by which the point best joins the route, or −1."""
    best = -1
    least = np.inf
    ring = len(space.directions)
    reach = np.inf
    for node in range(0 if ring else len(space.points)):
        reach = min(reach, norm(plus(at(space.points, node), -1.0, point)) + NEAR_WAY * abs(sight))
    for k in range(2 * ring or len(space.points)):
        if k == ring and best >= 0:
            break
        node = _node_around(space, point, k) if ring else k
        if node >= 0 and route.settled[node]:
            there = at(space.points, node)
            distance = norm(plus(there, -1.0, point))
            cost = route.cost[node] + 1.1 * distance
            if cost < least and distance <= reach and visible(space.obstacles, point, there, sight):
                best = node
                least = cost
    return best


@kernel
def entry_node(space: FreeSpace, needs: Needs, route: Route, position: Vector) -> int:
    point, sight = _free_near(space, needs, (position[0], position[1], position[2]))
    return _entry(space, route, point, min(sight, needs.least))


@routine
def _next_corner(
    space: FreeSpace,
    needs: Needs,
    route: Route,
    point: Triple,
    sight: float,
    target: Triple,
    target_sight: float,
) -> tuple[Triple, float]:
    """The furthest place on the way that the point can see, and the length of the whole way.

    A short cut is never tighter than the part of the route that it skips.
    """
    apart = nearest(route.closed, point, needs.ample)[0] - 0.01 * needs.ample
    if visible(space.obstacles, point, target, max(min(sight, target_sight), needs.least)) and visible(
        route.closed, point, target, apart
    ):
        return target, norm(plus(target, -1.0, point))
    node = _entry(space, route, point, min(sight, needs.least))
    if node < 0:
        return target, np.inf
    corner = at(space.points, node)
    beyond = route.length[node]
    end = beyond - 1.5 * needs.lead
    tested = beyond
    while node >= 0 and route.length[node] > end:
        if route.edge[node] >= 0:
            sight = min(sight, 0.5 * (space.width[route.edge[node]] + needs.least))
        node = route.successor[node]
        there = at(space.points, node) if node >= 0 else target
        left = route.length[node] if node >= 0 else 0.0
        if node >= 0 and tested - left < 0.15 * norm(plus(corner, -1.0, point)):
            continue
        tested = left
        level = max(sight, needs.least)
        if clearance_along(space.obstacles, point, there, level, level) < level:
            if norm(plus(corner, -1.0, point)) > needs.radius:
                break
        elif not visible(route.closed, point, there, apart):
            break
        corner = there
        beyond = left
    return corner, beyond + norm(plus(corner, -1.0, point))


@kernel
def headings(space: FreeSpace, needs: Needs, route: Route, points: Matrix) -> tuple[Matrix, Vector]:
    """For each point, the straight leg to fly next and the distance left [m], which is infinite if the search
    has found no way.
    """
    legs = np.empty_like(points)
    remaining = np.empty(len(points))
    goal = (route.target[0], route.target[1], route.target[2])
    target, target_sight = _free_near(space, needs, goal)
    for row in range(len(points)):
        here = at(points, row)
        point, sight = _free_near(space, needs, here)
        corner, left = _next_corner(space, needs, route, point, sight, target, target_sight)
        leg = plus(goal if corner == target else corner, -1.0, here)
        if corner == target:
            left = norm(leg) if left < np.inf else left
        elif space.flat:  # It climbs evenly along the way.
            climb = goal[2] - here[2]
            leg = (leg[0], leg[1], climb * min(np.hypot(leg[0], leg[1]) / left, 1.0))
            left = np.hypot(left, climb)
        put(legs, row, leg)
        remaining[row] = left
    return legs, remaining


def way_from(space: FreeSpace, needs: Needs, route: Route, position: Vector, length: float) -> Matrix | None:
    """The points of the route from ``position``, for ``length`` [m] or to the target. None if there is no
    way.
    """
    node = entry_node(space, needs, route, position)
    if node < 0:
        return None
    nodes = []
    end = route.length[node] - length
    while node >= 0 and route.length[node] >= end:
        nodes.append(node)
        node = route.successor[node]
    return space.points[nodes]


def corners_along(space: FreeSpace, needs: Needs, route: Route, start: Vector) -> Matrix | None:
    """The corners of the route from ``start``, with its short cuts taken. None if there is no way."""
    corners = [start]
    for _ in range(len(space.points) + 1):
        (leg,), (remaining,) = headings(space, needs, route, corners[-1][None].copy())
        corners.append(corners[-1] + leg)
        if remaining == np.inf or np.allclose(corners[-1], route.target):
            break
    return np.array(corners) if remaining < np.inf else None
