"""The way round fixed obstacles, from a shortest-path search on a grid.

Guidance only says where to head. It has no part in safety, which rests on the constraints.
"""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Vector
from dcs_ros.geometry.clearance import ObstacleTable, in_sight, obstacle_table
from dcs_ros.geometry.vectors import Triple, at, norm, plus
from dcs_ros.jit.decorators import kernel
from dcs_ros.models.obstacles import ENDLESS, Obstacle

MAX_CELLS = 120_000
FINEST_CELL = 0.05  # m
LOOK_AHEAD = 32  # cells


class Grid(NamedTuple):
    """A lattice of C cells."""

    origin: Vector  # (3,)
    spacing: Vector  # (3,)
    shape: Indices  # (3,)
    centers: Matrix  # (C, 3)
    free: Mask  # (C,)


class Route(NamedTuple):
    """For each cell, the next one on the way to ``goal``, and the distance left [m]."""

    goal: Vector  # (3,)
    successor: Indices  # (C,)
    remaining: Vector  # (C,)


class Map:
    """The free space of a drone that keeps ``clearance`` from obstacles, and likes ``comfort`` more."""

    def __init__(self, obstacles: Sequence[Obstacle], box: Matrix, clearance: float, comfort: float) -> None:
        from scipy.sparse import csr_matrix

        self.obstacles = obstacle_table(obstacles)
        self.clearance = clearance
        size = box[1] - box[0]
        cell = max((np.prod(size[size > 0]) / MAX_CELLS) ** (1 / max(int((size > 0).sum()), 1)), FINEST_CELL)
        shape = np.floor(size / cell).astype(np.int64) + 1
        spacing = np.where(shape > 1, size / np.maximum(shape - 1, 1), cell)
        origin = box[0] + (shape == 1) * size / 2
        centers = np.ascontiguousarray(origin + np.indices(shape).reshape(3, -1).T * spacing)
        distance = np.full(len(centers), np.inf)
        for obstacle in obstacles:
            np.minimum(distance, obstacle.distance(centers), out=distance)
        # A cell counts as free if part of it is, so that a gap is found wherever it lies on the grid. It is
        # never so near that an edge could pass through a thin wall.
        self.grid = Grid(origin, spacing, shape, centers, distance > max(clearance - cell / 2, 0.87 * cell))
        toll = 1 + np.clip(1 - (distance - clearance) / comfort, 0, 1) + 20 * (distance < clearance)

        cells = np.arange(len(centers)).reshape(shape)
        tails = []
        heads = []
        lengths = []
        for move in itertools.product((-1, 0, 1), repeat=3):
            if move > (0, 0, 0):
                tail, head = (
                    cells[
                        tuple(
                            slice(max(-s * d, 0), n - max(s * d, 0)) for d, n in zip(move, shape, strict=True)
                        )
                    ]
                    for s in (1, -1)
                )
                open_ = self.grid.free[tail] & self.grid.free[head]
                tails.append(tail[open_])
                heads.append(head[open_])
                lengths.append(np.linalg.norm(move * spacing) * (toll[tails[-1]] + toll[heads[-1]]) / 2)
        edges = (np.concatenate(tails), np.concatenate(heads))
        self._graph = csr_matrix((np.concatenate(lengths), edges), shape=(cells.size, cells.size))

    def route_to(self, goal: Vector) -> Route:
        """The shortest way to ``goal`` from every cell, by Dijkstra's search."""
        from scipy.sparse.csgraph import dijkstra

        source = _entry(self.grid, self.obstacles, np.zeros(len(self.grid.free)), tuple(goal))
        if source < 0:
            return Route(goal, np.full(len(self.grid.free), -1), np.full(len(self.grid.free), np.inf))
        remaining, successor = dijkstra(self._graph, directed=False, indices=source, return_predecessors=True)
        return Route(goal, successor.astype(np.int64), remaining)

    def headings(self, route: Route, points: Matrix) -> tuple[Matrix, Vector]:
        """For each point, the straight leg to fly next and the distance left [m], which is infinite with no
        route.
        """
        return _headings(self.grid, self.obstacles, route, points, self.clearance)

    def path(self, route: Route, start: Vector) -> Matrix | None:
        """The corners of the whole way from ``start``, if there is one."""
        cell = _entry(self.grid, self.obstacles, route.remaining, tuple(start))
        if cell < 0:
            return None
        points = [start]
        while cell >= 0:
            points.append(self.grid.centers[cell])
            cell = route.successor[cell]
        points.append(route.goal)
        corners = [start]
        for previous, point in itertools.pairwise(points[1:]):
            if not in_sight(self.obstacles, tuple(corners[-1]), tuple(point), self.clearance):
                corners.append(previous)
        return np.array([*corners, route.goal])


