"""ArduCopter's guided mode, and the modes round it."""

import math
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.arrays import Vector
from dcs_ros.hil.control import (
    STOP,
    TICK,
    Gains,
    PathLimits,
    PositionLoop,
    Target,
    axes,
    climb_to,
    descend_at,
    free,
)
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.mavlink import ARRIVED, MavlinkVehicle, asks_for_force, read_setpoint
from dcs_ros.hil.vehicle import ESTIMATE
from dcs_ros.scenario import Scenario

ARMING_DELAY = 2.0  # s before the motors may spin up
THROTTLE_RAMP = 1.2  # s from then, or from the order to take off, until it lifts
PROMPT_SHARE = 0.57  # of a change in the vertical acceleration, which the throttle gives at once
THROTTLE_TIME = 0.9  # s, the time constant of the rest
# How it stops under a pilot who has centred the sticks.
COASTING = PathLimits(speed=axes(12.5, 2.5), acceleration=axes(2.5, 2.5), jerk=axes(4.0, 5.0))
STATION_RATE = 2  # Hz, to which a ground station sets the streams
STATION_PERIOD = 2.0  # s between its requests
CENTIMETRE = 0.01
_GROUPS = {
    mav.MAV_DATA_STREAM_EXTENDED_STATUS: [mav.MAVLINK_MSG_ID_SYS_STATUS, mav.MAVLINK_MSG_ID_GPS_RAW_INT],
    mav.MAV_DATA_STREAM_POSITION: [
        mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
        mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
    ],
    mav.MAV_DATA_STREAM_EXTRA1: [mav.MAVLINK_MSG_ID_ATTITUDE],
    mav.MAV_DATA_STREAM_EXTRA3: [mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT],
}


class _ThrottleLoop(PositionLoop):
    """A position loop whose vertical command is met by feedback alone, so that a fast climb overshoots."""

    def reset(self) -> None:
        super().reset()
        self._settled = 0.0  # m/s²

    def acceleration(self, target: Target, position: Vector, velocity: Vector) -> Vector:
        command = super().acceleration(target, position, velocity)
        self._settled += (command[2] - self._settled) * TICK / THROTTLE_TIME
        command[2] = self._settled + PROMPT_SHARE * (command[2] - self._settled)
        return command


