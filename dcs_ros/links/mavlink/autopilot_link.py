"""What every link to PX4 or ArduCopter shares: the commands of a flight, its mode, and its origin."""

from abc import abstractmethod
from collections import deque
from dataclasses import replace

import numpy as np
from pymap3d import geodetic2enu
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.arrays import Vector
from dcs_ros.links.frames import Frame
from dcs_ros.links.mavlink.autopilots import Autopilot
from dcs_ros.links.mavlink.commands import Command, CommandChannel
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.vehicles.link import Link, Setpoint

FORCE = 21196  # MAVLink's code for disarming even in flight
UNPLACED = "its autopilot has no origin on the Earth yet: wait for a satellite fix"
_SINKING = np.array([0.0, 0.0, -0.5])  # m/s


class AutopilotLink(Link):
    """Arms, changes mode and lands by an autopilot's commands. A subclass reads it, and sends setpoints."""

    learns_thrust = True

    def __init__(
        self, spec: VehicleSpec, site: SiteSpec | None, autopilot: Autopilot, channel: CommandChannel
    ) -> None:
        self._spec = spec
        self._site = site
        self._frame = Frame.of(spec)
        self._placed = site is None  # whether the frame's origin is known
        self._autopilot = autopilot
        self._channel = channel
        self._steps: deque[tuple[str, int, tuple[float, ...]]] = deque()  # each waits for the one before
        self._command: Command | None = None
        self._not_before = 0.0
        self._now = 0.0
        self._streaming = False
        self._idling = False
        self._in_command = False
        self._landing = False
        self._killed = False
        self._rival = ""  # who else is sending it setpoints
        self._remark = ""  # the autopilot's last warning

    def objection(self) -> str:
        if self._killed:
            return "its kill switch is on"
        return "it is armed already, and not by us" if self.armed else self._rival

    def send(self, setpoint: Setpoint, now: float) -> None:
        if self._streaming:
            wanted = replace(setpoint, velocity=_SINKING) if self._idling else setpoint
            self._send_target(self._frame.to_vehicle(wanted), with_position=not self._idling)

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
        if self._autopilot.climbs_by_itself:
            height = top[2] - ground[2]  # above home, or what a rangefinder is to read
            # At its own speed it would overshoot. It forgets this one at the first setpoint.
            speed = mav.SPEED_TYPE_CLIMB_SPEED, height / seconds
            self._steps.append(("a speed for the climb", mav.MAV_CMD_DO_CHANGE_SPEED, speed))
            self._steps.append(("to take off", mav.MAV_CMD_NAV_TAKEOFF, (0, 0, 0, 0, 0, 0, height)))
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
        self._command = self._channel.command("to stop", mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, FORCE)
        self._channel.transmit(self._now)

    def release(self) -> None:
        self._forget_commands()
        self._streaming = self._in_command = self._landing = False

    @abstractmethod
    def _send_target(self, target: Setpoint, *, with_position: bool) -> None:
        """Send a setpoint that is in the vehicle's own frame.

        PX4 takes off as soon as a position is above its estimate, which may drift. So it idles on a velocity
        alone.
        """

    def _place(self, latitude: float, longitude: float, altitude: float) -> None:
        """Take in where on the Earth the vehicle's origin is, in degrees and m, if the world has a site.

        Its height is the difference of the altitudes, as in the autopilots' own frames, whose ground is flat.
        """
        if site := self._site:
            east, north, _ = geodetic2enu(
                latitude, longitude, site.altitude, site.latitude, site.longitude, site.altitude
            )
            self._frame = replace(self._frame, origin=np.array([east, north, altitude - site.altitude]))
            self._placed = True

    def _on_mode(self, mode: int) -> None:
        autopilot = self._autopilot
        if self._landing and mode == autopilot.land:
            self._streaming = False
        elif self._in_command and self.armed and mode != autopilot.guided:
            self.release()
            self.taken_over = f"a safety pilot or a failsafe has switched it to {autopilot.mode_name(mode)}"

    def _on_rival(self, rival: str) -> None:
        """Take in who else is sending it setpoints, or an empty string. Only a link over ROS can tell."""
        self._rival = rival
        if rival and self._in_command:
            self.release()
            self.taken_over = rival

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
            self._command = self._channel.command(what, number, *arguments)

    def _forget_commands(self) -> None:
        self._steps.clear()
        self._channel.drop_commands()
        self._command = None
        self._not_before = 0.0
