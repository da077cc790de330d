"""The rows of one drone's problem: its limits, its leash, the obstacles, and its halves of the planes.

A row is left out if no plan could reach it that stays within some play of the flown one.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Record, Records, Vector, record
from dcs_ros.distributed.agreement import NONE
from dcs_ros.kernels import inlined, routine
from dcs_ros.planners.geometry.clearance import ObstacleTable, parting_plane
from dcs_ros.planners.geometry.extent import EXTENT, measure, room_at_wall
from dcs_ros.planners.geometry.planes import margin, plane_at, standing
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.geometry.vectors import Triple, at, dot, plus, scaled, variance_along
from dcs_ros.planners.steering.keep_out import whereabouts
from dcs_ros.planners.steering.mail import COMMITTED, Mail, tube_in
from dcs_ros.planners.steering.tables import Contract, Roster, held_by, in_free_drawer, present
from dcs_ros.planners.steering.talks import SPARE
from dcs_ros.steering.mean_qp import SPAN, Programme
from dcs_ros.steering.receding import tighten, variance_of

ROOT_3 = 3**0.5

# Where the drone stands while its rows are gathered.
SHEET = record(
    count=int,  # of the rows in use
    optional=int,  # how many of them are the candidates'
    active=int,
    step=int,  # at which the plan starts
    positions=int,
    stretch=float,  # the greatest length of a normal between two drones
    play=float,  # m, on each axis, by which the plan can differ from the path
    **EXTENT,
)


class Rowset(NamedTuple):
    """The rows of one solve, and what they are made from. The limits' rows come first, and stay."""

    sheet: Records
    programme: Programme
    stiffest: Vector  # the compliance of a hard row at each step
    shares: Vector  # of the cost, at each step. A step with none gets no penalty either
    path: Matrix  # the flown plan's positions, from the new plan's start on
    covariance: Array  # of the position, under the gains of this solve


def rows_needed(horizon: int, slots: int, obstacles: int) -> int:
    """Beyond the limits: the leash, each obstacle, and four tables for each neighbour."""
    return horizon * (6 + 2 * obstacles + 8 * slots)


@routine
def put_variances(programme: Programme, covariance: Array, variances: Vector) -> None:
    """Of each of the limits' rows."""
    for index in range(len(variances)):
        variances[index] = variance_of(programme, index, covariance)


@routine
def begin_with_limits(
    rowset: Rowset, bounds: Vector, variances: Vector, multipliers: Vector, covariance: Array
) -> None:
    sheet = rowset.sheet[0]
    for index in range(len(bounds)):
        row = rowset.programme.rows[index]
        tighten(row, bounds[index], variances[index], 0.0, rowset.stiffest)
        row.multiplier = multipliers[index]
    for k in range(len(covariance)):
        for i in range(3):
            for j in range(3):
                rowset.covariance[k, i, j] = covariance[k, i, j] if max(i, j) < sheet.positions else 0.0
    sheet.count = len(bounds)
    measure(Tube(sheet.step, rowset.path, rowset.covariance), sheet)


@inlined
def _new_row(sheet: Record, programme: Programme, step: int, normal: Triple, source: int) -> Record:
    """A row that keeps the position at ``step`` on the side to which ``normal`` points."""
    row = programme.rows[sheet.count]
    for axis in range(SPAN):
        programme.directions[sheet.count, axis] = -normal[axis] if axis < sheet.positions else 0.0
    row.step, row.first, row.last, row.source = step, 0, SPAN, source
    row.quantile = row.curvature = row.multiplier = 0.0
    sheet.count += 1
    return row


@routine
def _travel(normal: Triple, play: float) -> float:
    """How far along ``normal`` the plan can move from the path."""
    return play * (abs(normal[0]) + abs(normal[1]) + abs(normal[2]))


@routine
def add_leash(rowset: Rowset, bounds: Matrix, source: int) -> None:
    sheet = rowset.sheet[0]
    for k in range(1, len(bounds)):
        for axis in range(sheet.positions):
            along = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
            for side in range(2):
                bound, sign = bounds[k, 3 * side + axis], 2.0 * side - 1
                if bound + sign * rowset.path[k, axis] <= sheet.play * (1 + 1e-9):
                    row = _new_row(sheet, rowset.programme, k, scaled(sign, along), source)
                    tighten(row, bound, 0.0, 0.0, rowset.stiffest)


@routine
def _add_half(
    rowset: Rowset,
    planes: Matrix,
    age: int,
    prices: Matrix,
    penalty: float,
    radius: float,
    quantile: float,
    source: int,
) -> None:
    """This drone's half of a table. A plan's first point is given, and has no row.

    With no ``penalty`` the rows are hard. Otherwise they are ADMM's, moved towards the drone by the prices.
    """
    sheet, programme, path = rowset.sheet[0], rowset.programme, rowset.path
    widest, play = sheet.variance * sheet.stretch**2, sheet.play
    for k in range(len(path) - 1):
        for end in range(int(k == 0 or standing(planes, k + age - 1)), 2):
            if penalty and not rowset.shares[k + end]:
                continue
            normal, offset, spread = plane_at(planes, k + age, end)
            price = prices[k, end] if penalty else 0.0
            needed = offset + radius + (price + SPARE if penalty else 0.0)
            room = dot(normal, at(path, k + end)) - needed - _travel(normal, play)
            if 2 * spread * room <= quantile * (widest + spread**2 / 2):  # The margin, with no division.
                variance = variance_along(normal, rowset.covariance, k + end)
                row = _new_row(sheet, programme, k + end, normal, source)
                row.curvature, row.multiplier = quantile / (2 * spread), penalty * price
                bound = -needed - margin(0.0, spread, quantile)
                tighten(row, bound, variance, 1 / penalty if penalty else 0.0, rowset.stiffest)


