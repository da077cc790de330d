"""The storage for the rows of one solve."""

from typing import NamedTuple

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.extent import Extent
from dcs_ros.geometry.vectors import Triple
from dcs_ros.jit.decorators import inlined
from dcs_ros.jit.intrinsics import unsigned
from dcs_ros.jit.records import Table
from dcs_ros.solvers.receding.qp_rows import SPAN, Programme, Row


class RowContext(Extent):
    """What is known while the rows of one solve are gathered. The extent is that of the flown path."""

    count: int  # of the rows in use
    optional: int  # how many of them belong to candidate contracts
    active: int  # how many were active in the solution
    step: int  # at which the plan starts
    first_broken: int  # the source of a plane that the plan's first point is not known to keep, or UNBROKEN
    aim_inside: float  # m by which a hard row aims inside its bound
    positions: int
    stretch: float  # the greatest length of a normal between two drones
    policy_variance: float  # m², the greatest of this solve. ``variance`` bounds those of earlier ones too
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
    """The most rows beyond the limits. A recovery has the most, as each of its rows may have a soft twin.

    Each step has rows for the leash, the workspace, braking and cuts; and at both of its ends, one for each
    obstacle and four for each neighbour.
    """
    return 2 * horizon * (28 + 2 * obstacles + 8 * slots)


@inlined
def add_row(
    rowset: Rowset, step: int, first: int, normal: Triple, bound: float, compliance: float, source: int
) -> Row:
    """Add and return the row −normal · y ≤ bound, where y is the part of the state at ``step`` from ``first``
    on.

    That is 0 for the position, and the number of axes for the velocity. A row with no ``compliance`` is hard.
    """
    context = rowset.context[0]
    programme = rowset.programme
    index = unsigned(context.count)
    row = programme.rows[index]
    for axis in range(SPAN):
        programme.directions[index, first + axis] = -normal[axis] if axis < context.positions else 0.0
    row.step = step
    row.first = first
    row.last = first + SPAN
    row.source = source
    row.hard = compliance == 0.0
    row.compliance = compliance + rowset.stiffest[step]
    row.quantile = row.curvature = row.extra_variance = programme.multipliers[index] = 0.0
    programme.bounds[index] = bound - context.aim_inside * row.hard
    context.count += 1
    return row


@inlined
def axis_vector(axis: int, length: float) -> Triple:
    return length * (axis == 0), length * (axis == 1), length * (axis == 2)


@inlined
def travel(normal: Triple, radius: float) -> float:
    """How far along ``normal`` a plan can move, if it can move by ``radius`` on each axis."""
    return radius * (abs(normal[0]) + abs(normal[1]) + abs(normal[2]))
