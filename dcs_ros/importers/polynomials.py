"""Crazyswarm's trajectory files. Each row is a piece: its duration, and a polynomial for each axis."""

import math
from pathlib import PurePath

import numpy as np
from numpy.polynomial import polynomial

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.importers.draft import MAX_WAYPOINTS, Draft, Options, route_through
from dcs_ros.reading.table import Table, parse_table

MAX_PIECES = 5_000
MAX_POWER = 15
INTERVAL = 0.1  # s between the points of the reference
JOIN_TOLERANCE = 0.02  # m; a file's six decimals can put a long piece's end some millimetres out


def read_polynomials(text: str, origin: str, options: Options) -> Draft:
    table = parse_table(text, origin, ["duration", "x^0", "y^0", "z^0"], max_rows=MAX_PIECES)
    if not table:
        raise InputError(f"{origin}: there are no rows below the header.")
    durations = table.numbers("duration", "s")
    for row in np.flatnonzero(durations <= 0).tolist():
        raise table.error(row, "duration", f"{durations[row]:g} s is too short. Use more than 0.")
    if durations.max() > MAX_WAYPOINTS * INTERVAL or durations.sum() > MAX_WAYPOINTS * INTERVAL:
        raise InputError(f"{origin}: longer than {MAX_WAYPOINTS * INTERVAL:,.0f} s, which is the limit.")
    powers = range(1 + max(n for n in range(MAX_POWER + 1) if f"x^{n}" in table))
    # The coefficients are indexed by power, axis and piece.
    coefficients = np.array([[table.numbers(f"{axis}^{n}") for axis in "xyz"] for n in powers])
    _check_joins(table, coefficients, durations)

    times = INTERVAL * np.arange(math.ceil(durations.sum() / INTERVAL - 1e-9) + 1)
    positions = _sample(coefficients, durations, times) + np.array([0, 0, options.height])
    if not np.abs(positions).max() < 1e6:
        raise InputError(f"{origin}: the path runs out of all bounds. Check the coefficients.")
    turns = any(table.numbers(name).any() for name in table.columns if name.startswith("yaw^"))
    return Draft(
        origin,
        "a Crazyswarm trajectory",
        {"drones": [route_through(times, positions)]},
        assumed=[
            f"A trajectory is raised by {options.height:g} m (--height), and begins at time 0. "
            f"Its reference has a point every {INTERVAL:g} s.",
        ],
        left_out=["The yaw."] * turns,
        label=PurePath(origin).stem,
        relative=True,
    )


def _check_joins(table: Table, coefficients: Array, durations: Vector) -> None:
    with np.errstate(all="ignore"):
        ends = polynomial.polyval(durations, coefficients, tensor=False)
        gaps = np.linalg.norm(coefficients[0, :, 1:] - ends[:, :-1], axis=0)
    for row in np.flatnonzero(~(gaps < JOIN_TOLERANCE)).tolist():
        raise InputError(
            f"{table.origin}:{table.lines[row + 1]}: this piece begins {gaps[row]:.3g} m from the end of the "
            "one before. The pieces must be in order, and each counts its time from 0."
        )


def _sample(coefficients: Array, durations: Vector, times: Vector) -> Matrix:
    """The value at each time. After the last piece, it stays as it ended."""
    starts = np.cumsum(durations) - durations
    pieces = np.searchsorted(starts, times, side="right") - 1
    within = np.minimum(times - starts[pieces], durations[pieces])
    with np.errstate(all="ignore"):
        return np.transpose(polynomial.polyval(within, coefficients[:, :, pieces], tensor=False))
