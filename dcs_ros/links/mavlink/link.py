"""The link to PX4 in OFFBOARD mode, or ArduCopter in GUIDED."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from pymap3d import geodetic2enu
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.arrays import Vector
from dcs_ros.links.frames import Frame, yaw_of
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.links.mavlink.connection import AUTOPILOT, Command, Connection
from dcs_ros.links.mavlink.estimator import SOURCE_PARAMETER, EstimatorHealth
from dcs_ros.links.mavlink.streams import Streams
from dcs_ros.links.mavlink.transport import Transport, open_transport
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.vehicles.link import Link, Sample, Setpoint

LONGEST_TIMEOUT = 1.0  # s for which a vehicle may run on along its last setpoint
FORCE = 21196  # MAVLink's code for disarming even in flight
HEARTBEAT_RATE = 10.0  # Hz. A take-over shows as a change of the heartbeat's mode.
ORIGIN_RATE = 1.0  # Hz
_MESSAGE_RATES = {"ATTITUDE_QUATERNION": 2, "EXTENDED_SYS_STATE": 4, "SYS_STATUS": 1}  # Hz
# PX4 takes off as soon as a position is above its estimate, which may drift. So it idles on a velocity alone.
_NO_POSITION = 0b111  # of a setpoint's type mask
_SINKING = np.array([0.0, 0.0, -0.5])  # m/s


def _in_world(origin: Any, site: SiteSpec) -> Vector:
    """Return where a GPS_GLOBAL_ORIGIN is [m].

    Its height is the difference of the altitudes, as in the autopilots' own frames, whose ground is flat.
    """
    east, north, _ = geodetic2enu(
        origin.latitude * 1e-7,
        origin.longitude * 1e-7,
        site.altitude,
        site.latitude,
        site.longitude,
        site.altitude,
    )
    return np.array([east, north, origin.altitude * 1e-3 - site.altitude])


class MavlinkLink(Link):
    """Streams position targets to an autopilot, and arms, changes mode and lands by its commands."""

    learns_thrust = True

    def __init__(
        self, spec: VehicleSpec, site: SiteSpec | None = None, *, transport: Transport | None = None
    ) -> None:
        self._spec = spec
        self._site = site
        self._frame = Frame.of(spec)
        self._placed = site is None  # whether the frame's origin is known
        self._autopilot = AUTOPILOTS[str(spec.autopilot)]
        self._connection = Connection(
            spec.system_id, transport or open_transport(str(spec.address), spec.baud_rate)
        )
        rates = {"LOCAL_POSITION_NED": spec.rate, **_MESSAGE_RATES, **self._autopilot.estimator_rates}
        polled = {"HEARTBEAT": HEARTBEAT_RATE} | ({"GPS_GLOBAL_ORIGIN": ORIGIN_RATE} if site else {})
        self._streams = Streams(self._connection, rates, polled)
        self._estimator = EstimatorHealth()
        self._killed = False
        self._idling = False
        self._heartbeat: Any = None
        self._clock = BootClock()
        self._yaw = 0.0
        self._timeout: float | None = None
        self._asked = -math.inf
        self._steps: deque[tuple[str, int, tuple[float, ...]]] = deque()  # each waits for the one before
        self._command: Command | None = None
        self._not_before = 0.0
        self._now = 0.0
        self._streaming = False
        self._in_command = False
        self._landing = False
        self._remark = ""  # the autopilot's last warning

    def poll(self, now: float) -> list[Sample]:
        self._now = now
        samples = []
        for message in self._connection.receive():
            self._streams.hear(kind := message.get_type(), now)
            if kind != "LOCAL_POSITION_NED":
                self._note(kind, message)
            elif self._placed:
                samples.append(self._sample(message))
        if self._streams.fresh("HEARTBEAT", now):
            self._streams.maintain(now)
            self._ask_for_parameters()
        if question := self._clock.question(now):
            self._connection.out.timesync_send(0, question)
        self._next_step()
        self._connection.transmit(now)
        return samples

    def missing(self, now: float) -> str:
        spec = self._spec
        other = self._connection.other_system
        if not self._streams.fresh("HEARTBEAT", now):
            instead = f", but one from system {other}" if other else ""
            return f"no heartbeat from system {spec.system_id} on {spec.address}{instead}"
        if self._heartbeat.autopilot != self._autopilot.kind:
            return f"system {spec.system_id} does not run {self._autopilot.name}: correct vehicle.autopilot"
        if not self._placed:
            return "its autopilot has no origin on the Earth yet: wait for a satellite fix"
        if lacking := self._streams.lacking(now):
            return f"the vehicle does not send {', '.join(lacking)}"
        return "" if self._timeout_settled else f"no answer about {self._autopilot.timeout_parameter}"

    def objection(self) -> str:
        if self._killed:
            return "its kill switch is on"
        if self.armed:
            return "it is armed already, and not by us"
        if refusal := self._streams.refusal():
            return refusal
        if self._spec.setpoint_timeout is None and (self._timeout or 0) > LONGEST_TIMEOUT:
            return (
                f"{self._autopilot.timeout_parameter} is {self._timeout:g} s, and if cut off it "
                f"would fly on for that long: set vehicle.setpoint_timeout to {self._autopilot.short_timeout}"
            )
        return ""

    def send(self, setpoint: Setpoint, now: float) -> None:
        if self._streaming:
            own = self._frame.to_vehicle(replace(setpoint, velocity=_SINKING) if self._idling else setpoint)
            self._connection.out.set_position_target_local_ned_send(
                int(self._clock.uptime * 1000),
                self._connection.system,
                AUTOPILOT,
                mav.MAV_FRAME_LOCAL_NED,
                mav.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE | _NO_POSITION * self._idling,
                *own.position,
                *own.velocity,
                *own.acceleration,
                own.yaw,
                0,
            )

    def arm(self, now: float) -> None:
        self.release()
        self.refusal = self.taken_over = self._remark = ""
        self._in_command = self._idling = True
        self._streaming = not self._autopilot.climbs_by_itself
        self._not_before = now + self._autopilot.stream_first
        self._set_mode(self._autopilot.guided)
        self._steps.append(("to arm", mav.MAV_CMD_COMPONENT_ARM_DISARM, (1,)))

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        self._idling = False
        if self._autopilot.climbs_by_itself:  # The height is above home, or what a rangefinder is to read.
            self._steps.append(
                ("to take off", mav.MAV_CMD_NAV_TAKEOFF, (0, 0, 0, 0, 0, 0, top[2] - ground[2]))
            )
        self._streaming = True
        return self._autopilot.climbs_by_itself

    def land(self, ground: Vector, seconds: float) -> None:
        self.refusal = ""
        self._landing = True
        self._set_mode(self._autopilot.land)

    def disarm(self) -> None:
        self._forget_commands()
        self._in_command = False
        self._idling = True
        self._steps.append(("to disarm", mav.MAV_CMD_COMPONENT_ARM_DISARM, (0,)))

    def stop(self) -> None:
        self.release()
        self._command = self._connection.command("to stop", mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, FORCE)
        self._connection.transmit(self._now)

    def release(self) -> None:
        self._forget_commands()
        self._streaming = self._in_command = self._landing = False

    def close(self) -> None:
        self._connection.close()

    def _sample(self, message: Any) -> Sample:
        time = self._clock.date(message.time_boot_ms / 1000, self._now)
        position, velocity = np.array(
            [[message.x, message.y, message.z], [message.vx, message.vy, message.vz]]
        )
        sample = self._frame.to_world(Sample(time, position, velocity, self._yaw))
        return self._estimator.annotate(sample, armed=self.armed)

    def _note(self, kind: str, message: Any) -> None:
        if kind == "HEARTBEAT":
            self._heartbeat = message
            self._killed = message.system_status == mav.MAV_STATE_FLIGHT_TERMINATION
            self.armed = bool(message.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED) and not self._killed
            self._on_mode(message.custom_mode)
        elif kind == "ATTITUDE_QUATERNION":
            self._yaw = yaw_of(message.q1, message.q2, message.q3, message.q4)
        elif kind == "EXTENDED_SYS_STATE":
            state = message.landed_state
            self.landed = (
                None if state == mav.MAV_LANDED_STATE_UNDEFINED else state == mav.MAV_LANDED_STATE_ON_GROUND
            )
        elif kind == "GPS_GLOBAL_ORIGIN" and self._site:
            self._frame = replace(self._frame, origin=_in_world(message, self._site))
            self._placed = True
        elif kind == "SYS_STATUS":
            self.charge = message.battery_remaining / 100 if message.battery_remaining >= 0 else None
            in_use = message.onboard_control_sensors_present & message.onboard_control_sensors_enabled
            failing = in_use & ~message.onboard_control_sensors_health
            self.battery_warning = bool(failing & mav.MAV_SYS_STATUS_SENSOR_BATTERY)
        elif kind == "PARAM_VALUE" and message.param_id == SOURCE_PARAMETER:
            self._estimator.source = message.param_value
        elif kind == "TIMESYNC":
            self._clock.answer(message.ts1, message.tc1)
        elif kind == "PARAM_VALUE" and message.param_id == self._autopilot.timeout_parameter:
            self._timeout = message.param_value
        elif kind == "STATUSTEXT" and message.severity <= mav.MAV_SEVERITY_WARNING:
            self._remark = message.text.strip()
        else:
            self._estimator.hear(kind, message)

    def _on_mode(self, mode: int) -> None:
        autopilot = self._autopilot
        if self._landing and mode == autopilot.land:
            self._streaming = False
        elif self._in_command and self.armed and mode != autopilot.guided:
            self.release()
            self.taken_over = f"a safety pilot or a failsafe has switched it to {autopilot.mode_name(mode)}"

    @property
    def _timeout_settled(self) -> bool:
        wanted = self._spec.setpoint_timeout
        return self._timeout is not None and (
            wanted is None or math.isclose(self._timeout, wanted, rel_tol=1e-4)
        )

    def _ask_for_parameters(self) -> None:
        """Once a second, read or write those that are not settled yet."""
        if self._now < self._asked + 1:
            return
        self._asked = self._now
        out = self._connection.out
        target = self._connection.system, AUTOPILOT
        name = self._autopilot.timeout_parameter.encode()
        if self._estimator.source is None and "GPS_RAW_INT" in self._autopilot.estimator_rates:
            out.param_request_read_send(*target, SOURCE_PARAMETER.encode(), -1)
        if self._timeout_settled:
            return
        if self._spec.setpoint_timeout is None or self.armed:
            out.param_request_read_send(*target, name, -1)
        else:
            out.param_set_send(*target, name, self._spec.setpoint_timeout, mav.MAV_PARAM_TYPE_REAL32)

    def _set_mode(self, mode: int) -> None:
        arguments = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *self._autopilot.mode_arguments(mode)
        self._steps.append((f"{self._autopilot.mode_name(mode)} mode", mav.MAV_CMD_DO_SET_MODE, arguments))

    def _next_step(self) -> None:
        """Send the next queued command once the last is accepted. A failure drops the rest."""
        command = self._command
        if command and command.failure:
            self.refusal = f"{command.failure} ({self._remark})" if self._remark else command.failure
            self._steps.clear()
            self._command = None
        elif self._steps and self._now >= self._not_before and (command is None or command.accepted):
            what, number, arguments = self._steps.popleft()
            self._command = self._connection.command(what, number, *arguments)

    def _forget_commands(self) -> None:
        self._steps.clear()
        self._connection.drop_commands()
        self._command = None
        self._not_before = 0.0
