"""Changes the references of drones that are in each other's way, so that they pass rather than wait.

References that cross are a symmetric scene. Left to the negotiation, their drones would all slow down, and
then have far to catch up.
"""

import math

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector

SPACING = 1.5  # times the way by which a neighbour is nearer than a pitch


def sidestep(path: Matrix, reference: Matrix, following: int, furthest: float) -> Matrix:
    """What to add to the ``reference``: as far ahead and to the right as the planned ``path`` lags behind it,
    up to ``furthest`` [m]. After ``following`` steps a plan brakes, which is no lag.
    """
    travel = reference[following] - reference[0]
    heading = travel / (math.hypot(*travel) + 1e-9)
    lags = (reference - path)[np.minimum(np.arange(len(path)), following)] @ heading
    # What the plan already makes up needs no help.
    lags = np.minimum(lags, lags[-1]).clip(0.0, furthest)
    return np.outer(lags, heading + np.array([heading[1], -heading[0], 0.0]))


def make_way(path: Matrix, others: Array, scale: Vector, pitch: float) -> Vector:
    """What to add to a reference, to leave more room than is needed to the plans of the ``others``.

    Contracts move no further in a step than the flown plans have room, so a drone cannot work its way
    through a gap that is only just wide enough, and moves along with those who make it.
    """
    middle = len(path) // 2
    offsets = (path[middle] - others[:, middle]) * scale
    distances = np.linalg.norm(offsets, axis=1) + 1e-9
    return np.asarray(SPACING * (pitch / distances - 1).clip(0.0) @ offsets)
