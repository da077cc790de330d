"""What an autopilot says of its own estimate.

PX4 states a covariance, and counts its resets. ArduCopter does neither: its "variances" are ratios of
innovations. The nearest that it has is the accuracy of its satellite receiver, where it navigates by that.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.arrays import Vector
from dcs_ros.vehicles.link import Sample

SOURCE_PARAMETER = "EK3_SRC1_POSXY"  # where ArduCopter gets its horizontal position
SATELLITES = 3  # a value of that parameter
# The flags have the same bits in both autopilots' messages.
_HORIZONTAL = mav.ESTIMATOR_POS_HORIZ_REL | mav.ESTIMATOR_POS_HORIZ_ABS
_ONCE_ARMED = mav.ESTIMATOR_PRED_POS_HORIZ_REL | mav.ESTIMATOR_PRED_POS_HORIZ_ABS  # as with optical flow
_VERTICAL = mav.ESTIMATOR_POS_VERT_ABS | mav.ESTIMATOR_POS_VERT_AGL


class EstimatorHealth:
    """Gathers the autopilot's reports on its estimator, and puts them on each sample."""

    def __init__(self) -> None:
        self.source: float | None = None  # the value of SOURCE_PARAMETER
        self.aided = True  # whether it has a source of position
        self.rejecting = False  # whether its measurements fail its tests
        self.std: Vector | float = 0.0  # m, or 0 if it states none
        self._resets: int | None = None
        self._reset = False

    def hear(self, kind: str, message: Any) -> None:
        if kind == "ESTIMATOR_STATUS":
            self._hear_solution(
                message.flags, message.vel_ratio, message.pos_horiz_ratio, message.pos_vert_ratio
            )
        elif kind == "EKF_STATUS_REPORT":
            self._hear_solution(
                message.flags,
                message.velocity_variance,
                message.pos_horiz_variance,
                message.pos_vert_variance,
            )
        elif kind == "ODOMETRY":
            north, east, down = (message.pose_covariance[place] for place in (0, 6, 11))
            level = _largest(north, east)  # The world's axes may be turned from these.
            self.std = np.sqrt([level, level, _largest(down)])
            self.count_resets(message.reset_counter)
        elif kind == "GPS_RAW_INT" and self.source == SATELLITES:
            self.std = message.h_acc / 1000

    def count_resets(self, counter: int) -> None:
        self._reset |= self._resets not in (None, counter)
        self._resets = counter

    def annotate(self, sample: Sample, *, armed: bool) -> Sample:
        reset = self._reset
        self._reset = False
        return replace(
            sample,
            position_std=self.std,
            std_unknown=not np.any(self.std),
            reset=reset,
            doubt=self.doubt(armed=armed),
        )

    def _hear_solution(self, flags: int, *ratios: float) -> None:
        """Take in the estimator's flags, and the ratios of its innovations to their gates."""
        self.aided = bool(flags & (_HORIZONTAL | _ONCE_ARMED) and flags & _VERTICAL)
        self.rejecting = _largest(*ratios) > 1

    def doubt(self, *, armed: bool) -> str:
        """Say what is wrong. In flight a rejected measurement is left to the autopilot, which can coast."""
        if not self.aided:
            return "its estimator has no source of position"
        return "its estimator is rejecting its measurements" if self.rejecting and not armed else ""


def _largest(*values: float) -> float:
    """Return the largest of zero and those values that are known."""
    return max([0.0, *(value for value in values if not math.isnan(value))])
