"""The rows that keep one drone from its neighbours and the obstacles.

A round handles a few hundred rows, so these are kernels: in NumPy, the calls would cost more than the solve.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.geometry.clearance import ObstacleTable, clearance_rows
from dcs_ros.geometry.planes import half_rows
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import kernel
from dcs_ros.planners.offline.duals import SPARE, soften, update_row_duals
from dcs_ros.planners.offline.links import Links
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.screening import copy_rows, room_in


class Body(NamedTuple):
    """The constants of one drone's rows."""

    radius: float
    quantile: float  # for a pair of drones
    dimension: int
    first_drone: int  # the source of a row against the team's first drone


class Clearances(NamedTuple):
    """One drone's constraints against the obstacles, linearised about its latest plan."""

    obstacles: ObstacleTable
    times: Vector  # (T+1,)
    rows: Rows
    duals: Vector  # u [m] of each row


@kernel
def update_clearances(clearances: Clearances, body: Body, tube: Tube) -> tuple[float, float]:
    """Linearise the obstacles about a new plan, update their duals, and return the residuals [m]."""
    rows = clearances.rows
    room_before = room_in(rows, tube.mean, tube.covariance)
    width = rows.direction.shape[1]
    turned = clearance_rows(
        clearances.obstacles, tube.mean, clearances.times, body.radius, 0.0, body.dimension, width
    )
    for row in range(len(room_before)):  # A row keeps its name and its risk.
        turned.source[row] = rows.source[row]
        turned.quantile[row] = rows.quantile[row]
    copy_rows(turned, np.arange(len(room_before)), rows, 0)
    return update_row_duals(clearances.duals, room_in(rows, tube.mean, tube.covariance), room_before)


@kernel
def put_rows(
    links: Links, clearances: Clearances, body: Body, compliance: Vector, hard: bool, out: Rows
) -> None:
    """Make the last rows of ``out`` the drone's half of each plane, and then its clearances.

    Unless they are ``hard``, they are the penalties of the augmented Lagrangian, each moved in by its dual.
    """
    width = out.direction.shape[1]
    halves = half_rows(links.planes, links.others, body.radius, body.quantile, body.dimension, width)
    row = 0
    for link in range(len(links.others)):
        for point in range(1, 2 * links.planes.shape[1]):
            halves.source[row] += body.first_drone
            if not hard:
                halves.bound[row] -= links.duals[link, point // 2, point % 2] + SPARE
                halves.compliance[row] = compliance[halves.step[row]] / links.penalty[link]
            row += 1
    first = len(out.step) - len(clearances.duals)
    copy_rows(halves, np.arange(row), out, first - row)
    copy_rows(clearances.rows, np.arange(len(clearances.duals)), out, first)
    if not hard:
        soften(out, clearances.duals, compliance)
