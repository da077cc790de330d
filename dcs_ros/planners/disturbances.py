"""Notices when a drone is pushed about more than its model says, which voids the risk bound.

It is Page's cumulative sum, on each entry of the one-step prediction error, of the log-likelihood ratio of
``EXCESS`` times the model's standard deviation against that deviation itself.
"""

import math
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.planners.base import Report, State
from dcs_ros.scenario import Drone
from dcs_ros.scenario.vehicle import PARTS

EXCESS = 2.0  # The sum climbs once the errors are over 1.36 times the model's.
FALSE_ALARM = 1e-9  # for each entry and step, if the model is right
THRESHOLD = -math.log(FALSE_ALARM)
CEILING = 1.5 * THRESHOLD  # so that a warning ends about 30 steps after its cause
LEAST_DEVIATION = 1e-6  # Rounding is no disturbance, even to a model with no noise.
_ROUTINE = (State.FLYING, State.AT_GOAL, State.GIVING_WAY)


def weigh_errors(evidence: Matrix, errors: Matrix, variances: Array) -> Mask:
    """Add one step's errors to ``evidence``, in place, and say which drones are disturbed.

    Each array has a row for each drone, or is one drone's row. ``evidence`` starts at zero. An error is the
    state less its prediction from the step before, or NaN where either is missing.
    """
    squares = errors**2 / np.maximum(variances, LEAST_DEVIATION**2)
    ratios = (1 - EXCESS**-2) / 2 * squares - math.log(EXCESS)
    evidence[:] = np.where(np.isnan(ratios), evidence, np.clip(evidence + ratios, 0, CEILING))
    return np.asarray(evidence.max(axis=-1) > THRESHOLD)


def disturbed(report: Report, drone: Drone, evidence: Vector) -> Report:
    """Add the warning to ``report``, for a drone whose ``evidence`` is over the threshold."""
    d = drone.model.dimension
    entries = np.flatnonzero(evidence > THRESHOLD).tolist()
    names = (
        f"{PARTS[i // d]} {'xyz'[i % d]}" if drone.airframe or i < 2 * d else f"state {i}" for i in entries
    )
    warning = f"its disturbances exceed the model's in {', '.join(names)}, so safety.risk may not hold. "
    warning += "Run dcs calibrate on this flight"
    state = State.DISTURBED if report.state in _ROUTINE else report.state
    return replace(report, state=state, detail="; ".join(filter(None, (report.detail, warning))))


class DisturbanceWatch:
    """Runs the disturbance test for one drone.

    It is off behind a Kalman filter, which has its own, and where the control is ``overridden`` by another,
    since the predictions would not hold.
    """

    def __init__(self, drone: Drone, *, overridden: bool = False) -> None:
        self._drone = drone
        self._on = drone.estimation_error is None and not overridden
        self._evidence = np.zeros(drone.model.states)
        self._expected_step = -1
        self._expected = self._evidence.copy()

    def review(self, report: Report, step: int, state: Vector, control: Vector) -> Report:
        """Test the measured ``state``, and return ``report`` with the warning if it is due.

        Call it at every step, with the control that was sent.
        """
        if not self._on:
            return report
        errors = state - self._expected if step == self._expected_step else np.full(len(state), np.nan)
        self._expected_step = step + 1
        self._expected = self._drone.model.step(state, control)
        due = weigh_errors(self._evidence, errors, self._drone.noise.diagonal())
        return disturbed(report, self._drone, self._evidence) if due else report