@routine
def add_penalties(rowset: Rowset, rules: Record, drone: Record, roster: Roster, penalty: float) -> None:
    for slot in range(drone.slots):
        if present(roster, slot) and roster.neighbours[slot].engaged and not roster.neighbours[slot].lost:
            planes, source = roster.planes[slot], rules.drone_source + roster.indices[slot]
            _add_half(rowset, planes, 0, roster.prices[slot], penalty, drone.radius, rules.quantile, source)


@inlined
def _add_contract(rowset: Rowset, rules: Record, drone: Record, contract: Contract, source: int) -> None:
    sheet = rowset.sheet[0]
    planes, age = contract.planes, sheet.step - contract.number
    if standing(planes, age):
        room = room_at_wall(sheet, planes, 1.0, drone.radius, rules.quantile)
        if room > _travel(at(planes, len(planes) - 1), sheet.play):
            return
    _add_half(rowset, planes, age, planes, 0.0, drone.radius, rules.quantile, source)


@routine
def add_contracts(
    rowset: Rowset, rules: Record, drone: Record, roster: Roster, with_candidates: bool
) -> None:
    """Candidates are to be kept if possible. With no contract, the planes that one would be made of are."""
    sheet = rowset.sheet[0]
    sheet.optional = 0
    for slot in range(drone.slots):
        neighbour, source = roster.neighbours[slot], rules.drone_source + roster.indices[slot]
        if roster.indices[slot] == NONE:
            continue
        if neighbour.held != NONE:
            _add_contract(rowset, rules, drone, held_by(roster, slot), source)
        if neighbour.leads and neighbour.offer != NONE:
            _add_contract(rowset, rules, drone, in_free_drawer(roster, slot, neighbour.offer), source)
        required = sheet.count
        if with_candidates and neighbour.candidate != NONE:
            _add_contract(rowset, rules, drone, in_free_drawer(roster, slot, neighbour.candidate), source)
        elif with_candidates and neighbour.engaged and not (neighbour.common or neighbour.lost):
            _add_contract(rowset, rules, drone, Contract(neighbour.faced_for, roster.planes[slot]), source)
        sheet.optional += sheet.count - required


@routine
def _add_box(
    rowset: Rowset,
    rules: Record,
    center: Triple,
    half: Triple,
    velocity: Triple,
    reach: float,
    deviations: tuple[float, float],
    source: int,
) -> None:
    """Keep ``reach`` from a moving box, whose position and velocity have these standard deviations."""
    sheet, path, dt = rowset.sheet[0], rowset.path, rules.dt
    first, last = sheet.step * dt, (sheet.step + len(path) - 1) * dt
    widest = np.sqrt(sheet.variance + deviations[0] ** 2 + (deviations[1] * last) ** 2)
    for axis in range(3):
        begins, ends = center[axis] + first * velocity[axis], center[axis] + last * velocity[axis]
        gap = max(sheet.low[axis] - max(begins, ends), min(begins, ends) - sheet.high[axis]) - half[axis]
        if gap > reach + rules.quantile * widest + ROOT_3 * sheet.play:
            return
    for k in range(len(path) - 1):
        normal, support = parting_plane(
            path, k, center, half, velocity, first + k * dt, first + (k + 1) * dt, reach
        )
        for step in range(max(k, 1), k + 2):
            time = first + step * dt
            needed = support + dot(normal, plus(center, time, velocity))
            variance = variance_along(normal, rowset.covariance, step)
            variance += deviations[0] ** 2 + (deviations[1] * time) ** 2
            if dot(normal, at(path, step)) - needed - rules.quantile * widest <= _travel(normal, sheet.play):
                row = _new_row(sheet, rowset.programme, step, normal, source)
                row.quantile = rules.quantile
                tighten(row, -needed, variance, 0.0, rowset.stiffest)


@routine
def add_obstacles(
    rowset: Rowset, rules: Record, drone: Record, obstacles: ObstacleTable, roster: Roster, mail: Mail
) -> None:
    """The scenario's obstacles, and the places where lost neighbours may be."""
    for i in range(len(obstacles.radius)):
        center, half, velocity = (
            at(obstacles.center, i),
            at(obstacles.half_size, i),
            at(obstacles.velocity, i),
        )
        reach, deviations = (
            obstacles.radius[i] + drone.radius,
            (obstacles.position_std[i], obstacles.velocity_std[i]),
        )
        _add_box(rowset, rules, center, half, velocity, reach, deviations, rules.obstacle_source + i)
    for slot in range(drone.slots):
        if present(roster, slot) and roster.neighbours[slot].lost and not roster.neighbours[slot].cornered:
            neighbour, source = roster.neighbours[slot], rules.drone_source + roster.indices[slot]
            center, half = whereabouts(rules, drone, neighbour, tube_in(mail, neighbour.message, COMMITTED))
            reach, deviation = (
                neighbour.radius + drone.radius,
                np.sqrt(mail.headers[neighbour.message].variance),
            )
            _add_box(rowset, rules, center, half, (0.0, 0.0, 0.0), reach, (deviation, 0.0), source)