class ArduCopter(MavlinkVehicle):
    """A simulated ArduCopter, with the modes, arming rules and timeouts that a flight meets."""

    KIND = "ArduCopter"
    VERSION = (4, 6)
    AUTOPILOT = mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    REFUSAL = mav.MAV_RESULT_FAILED
    LACKS = frozenset({mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS, mav.MAVLINK_MSG_ID_ODOMETRY})
    GAINS = Gains.of_cascade(position=axes(1.0, 1.0), velocity=axes(2.0, 5.0), integral=axes(1.0, 0.0))
    MODES = MappingProxyType(
        {"STABILIZE": 0, "ALT_HOLD": 2, "GUIDED": 4, "LOITER": 5, "LAND": 9, "POSHOLD": 16, "BRAKE": 17}
    )
    PARAMETERS = MappingProxyType(
        {
            **ESTIMATE,
            "thrust_ratio": 0.9,
            "rangefinder": 0.15,  # m that it reads on the ground; 0 for none
            "EK3_SRC1_POSXY": 3,
            "GUID_TIMEOUT": 3.0,
            "DISARM_DELAY": 10,
            "LAND_SPEED": 50,
            "WPNAV_SPEED": 1000.0,
            "WPNAV_SPEED_UP": 250.0,
            "WPNAV_ACCEL": 250.0,
            "WPNAV_ACCEL_Z": 100.0,
            "PSC_JERK_XY": 5.0,
            "PSC_JERK_Z": 5.0,
        }
    )
    RATES = MappingProxyType({mav.MAVLINK_MSG_ID_HEARTBEAT: 1})

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self.mode = "STABILIZE"
        self._loop = _ThrottleLoop(self.GAINS)
        self._setpoint = STOP
        self._heard = -math.inf
        self._expires = False  # whether the setpoint times out, which a position alone does not
        self._takeoff_height: float | None = None
        self._lifts_at = math.inf
        self._known_ratio = 1.0  # the thrust_ratio that its throttle allows for
        self._climb_speed: float | None = None  # m/s, if that was asked for in place of WPNAV_SPEED_UP

    def set_parameter(self, name: str, value: float) -> bool:
        divisor = name.startswith(("WPNAV", "PSC", "LAND", "GUID"))
        return (value > 0 or not divisor) and super().set_parameter(name, value)

    def step(self) -> None:
        if Fault.GROUND_STATION in self.faults and self.ticks % round(STATION_PERIOD / TICK) == 0:
            self._stream_group(mav.MAV_DATA_STREAM_ALL, STATION_RATE)
        # It raises the throttle until it lifts, and so leaves the ground with the thrust that it needs.
        share = 1.0 if self.landed else TICK / THROTTLE_TIME
        self._known_ratio += share * (self.parameters["thrust_ratio"] - self._known_ratio)
        super().step()

    def inject(self, fault: Fault, delay: float | None = None) -> None:
        super().inject(fault, delay)
        if fault is Fault.KILL and delay is None:
            self._codec.statustext_send(mav.MAV_SEVERITY_INFO, b"RC7: MotorEStop HIGH")

    def _guide(self) -> Target | None:
        if not self.armed or Fault.KILL in self.faults:
            return None
        if self.landed:
            if self.mode == "LAND" or 0 < self.parameters["DISARM_DELAY"] < self._time_landed():
                self._set_armed(False, "landed" if self._has_flown else "no take-off")
            if self._takeoff_height is None or self.time < self._lifts_at:
                return None
        if self.mode == "LAND":
            return self._smoothly(descend_at(self.parameters["LAND_SPEED"] * CENTIMETRE))
        if self._takeoff_height is not None:
            return self._smoothly(climb_to(self._takeoff_height))
        if self._expires and self.time - self._heard > self.parameters["GUID_TIMEOUT"]:
            self.events.append("braking: the setpoints stopped")
            self._setpoint = replace(self._setpoint, velocity=np.zeros(3), acceleration=free())
            self._expires = False
        # Until it times out, the last setpoint moves on at its own velocity and acceleration.
        self._setpoint = self._setpoint.after(TICK)
        return self._smoothly(self._setpoint)

    def _path_limits(self) -> PathLimits:
        if self.mode not in ("GUIDED", "LAND", "BRAKE"):
            return COASTING
        value = self.parameters
        climb_speed = self._climb_speed or value["WPNAV_SPEED_UP"] * CENTIMETRE
        return PathLimits(
            speed=axes(value["WPNAV_SPEED"] * CENTIMETRE, climb_speed),
            acceleration=axes(value["WPNAV_ACCEL"], value["WPNAV_ACCEL_Z"]) * CENTIMETRE,
            jerk=axes(value["PSC_JERK_XY"], value["PSC_JERK_Z"]),
        )

    def _thrust_ratio(self) -> float:
        return 1 + (1 - PROMPT_SHARE) * (self.parameters["thrust_ratio"] / self._known_ratio - 1)

    def _taking_off(self) -> bool:
        height = self._takeoff_height
        return height is not None and bool(self.airframe.position[2] < height - ARRIVED)

    def _handle(self, message: Any) -> None:
        if message.get_type() == "REQUEST_DATA_STREAM":
            self._stream_group(message.req_stream_id, message.req_message_rate * bool(message.start_stop))
        else:
            super()._handle(message)

    def _obey(self, message: Any) -> int:
        if message.command != mav.MAV_CMD_DO_CHANGE_SPEED or message.param1 != mav.SPEED_TYPE_CLIMB_SPEED:
            return super()._obey(message)
        if self.mode != "GUIDED" or not 0 < message.param2 < math.inf:
            return self._deny("a climb speed: needs GUIDED, and above 0")
        self._climb_speed = message.param2
        return int(mav.MAV_RESULT_ACCEPTED)

    def _stream_group(self, asked: int, rate: float) -> None:
        for group, members in _GROUPS.items():
            for member in members if asked in (group, mav.MAV_DATA_STREAM_ALL) else ():
                self._stream(member, rate)

    def _on_setpoint(self, message: Any) -> None:
        if self.mode != "GUIDED":
            return
        if self._taking_off():
            self.events.append("a setpoint cancelled the take-off")
        self._stop()
        target = read_setpoint(message)
        # One masked axis masks all three.
        parts = (target.position, target.velocity, target.acceleration)
        position, velocity, acceleration = (part if np.isfinite(part).all() else None for part in parts)
        if message.coordinate_frame not in (mav.MAV_FRAME_LOCAL_NED, mav.MAV_FRAME_LOCAL_OFFSET_NED):
            self._deny(f"a setpoint in frame {message.coordinate_frame}")
        elif asks_for_force(message, target):
            self._deny("a setpoint with a force")
        elif velocity is None and (position is None) == (acceleration is None):
            self._deny(f"a setpoint with type mask {message.type_mask}")
        else:
            self._heard = self.time
            self._expires = position is None or velocity is not None
            if position is not None:
                offset = message.coordinate_frame == mav.MAV_FRAME_LOCAL_OFFSET_NED
                position = position + offset * self.airframe.position
                velocity = np.zeros(3) if velocity is None else velocity
            position, velocity, acceleration = (
                free() if part is None else part for part in (position, velocity, acceleration)
            )
            self._setpoint = Target(position, velocity, acceleration, target.yaw)

    def _on_takeoff(self, height: float) -> int:
        climb = height - self.parameters["rangefinder"]  # With one, the height is what that is to read.
        if not (self.armed and self.landed and self.mode == "GUIDED" and 0 < climb < math.inf):
            return self._deny("to take off: needs armed, landed, GUIDED")
        self._takeoff_height = self.airframe.position[2] + climb
        delay = 0.0 if self._has_flown else max(ARMING_DELAY - self._time_landed(), 0.0)
        self._lifts_at = self.time + delay + THROTTLE_RAMP
        return int(mav.MAV_RESULT_ACCEPTED)

    def _mode_of_command(self, main: float, sub: float) -> str | None:
        return next((mode for mode, number in self.MODES.items() if number == main), None)

    def _objection_to_arming(self) -> str | None:
        return f"the mode is {self.mode}" if self.mode in ("LAND", "BRAKE") else None

    def _hand_to_pilot(self, land: bool) -> None:
        self._enter("LAND" if land else "LOITER", "the pilot's switch")

    def _stop(self) -> None:
        self._setpoint = STOP
        self._expires = False
        self._takeoff_height = None
        self._climb_speed = None

    def _enter(self, mode: str, why: str = "") -> None:
        if mode != self.mode:
            self._stop()
            super()._enter(mode, why)
            self._report(mav.MAVLINK_MSG_ID_HEARTBEAT)

    def _set_armed(self, armed: bool, why: str = "") -> None:
        self._stop()
        super()._set_armed(armed, why)
