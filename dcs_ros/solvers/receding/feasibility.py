"""Hard rows, and the test of a solution against them."""

from typing import NamedTuple

from dcs_ros.arrays import Indices, Vector
from dcs_ros.jit.decorators import routine
from dcs_ros.jit.intrinsics import inner, next_above
from dcs_ros.solvers.receding.qp_rows import Programme
from dcs_ros.solvers.receding.regulator import Regulator

# At the usual size, a hard row aims this far inside its bound, so that its give cannot break it.
AIM_INSIDE = 2e-4
REST_TOLERANCE = 1e-3  # the most that any state may still change in a second at the end of a plan
UNBROKEN, NOT_AT_REST = -1, -2  # in place of a broken row's source


class Feasibility(NamedTuple):
    """Whether a solution keeps its hard rows."""

    broken: int  # the source of the hard row that is furthest over its bound; or UNBROKEN, or NOT_AT_REST
    step: int  # of that row


@routine
def check_feasibility(regulator: Regulator, programme: Programme, count: int, last: Vector) -> Feasibility:
    """Test the solution against the hard ones of the first ``count`` rows, and that its ``last`` point is at
    rest.

    The limits on speed and input are part of every conflict, so a row on the position is named before them.
    """
    broken = UNBROKEN
    step = 0
    for i in range(len(regulator.drift)):
        change = 0.0
        for j in range(len(regulator.drift)):
            change += regulator.drift[i, j] * last[j]
        if not abs(change) < REST_TOLERANCE * regulator.scale:
            broken = NOT_AT_REST
    allowed = AIM_INSIDE * regulator.scale
    worst = 0.0
    worst_on_position = False
    index = next_above(programme.excess, 0, count, allowed)
    while index < count:
        row = programme.rows[index]
        direction = programme.directions[index]
        on_position = inner(direction, direction, regulator.positions) > 0.0
        worse = on_position if on_position != worst_on_position else not programme.excess[index] <= worst
        if row.hard and worse:
            broken = row.source
            step = row.step
            worst = programme.excess[index]
            worst_on_position = on_position
        index = next_above(programme.excess, index + 1, count, allowed)
    return Feasibility(broken, step)


@routine
def strongest_source(programme: Programme, active: Indices) -> int:
    """The source whose ``active`` rows push hardest together, or UNBROKEN if none does."""
    strongest = source = UNBROKEN
    greatest = 0.0
    for index in active:
        if programme.rows[index].source != source:
            source = programme.rows[index].source
            push = 0.0
            for other in active:
                push += programme.multipliers[other] * (programme.rows[other].source == source)
            if push > greatest:
                strongest = source
                greatest = push
    return strongest
