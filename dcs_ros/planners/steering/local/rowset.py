"""The storage for the rows of one solve."""

from typing import NamedTuple

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.extent import Extent
from dcs_ros.jit.records import Table
from dcs_ros.solvers.receding.qp_rows import Programme


class RowContext(Extent):
    """What is known while the rows of one solve are gathered. The extent is that of the flown path."""

    count: int  # of the rows in use
    optional: int  # how many of them belong to candidate contracts
    active: int  # how many were active in the solution
    step: int  # at which the plan starts
    positions: int
    stretch: float  # the greatest length of a normal between two drones
    widest: float  # m², the greatest variance along such a normal
    screening_radius: float  # m, on each axis, by which the plan can differ from the path


class Rowset(NamedTuple):
    """The rows of one solve, and what they are made from. The limits' rows come first, and stay."""

    context: Table[RowContext]  # (1,)
    programme: Programme
    stiffest: Vector  # (T+1,) the compliance of a hard row at each step
    shares: Vector  # (T+1,) of the cost. A step with none gets no penalty either
    path: Matrix  # (T+1, 3) the flown plan's positions, from the new plan's start on
    covariance: Array  # (T+1, 3, 3) of the position, under the gains of this solve


def rows_needed(horizon: int, slots: int, obstacles: int) -> int:
    """The most rows beyond the limits: for the leash, each obstacle, and four tables for each neighbour."""
    return horizon * (6 + 2 * obstacles + 8 * slots)