@lru_cache(maxsize=4)
def _shared_map(
    obstacles: tuple[Obstacle, ...], box: tuple[float, ...], clearance: float, comfort: float
) -> Map:
    return Map(obstacles, np.reshape(box, (2, 3)), clearance, comfort)


def map_around(
    obstacles: Sequence[Obstacle], workspace: Matrix, places: Matrix, dimension: int, clearance: float
) -> Map:
    """A map of the part of the workspace that holds ``places`` and the obstacles, with room to go round."""
    reach = np.array([np.where(o.half_size < ENDLESS, o.half_size + o.radius, np.nan) for o in obstacles])
    centers = np.array([obstacle.center for obstacle in obstacles])
    points = np.vstack([places, centers - reach, centers + reach])
    padding = 2 * clearance + 0.5
    box = np.clip([np.nanmin(points, axis=0) - padding, np.nanmax(points, axis=0) + padding], *workspace)
    box[:, dimension:] = 0
    return _shared_map(tuple(obstacles), tuple(box.ravel()), clearance, max(clearance, 0.1))


@kernel
def _entry(grid: Grid, obstacles: ObstacleTable, remaining: Vector, point: Triple) -> int:
    """The nearest free cell that ``point`` can see and that leads somewhere, or −1."""
    index = np.empty(3, np.int64)
    for axis in range(3):
        index[axis] = min(
            max(round((point[axis] - grid.origin[axis]) / grid.spacing[axis]), 0), grid.shape[axis] - 1
        )
    for ring in range(4):
        best = -1
        nearest = np.inf
        for i in range(max(index[0] - ring, 0), min(index[0] + ring + 1, grid.shape[0])):
            for j in range(max(index[1] - ring, 0), min(index[1] + ring + 1, grid.shape[1])):
                for k in range(max(index[2] - ring, 0), min(index[2] + ring + 1, grid.shape[2])):
                    cell = (i * grid.shape[1] + j) * grid.shape[2] + k
                    if grid.free[cell] and remaining[cell] < np.inf:
                        distance = norm(plus(at(grid.centers, cell), -1.0, point))
                        if distance < nearest and in_sight(obstacles, point, at(grid.centers, cell), 0.0):
                            best = cell
                            nearest = distance
        if best >= 0:
            return best
    return -1


@kernel
def _headings(
    grid: Grid, obstacles: ObstacleTable, route: Route, points: Matrix, clearance: float
) -> tuple[Matrix, Vector]:
    legs = np.empty_like(points)
    remaining = np.empty(len(points))
    goal = (route.goal[0], route.goal[1], route.goal[2])
    for row in range(len(points)):
        point = at(points, row)
        target = goal
        remaining[row] = norm(plus(goal, -1.0, point))
        if not in_sight(obstacles, point, goal, 0.6 * clearance):
            cell = _entry(grid, obstacles, route.remaining, point)
            remaining[row] = max(remaining[row], route.remaining[cell]) if cell >= 0 else np.inf
            for hop in range(1, LOOK_AHEAD + 1 if cell >= 0 else 0):
                if route.successor[cell] >= 0:
                    cell = route.successor[cell]
                if hop % 2 == 0:
                    if hop > 2 and not in_sight(obstacles, point, at(grid.centers, cell), 0.8 * clearance):
                        break
                    target = at(grid.centers, cell)
        legs[row, 0], legs[row, 1], legs[row, 2] = plus(target, -1.0, point)
    return legs, remaining
