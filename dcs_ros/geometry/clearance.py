"""Keeps a drone clear of obstacles, by a supporting plane for each obstacle and step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, dot, norm, plus, sideways, unit
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.models.obstacles import Obstacle
from dcs_ros.solvers.rows import Rows, blank_rows


class ObstacleTable(NamedTuple):
    """The fields of :class:`Obstacle`, as arrays that kernels can read."""

    center: Matrix  # (O, 3) at time 0
    half_size: Matrix  # (O, 3)
    velocity: Matrix  # (O, 3)
    radius: Vector  # (O,)
    position_std: Vector  # (O,)
    velocity_std: Vector  # (O,)


def obstacle_table(obstacles: Sequence[Obstacle]) -> ObstacleTable:
    columns = [np.array([getattr(each, name) for each in obstacles], float) for name in ObstacleTable._fields]
    return ObstacleTable._make([column.reshape(-1, 3) for column in columns[:3]] + columns[3:])


@routine
def distance_from_box(point: Triple, half: Triple) -> tuple[float, Triple]:
    """The signed distance from a box about the origin, and its gradient."""
    x, y, z = point
    beyond = (abs(x) - half[0], abs(y) - half[1], abs(z) - half[2])
    deepest = max(beyond[0], beyond[1], beyond[2])
    if deepest > 0.0:
        out = (max(beyond[0], 0.0), max(beyond[1], 0.0), max(beyond[2], 0.0))
    else:
        out = (1.0 * (beyond[0] == deepest), 1.0 * (beyond[1] == deepest), 1.0 * (beyond[2] == deepest))
    gradient = unit((np.copysign(out[0], x), np.copysign(out[1], y), np.copysign(out[2], z)))
    return (norm(out) if deepest > 0.0 else deepest), gradient


@routine
def nearest_on_segment(start: Triple, change: Triple, half: Triple, far: float) -> tuple[float, Triple]:
    """The signed distance and its gradient at a segment's closest point to the box, found by bisection.
    Beyond ``far``, a lower bound will do.
    """
    distance, gradient = distance_from_box(start, half)
    slope = dot(gradient, change)
    if slope >= 0.0 or distance + slope > far:
        return distance + min(slope, 0.0), gradient
    low, high = 0.0, 1.0
    for _ in range(24):
        distance, gradient = distance_from_box(plus(start, (low + high) / 2, change), half)
        if dot(gradient, change) < 0.0:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return distance, gradient


@kernel
def in_sight(obstacles: ObstacleTable, here: Triple, there: Triple, clearance: float) -> bool:
    """Whether the straight line keeps ``clearance`` from every obstacle, as they stand at time 0."""
    for index in range(len(obstacles.radius)):
        needed = clearance + obstacles.radius[index]
        start = plus(here, -1.0, at(obstacles.center, index))
        if (
            nearest_on_segment(start, plus(there, -1.0, here), at(obstacles.half_size, index), needed)[0]
            < needed
        ):
            return False
    return True


@routine
def parting_plane(
    path: Matrix,
    k: int,
    center: Triple,
    half: Triple,
    velocity: Triple,
    now: float,
    then: float,
    reach: float,
) -> tuple[Triple, float]:
    """The plane that best parts step ``k`` of the path from a moving box, which is grown by ``reach``.

    Returns its normal, and its distance from the box's centre.
    """
    start = plus(at(path, k), -1.0, plus(center, now, velocity))
    change = plus(plus(at(path, k + 1), -1.0, at(path, k)), now - then, velocity)
    distance, normal = nearest_on_segment(start, change, half, 8 * reach + norm(change))
    if distance < 1e-3 * reach + 1e-9 and norm(change) > 1e-9:
        normal = sideways((change[0], change[1], 0.0))  # The path runs through it: go round.
    elif norm(velocity) > 0.0 and dot(normal, unit(velocity)) > 0.7:
        # In its way, step aside. Backing off would only postpone the meeting.
        aside = plus(start, -dot(start, unit(velocity)), unit(velocity))
        aside = plus(aside, 0.05 * reach, sideways(velocity))
        normal = unit(plus(normal, 0.5, unit((aside[0], aside[1], aside[2] * (half[2] < 1e3)))))
    return normal, abs(normal[0]) * half[0] + abs(normal[1]) * half[1] + abs(normal[2]) * half[2] + reach


@kernel
def clearance_rows(
    obstacles: ObstacleTable,
    path: Matrix,
    times: Vector,
    radius: float,
    quantile: float,
    dimension: int,
    width: int,
) -> Rows:
    """Hard rows that keep each step of ``path`` clear of each obstacle, by the plane that parts them best.

    There is a row at both ends of each step. A row's source is the obstacle's index.
    """
    T = len(path) - 1
    rows = blank_rows(len(obstacles.radius) * (2 * T - 1), width)
    row = 0
    for index in range(len(obstacles.radius)):
        center = at(obstacles.center, index)
        half = at(obstacles.half_size, index)
        velocity = at(obstacles.velocity, index)
        reach = obstacles.radius[index] + radius
        for k in range(T):
            normal, support = parting_plane(path, k, center, half, velocity, times[k], times[k + 1], reach)
            for step in range(max(k, 1), k + 2):
                rows.step[row] = step
                rows.source[row] = index
                rows.quantile[row] = quantile
                for axis in range(dimension):
                    rows.direction[row, axis] = -normal[axis]
                rows.bound[row] = -support - dot(normal, plus(center, times[step], velocity))
                drift = obstacles.velocity_std[index] * times[step]
                rows.extra_variance[row] = obstacles.position_std[index] ** 2 + drift**2
                row += 1
    return rows
