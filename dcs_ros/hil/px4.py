"""PX4's commander and offboard mode, for a multicopter."""

import math
import struct
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.hil.control import STOP, TICK, Gains, Target, axes, climb_to, descend_at
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.mavlink import ARRIVED, MavlinkVehicle, asks_for_force, read_setpoint
from dcs_ros.hil.telemetry import altitude
from dcs_ros.hil.vehicle import ESTIMATE
from dcs_ros.models.quadrotor import GRAVITY
from dcs_ros.scenario import Scenario

_MAIN_AND_SUB = {
    "MANUAL": (1, 0),
    "ALTCTL": (2, 0),
    "POSCTL": (3, 0),
    "TAKEOFF": (4, 2),
    "HOLD": (4, 3),
    "LAND": (4, 6),
    "OFFBOARD": (6, 0),
    "STABILIZED": (7, 0),
}
_ATTITUDES = (mav.MAVLINK_MSG_ID_ATTITUDE, mav.MAVLINK_MSG_ID_ATTITUDE_QUATERNION)
_ON_OFFBOARD_LOSS = {0: "POSCTL", 1: "ALTCTL", 2: "STABILIZED", 4: "LAND", 5: "HOLD"}  # COM_OBL_RC_ACT


class Px4(MavlinkVehicle):
    """A simulated PX4, with the modes, arming rules and failsafes that a flight meets."""

    KIND = "PX4"
    VERSION = (1, 15)
    AUTOPILOT = mav.MAV_AUTOPILOT_PX4
    REFUSAL = mav.MAV_RESULT_TEMPORARILY_REJECTED
    FAULTS = MavlinkVehicle.FAULTS - {Fault.GROUND_STATION}
    LACKS = frozenset({mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT})
    GAINS = Gains.of_cascade(position=axes(0.95, 1.0), velocity=axes(1.8, 4.0), integral=axes(0.4, 2.0))
    MODES = MappingProxyType({mode: main << 16 | sub << 24 for mode, (main, sub) in _MAIN_AND_SUB.items()})
    PARAMETERS = MappingProxyType(
        {
            **ESTIMATE,
            "thrust_ratio": 0.9,
            "alignment_time": 0.0,  # s after its start in which it has no attitude, and its position wanders
            "drag": 0.0,  # 1/s, on top of the body's
            "velocity_error": 0.0,  # m/s along its east, of the estimate that its loop flies on
            "COM_OF_LOSS_T": 1.0,
            "COM_OBL_RC_ACT": 0,
            "COM_DISARM_PRFLT": 10.0,
            "COM_DISARM_LAND": 2.0,
            "COM_SPOOLUP_TIME": 1.0,
            "MIS_TAKEOFF_ALT": 2.5,
            "MPC_LAND_SPEED": 0.7,
            "MPC_TKO_RAMP_T": 3.0,
            "MPC_Z_VEL_MAX_UP": 3.0,
        }
    )
    RATES = MappingProxyType(
        {
            mav.MAVLINK_MSG_ID_HEARTBEAT: 1,
            mav.MAVLINK_MSG_ID_SYS_STATUS: 1,
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 1,
            mav.MAVLINK_MSG_ID_HOME_POSITION: 0.5,
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 1,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 5,
            mav.MAVLINK_MSG_ID_ATTITUDE: 15,
            mav.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: 10,
        }
    )

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self.mode = self._mode_after_disarming = "HOLD"
        self._setpoint: Target | None = None
        self._heard = -math.inf
        self._takeoff_height = math.nan
        self._ramp: float | None = None  # s since the take-off began

    def set_parameter(self, name: str, value: float) -> bool:
        return (name != "COM_OBL_RC_ACT" or value in _ON_OFFBOARD_LOSS) and super().set_parameter(name, value)

    def step(self) -> None:
        aligning = self._aligning
        self.airframe.drag = self.parameters["drag"]
        super().step()
        if self._aligning:
            self.airframe.estimator.wandering = True
        elif aligning:
            self.airframe.estimator.recover()

    @property
    def _aligning(self) -> bool:
        return self.time < self.parameters["alignment_time"]

    def _report(self, message: int) -> None:
        if not (self._aligning and message in _ATTITUDES):
            super()._report(message)

    def _guide(self) -> Target | None:
        if not self.armed or Fault.KILL in self.faults:
            self._ramp = None
            return None
        timeout = self.parameters["COM_DISARM_LAND" if self._has_flown else "COM_DISARM_PRFLT"]
        if 0 < timeout < self._time_landed():
            self._set_armed(False, "landed" if self._has_flown else "no take-off")
            return None
        if self.mode == "OFFBOARD" and self._offboard_lost():
            self._enter(_ON_OFFBOARD_LOSS[int(self.parameters["COM_OBL_RC_ACT"])], "the setpoints stopped")
        if self.mode == "TAKEOFF" and self.airframe.position[2] > self._takeoff_height - ARRIVED:
            self._enter("HOLD")
        target = self._target()
        spooling = not self._has_flown and self._time_landed() < self.parameters["COM_SPOOLUP_TIME"]
        ramping = self._ramp is not None and self._ramp < self.parameters["MPC_TKO_RAMP_T"]
        if self.landed and not ramping and (spooling or not self._wants_up(target)):
            self._ramp = None
            return None
        if self._ramp is None:
            self.events.append("taking off")
        self._ramp = (self._ramp or 0.0) + TICK
        if target is self._setpoint:
            self._restart_path()
        else:
            target = self._smoothly(target)
        target = self._limit_climb(target, self._ramp)
        return replace(target, velocity=target.velocity - (self.parameters["velocity_error"], 0, 0))

    def _limit_climb(self, target: Target, elapsed: float) -> Target:
        """Limit the speed of the climb. At take-off the limit rises from one that means no thrust."""
        limit = self.parameters["MPC_Z_VEL_MAX_UP"]
        ramp_time = self.parameters["MPC_TKO_RAMP_T"]
        gains = self.GAINS
        if elapsed < ramp_time:
            limit -= (1 - elapsed / ramp_time) * (limit + GRAVITY / gains.velocity[2])
        rise = np.nan_to_num(target.position[2] - self.airframe.position[2])
        if rise * gains.position[2] / gains.velocity[2] + np.nan_to_num(target.velocity[2]) <= limit:
            return target
        level = axes(1.0, math.nan)
        velocity = np.append(target.velocity[:2], limit)
        return replace(
            target,
            position=target.position * level,
            velocity=velocity,
            acceleration=target.acceleration * level,
        )

    def _ask_rate(self, message: int, rate: float) -> int:
        if message == mav.MAVLINK_MSG_ID_HEARTBEAT:
            return int(mav.MAV_RESULT_FAILED)
        return super()._ask_rate(message, rate)

    def _target(self) -> Target:
        if self.mode == "OFFBOARD":
            return self._setpoint or STOP
        if self.mode == "TAKEOFF":
            return climb_to(self._takeoff_height)
        return descend_at(self.parameters["MPC_LAND_SPEED"]) if self.mode == "LAND" else STOP

    def _offboard_lost(self) -> bool:
        return self.time - self._heard >= self.parameters["COM_OF_LOSS_T"]

    def _taking_off(self) -> bool:
        return self.mode == "TAKEOFF"

    def _on_setpoint(self, message: Any) -> None:
        target = read_setpoint(message)
        given = np.isfinite([target.position, target.velocity, target.acceleration])
        if message.coordinate_frame != mav.MAV_FRAME_LOCAL_NED:
            self._deny(f"a setpoint in frame {message.coordinate_frame}")
        elif asks_for_force(message, target):
            self._deny("a setpoint with a force")
        elif not given.any():
            self._deny("an empty setpoint")
        else:
            self._heard = self.time
            if self.mode == "OFFBOARD":
                # The controller needs something on each axis, and north and east alike.
                whole = given.any(axis=0).all() and (given[:, 0] == given[:, 1]).all()
                self._setpoint = target if whole else None

    def _on_takeoff(self, wanted: float) -> int:
        result = self._ask_mode("TAKEOFF")
        if result == mav.MAV_RESULT_ACCEPTED and math.isfinite(wanted):
            self._takeoff_height = wanted - altitude(self, 0.0)
        return result

    def _mode_of_command(self, main: float, sub: float) -> str | None:
        fits = (mode for mode, pair in _MAIN_AND_SUB.items() if pair in ((main, sub), (main, 0)))
        return next(fits, None)

    def _objection_to_mode(self, mode: str) -> str | None:
        return "no setpoints" if self.armed and mode == "OFFBOARD" and self._offboard_lost() else None

    def _objection_to_arming(self) -> str | None:
        if self.mode == "OFFBOARD" and self._offboard_lost():
            return "no setpoints for OFFBOARD"
        return "the mode is LAND" if self.mode == "LAND" else None

    def _hand_to_pilot(self, land: bool) -> None:
        self._enter("LAND" if land else "POSCTL", "the pilot's switch")

    def _enter(self, mode: str, why: str = "") -> None:
        if mode != self.mode:
            self._setpoint = None
            self._takeoff_height = self.airframe.position[2] + self.parameters["MIS_TAKEOFF_ALT"]
        if mode not in ("TAKEOFF", "LAND"):
            self._mode_after_disarming = mode
        super()._enter(mode, why)

    def _set_armed(self, armed: bool, why: str = "") -> None:
        disarming = self.armed and not armed
        super()._set_armed(armed, why)
        if disarming:
            self._enter(self._mode_after_disarming)

    def _to_wire(self, name: str) -> float:
        """Encode a parameter's value. PX4 sends an integer as its own bytes, in the place of a float's."""
        value = self.parameters[name]
        return float(struct.unpack("<f", struct.pack("<i", value))[0] if self._is_integer(name) else value)

    def _from_wire(self, name: str, value: float) -> float:
        return float(struct.unpack("<i", struct.pack("<f", value))[0] if self._is_integer(name) else value)
