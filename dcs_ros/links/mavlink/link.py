"""The link to PX4 in OFFBOARD mode, or ArduCopter in GUIDED."""

import math
import re
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.links.frames import yaw_of
from dcs_ros.links.mavlink.autopilot_link import UNPLACED, AutopilotLink
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.links.mavlink.connection import AUTOPILOT, Connection
from dcs_ros.links.mavlink.estimator import SOURCE_PARAMETER, EstimatorHealth
from dcs_ros.links.mavlink.streams import Streams
from dcs_ros.links.mavlink.transport import Transport, open_transport
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.vehicles.link import Sample, Setpoint

LONGEST_TIMEOUT = 1.0  # s for which a vehicle may run on along its last setpoint
HEARTBEAT_RATE = 10.0  # Hz. A take-over shows as a change of the heartbeat's mode.
BATTERY_PATIENCE = 1.5  # s in flight. PX4 calls a sound battery unhealthy for a moment at times.
ORIGIN_RATE = 1.0  # Hz
_MESSAGE_RATES = {"ATTITUDE_QUATERNION": 2, "EXTENDED_SYS_STATE": 4, "SYS_STATUS": 1}  # Hz
_NO_POSITION = 0b111  # of a setpoint's type mask
# ArduCopter's heartbeat does not show its kill switch, but it announces the switch once in words.
_KILL_SWITCH = re.compile(r"RC\d+: (MotorEStop HIGH|MotorInterlock LOW)")


class MavlinkLink(AutopilotLink):
    """Reads an autopilot's MAVLink messages, and streams position targets to it."""

    COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER  # what the pilot calls itself

    def __init__(
        self, spec: VehicleSpec, site: SiteSpec | None = None, *, transport: Transport | None = None
    ) -> None:
        transport = transport or open_transport(str(spec.address), spec.baud_rate)
        self._connection = Connection(spec.system_id, transport, self.COMPONENT)
        super().__init__(spec, site, AUTOPILOTS[str(spec.autopilot)], self._connection)
        rates = {"LOCAL_POSITION_NED": spec.rate, **_MESSAGE_RATES, **self._autopilot.estimator_rates}
        polled = {"HEARTBEAT": HEARTBEAT_RATE} | ({"GPS_GLOBAL_ORIGIN": ORIGIN_RATE} if site else {})
        self._streams = Streams(self._connection, rates, polled)
        self._estimator = EstimatorHealth()
        self._heartbeat: Any = None
        self._kill_announced = False  # since it was armed
        self._checks_fail = False
        self._unhealthy_since = math.inf  # its battery
        self._clock = BootClock()
        self._yaw = 0.0
        self._timeout: float | None = None
        self._asked = -math.inf
        self._source = spec.address  # where its messages should come from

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
            return f"no heartbeat from system {spec.system_id} on {self._source}{instead}"
        if self._heartbeat.autopilot != self._autopilot.kind:
            return f"system {spec.system_id} does not run {self._autopilot.name}: correct vehicle.autopilot"
        if not self._placed:
            return UNPLACED
        if lacking := self._streams.lacking(now):  # PX4 sends no attitude until its estimator has aligned.
            return self._estimator.doubt(armed=False) or f"the vehicle does not send {', '.join(lacking)}"
        if self._checks_fail:
            cause = self._estimator.doubt(armed=False) or self._remark or "a ground station can show why"
            return f"its own pre-arm checks fail: {cause}"
        return "" if self._timeout_settled else f"no answer about {self._autopilot.timeout_parameter}"

    def objection(self) -> str:
        if objection := super().objection() or self._streams.refusal():
            return objection
        if self._spec.setpoint_timeout is None and (self._timeout or 0) > LONGEST_TIMEOUT:
            return (
                f"{self._autopilot.timeout_parameter} is {self._timeout:g} s, and if cut off it "
                f"would fly on for that long: set vehicle.setpoint_timeout to {self._autopilot.short_timeout}"
            )
        return ""

    def close(self) -> None:
        self._connection.close()

    def _send_target(self, target: Setpoint, *, with_position: bool) -> None:
        self._connection.out.set_position_target_local_ned_send(
            int(self._clock.uptime * 1000),
            self._connection.system,
            AUTOPILOT,
            mav.MAV_FRAME_LOCAL_NED,
            mav.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE | (0 if with_position else _NO_POSITION),
            *target.position,
            *target.velocity,
            *target.acceleration,
            target.yaw,
            0,
        )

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
            armed = bool(message.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
            self._kill_announced &= armed
            self._killed = self._kill_announced or message.system_status == mav.MAV_STATE_FLIGHT_TERMINATION
            self.armed = armed and not self._killed
            self._on_mode(message.custom_mode)
        elif kind == "ATTITUDE_QUATERNION":
            self._yaw = yaw_of(message.q1, message.q2, message.q3, message.q4)
        elif kind == "EXTENDED_SYS_STATE":
            state = message.landed_state
            self.landed = (
                None if state == mav.MAV_LANDED_STATE_UNDEFINED else state == mav.MAV_LANDED_STATE_ON_GROUND
            )
        elif kind == "GPS_GLOBAL_ORIGIN":
            self._place(message.latitude * 1e-7, message.longitude * 1e-7, message.altitude * 1e-3)
        elif kind == "SYS_STATUS":
            self.charge = message.battery_remaining / 100 if message.battery_remaining >= 0 else None
            in_use = message.onboard_control_sensors_present & message.onboard_control_sensors_enabled
            failing = in_use & ~message.onboard_control_sensors_health
            unhealthy = bool(failing & mav.MAV_SYS_STATUS_SENSOR_BATTERY)
            self._unhealthy_since = min(self._unhealthy_since, self._now) if unhealthy else math.inf
            self.battery_warning = self._now >= self._unhealthy_since + BATTERY_PATIENCE * self.armed
            self._checks_fail = self._autopilot.checks_count and bool(
                failing & mav.MAV_SYS_STATUS_PREARM_CHECK
            )
        elif kind == "PARAM_VALUE" and message.param_id == SOURCE_PARAMETER:
            self._estimator.source = message.param_value
        elif kind == "TIMESYNC":
            self._clock.answer(message.ts1, message.tc1)
        elif kind == "PARAM_VALUE" and message.param_id == self._autopilot.timeout_parameter:
            self._timeout = message.param_value
        elif kind == "STATUSTEXT" and _KILL_SWITCH.match(message.text):
            self._kill_announced = True
        elif kind == "STATUSTEXT" and message.severity <= mav.MAV_SEVERITY_WARNING:
            self._remark = message.text.strip()
        else:
            self._estimator.hear(kind, message)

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
