"""Checks an uncertified command against full braking, all the way to rest.

The program looks one step ahead, at planes. That is too little for a drone that is faster than its limit, or
has crossed a plane. So a command is flown only if it, followed by full braking, leaves every clearance at
least what braking now would leave, both at its least and at rest. The next step starts from that path and
asks the same, so a whole recovery is no worse than braking at its start.
"""

from collections.abc import Callable

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.planners.cbf.braking import Braking

# Takes points [m], of shape (paths, times, 3), and the times from now [s]. Gives the distance [m] to spare
# from each of some constraints, of shape (paths, times, constraints).
Clearances = Callable[[Array, Vector], Array]

FRACTIONS = np.array([1, 0.5, 0.25, 0.1, 0])  # of the way from full braking to the command, in order of trial
ROUNDING = 1e-9  # m


def no_worse_than_braking(braking: Braking, state: Vector, control: Vector, clearances: Clearances) -> Vector:
    """Return ``control`` [m/s²], moved towards full braking as far as it must be.

    Clearance beyond the stopping point's margin counts for nothing, so a drone may use free space to dodge.
    """
    full = braking.full(state)
    controls = full + np.outer(FRACTIONS, control - full)
    spare = np.minimum(clearances(*braking.paths_to_rest(state, controls)), braking.least_margin)
    outcomes = np.hstack([spare.min(axis=1), spare[:, -1]])
    return np.asarray(controls[(outcomes >= outcomes[-1] - ROUNDING).all(axis=1).argmax()])
