"""Finds the rows of a log that are not flight, by what the rows themselves show."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dcs_ros.arrays import Mask, Matrix

ON_THE_GROUND = "on the ground"
FROZEN = "in which the position is frozen"
GREATEST_COMMAND = 50.0  # m/s²; PX4 commands 100 downwards to keep a landed vehicle's thrust at zero
FLOOR = 0.1  # m from z = 0
REST = 0.05  # m; a vehicle on the floor that moves less than this in REST_TIME is standing on it
REST_TIME = 0.5  # s


def not_flight(positions: Matrix, commands: Matrix, dt: float) -> dict[str, Mask]:
    """Mark the rows in which a vehicle stood on the ground, or in which its tracking had stopped."""
    held_down = np.abs(np.nan_to_num(commands)).max(axis=1) > GREATEST_COMMAND
    heights = np.nan_to_num(positions[:, 2])
    has_floor = heights.any() and heights.min() > -5 * FLOOR
    low = has_floor & (np.abs(heights) < FLOOR) & ~held_down
    rows = max(5, round(REST_TIME / dt)) | 1
    return {
        ON_THE_GROUND: held_down | _still(positions, low, rows, REST),
        FROZEN: _still(positions, ~held_down, rows, 0.0),
    }


def _still(positions: Matrix, eligible: Mask, rows: int, distance: float) -> Mask:
    """Mark every run of ``rows`` eligible rows that spans at most ``distance`` [m] on each axis."""
    known = np.nan_to_num(positions)
    span = maximum_filter1d(known, rows, axis=0) - minimum_filter1d(known, rows, axis=0)
    whole = minimum_filter1d(eligible & np.isfinite(positions).all(axis=1), rows, mode="constant")
    return np.asarray(maximum_filter1d(whole & (span.max(axis=1) <= distance), rows), bool)
