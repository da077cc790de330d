"""The link to PX4 in OFFBOARD mode, or ArduCopter in GUIDED."""

import math
from collections import deque
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mav

from dcs_ros.arrays import Vector
from dcs_ros.links.frames import Frame, yaw_of
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.links.mavlink.connection import AUTOPILOT, Command, Connection
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.link import Link, Sample, Setpoint

HEARTBEAT_TIMEOUT = 3.0  # s
LONGEST_TIMEOUT = 1.0  # s for which a vehicle may run on along its last setpoint
FORCE = 21196  # MAVLink's code for disarming even in flight
_MESSAGE_RATES = {  # Hz; None for the rate of the setpoints
    "LOCAL_POSITION_NED": None,
    "ATTITUDE_QUATERNION": 2,
    "EXTENDED_SYS_STATE": 4,
    "HEARTBEAT": 4,  # A take-over shows as a change of the heartbeat's mode.
}


class MavlinkLink(Link):
    """Streams position targets to an autopilot, and arms, changes mode and lands by its commands."""

    def __init__(self, spec: VehicleSpec) -> None:
        self._spec = spec
        self._frame = Frame.of(spec)
        self._autopilot = AUTOPILOTS[str(spec.autopilot)]
        self._connection = Connection(spec)
        self._heard: dict[str, float] = {}
        self._heartbeat: Any = None
        self._clock = BootClock()
        self._yaw = 0.0
        self._timeout: float | None = None
        self._unasked = deque(_MESSAGE_RATES)
        self._request: Command | None = None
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
            self._heard[kind := message.get_type()] = now
            if kind == "LOCAL_POSITION_NED":
                samples.append(self._sample(message))
            else:
                self._note(kind, message)
        if self._fresh("HEARTBEAT"):
            self._subscribe()
        if question := self._clock.question(now):
            self._connection.out.timesync_send(0, question)
        self._next_step()
        self._connection.transmit(now)
        return samples

    def missing(self, now: float) -> str:
        spec = self._spec
        other = self._connection.other_system
        if not self._fresh("HEARTBEAT"):
            instead = f", but one from system {other}" if other else ""
            return f"no heartbeat from system {spec.system_id} on {spec.address}{instead}"
        if self._heartbeat.autopilot != self._autopilot.kind:
            return f"system {spec.system_id} does not run {self._autopilot.name}: correct vehicle.autopilot"
        if lacking := [kind for kind in _MESSAGE_RATES if not self._fresh(kind)]:
            return f"the vehicle does not send {', '.join(lacking)}"
        return "" if self._timeout_settled else f"no answer about {self._autopilot.timeout_parameter}"

    def objection(self) -> str:
        if self.armed:
            return "it is armed already, and not by us"
        if self._spec.setpoint_timeout is None and (self._timeout or 0) > LONGEST_TIMEOUT:
            return (
                f"{self._autopilot.timeout_parameter} is {self._timeout:g} s, and if cut off it "
                f"would fly on for that long: set vehicle.setpoint_timeout to {self._autopilot.short_timeout}"
            )
        return ""

    def send(self, setpoint: Setpoint, now: float) -> None:
        if self._streaming:
            own = self._frame.to_vehicle(setpoint)
            self._connection.out.set_position_target_local_ned_send(
                int(self._clock.uptime * 1000),
                self._connection.system,
                AUTOPILOT,
                mav.MAV_FRAME_LOCAL_NED,
                mav.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE,
                *own.position,
                *own.velocity,
                *own.acceleration,
                own.yaw,
                0,
            )

    def arm(self, now: float) -> None:
        self.release()
        self.refusal = self.taken_over = self._remark = ""
        self._in_command = True
        self._streaming = not self._autopilot.climbs_by_itself
        self._not_before = now + self._autopilot.stream_first
        self._set_mode(self._autopilot.guided)
        self._steps.append(("to arm", mav.MAV_CMD_COMPONENT_ARM_DISARM, (1,)))

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        if self._autopilot.climbs_by_itself:  # The height is above home, which is where it was armed.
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

    def _fresh(self, kind: str) -> bool:
        return self._now - self._heard.get(kind, -math.inf) < HEARTBEAT_TIMEOUT

    def _sample(self, message: Any) -> Sample:
        time = self._clock.date(message.time_boot_ms / 1000, self._now)
        position, velocity = np.array(
            [[message.x, message.y, message.z], [message.vx, message.vy, message.vz]]
        )
        return self._frame.to_world(Sample(time, position, velocity, self._yaw))

    def _note(self, kind: str, message: Any) -> None:
        if kind == "HEARTBEAT":
            self._heartbeat = message
            self.armed = bool(message.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
            self._on_mode(message.custom_mode)
        elif kind == "ATTITUDE_QUATERNION":
            self._yaw = yaw_of(message.q1, message.q2, message.q3, message.q4)
        elif kind == "EXTENDED_SYS_STATE":
            state = message.landed_state
            self.landed = (
                None if state == mav.MAV_LANDED_STATE_UNDEFINED else state == mav.MAV_LANDED_STATE_ON_GROUND
            )
        elif kind == "TIMESYNC":
            self._clock.answer(message.ts1, message.tc1)
        elif kind == "PARAM_VALUE" and message.param_id == self._autopilot.timeout_parameter:
            self._timeout = message.param_value
        elif kind == "STATUSTEXT" and message.severity <= mav.MAV_SEVERITY_WARNING:
            self._remark = message.text.strip()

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

    def _subscribe(self) -> None:
        """Ask for each message in turn, and again for those that stop, as they do after a reboot."""
        connection = self._connection
        name = self._autopilot.timeout_parameter.encode()
        if self._request and not (self._request.accepted or self._request.failure):
            return
        if self._unasked:
            kind = self._unasked.popleft()
            number = getattr(mav, f"MAVLINK_MSG_ID_{kind}")
            interval = 1e6 / (_MESSAGE_RATES[kind] or self._spec.rate)
            self._request = connection.command(
                f"to send {kind}", mav.MAV_CMD_SET_MESSAGE_INTERVAL, number, interval
            )
        elif self._now > self._asked + 1:
            self._asked = self._now
            if not all(map(self._fresh, _MESSAGE_RATES)):
                self._unasked.extend(_MESSAGE_RATES)
            if self._timeout_settled:
                return
            if self._spec.setpoint_timeout is None or self.armed:
                connection.out.param_request_read_send(connection.system, AUTOPILOT, name, -1)
            else:
                wanted = self._spec.setpoint_timeout
                connection.out.param_set_send(
                    connection.system, AUTOPILOT, name, wanted, mav.MAV_PARAM_TYPE_REAL32
                )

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
        self._request = None
        self._not_before = 0.0
