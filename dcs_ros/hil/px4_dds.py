"""PX4 as its uXRCE-DDS client shows it: messages in and out by their topics' names on board, with no ROS."""

import math
from collections.abc import Iterator
from types import MappingProxyType
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.hil.control import TICK, Target
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.mavlink import COMPONENT
from dcs_ros.hil.px4 import Px4
from dcs_ros.hil.telemetry import REPORTS, swap_frame
from dcs_ros.links.frames import yaw_of
from dcs_ros.scenario import Scenario

Publication = tuple[str, dict[str, Any]]  # a topic, and its message's fields

BOOTED = 1.7e9  # s by the agent's clock, which stamps all that PX4 sends, and which is not the pilot's
_NAV_STATES = {
    "MANUAL": 0,
    "ALTCTL": 1,
    "POSCTL": 2,
    "HOLD": 4,
    "OFFBOARD": 14,
    "STABILIZED": 15,
    "TAKEOFF": 17,
    "LAND": 18,
}
# The least time [s] between two messages, as in PX4 1.18, and the time between two that are the same.
_INTERVALS = {
    "vehicle_status": (0.2, 0.5),
    "vehicle_control_mode": (0.0, 0.5),
    "estimator_status_flags": (0.2, 1.0),
    "battery_status": (1.0, 1.0),
}
_LOW_BATTERY = 0.15  # BAT_LOW_THR


class DdsPx4(Px4):
    """The PX4 stand-in, with topics in place of MAVLink."""

    RATES = MappingProxyType({})

    def __init__(self, scenario: Scenario, index: int, seed: int = 0) -> None:
        super().__init__(scenario, index, seed)
        self._publications: list[Publication] = []
        self._last: dict[str, tuple[float, dict[str, Any]]] = {}
        self._followed = -1  # the tick of the last setpoint
        self._commander = mav.MAVLink(None)

    def take(self, topic: str, message: Any) -> None:
        """Act on a message from ``fmu/in``."""
        if Fault.CUT in self.faults:
            return
        if topic == "vehicle_command":
            self._on_vehicle_command(message)
        elif topic == "trajectory_setpoint":
            self._on_trajectory_setpoint(message)
        elif topic == "offboard_control_mode" and (
            message.position or message.velocity or message.acceleration
        ):
            # A stamp by any clock but the agent's makes it stale, unless it is 0 or in the future.
            stamped = message.timestamp * 1e-6 - BOOTED if message.timestamp else math.inf
            self._heard = min(stamped, self.time)

    def publish(self, topic: str, **fields: Any) -> None:
        if Fault.CUT not in self.faults:
            self._publications.append((topic, {"timestamp": _stamp(self.time), **fields}))

    def publications(self) -> list[Publication]:
        """Return what it has sent to ``fmu/out`` since the last call."""
        sent = self._publications
        self._publications = []
        return sent

    def step(self) -> None:
        climb = self.airframe.body.velocity[2]
        super().step()
        self._publish_estimate(sinking=float(climb - self.airframe.body.velocity[2]) / TICK)
        for topic, fields in self._states():
            sent, before = self._last.get(topic, (-math.inf, {}))
            least, usual = _INTERVALS[topic]
            if self.time >= sent + (usual if fields == before else least):
                self._last[topic] = self.time, fields
                self.publish(topic, **fields)

    def _target(self) -> Target:
        """Follow a setpoint that has just come, in any mode: its topic is the controller's own input."""
        return self._setpoint if self._setpoint and self._followed == self.ticks else super()._target()

    def _on_trajectory_setpoint(self, message: Any) -> None:
        parts = (message.position, message.velocity, message.acceleration)
        position, velocity, acceleration = (swap_frame(np.array(part, float)) for part in parts)
        yaw = None if math.isnan(message.yaw) else math.pi / 2 - message.yaw
        if self.armed and self.mode != "OFFBOARD" and self._followed < self.ticks - 1 / TICK:
            self.events.append(f"a setpoint disturbed {self.mode}")
        self._setpoint = Target(position, velocity, acceleration, yaw)
        self._followed = self.ticks

    def _on_vehicle_command(self, message: Any) -> None:
        """Hand it to the commander, which MAVLink's commands reach by the same topic."""
        arguments = (getattr(message, f"param{place}") for place in range(1, 8))
        target = message.target_system, message.target_component
        command = mav.MAVLink_command_long_message(*target, message.command, message.confirmation, *arguments)
        self.transmit()
        self.receive(command.pack(self._commander))
        for answer in self._commander.parse_buffer(b"".join(self.transmit())) or ():
            if answer.get_type() == "COMMAND_ACK":
                self.publish(
                    "vehicle_command_ack",
                    command=answer.command,
                    result=answer.result,
                    target_system=message.source_system,
                    target_component=message.source_component,
                )

    def _states(self) -> Iterator[Publication]:
        """Yield the slow topics. None of them shows the kill switch."""
        status = {
            "arming_state": 2 if self.armed else 1,
            "nav_state": _NAV_STATES[self.mode],
            "system_id": self.spec.system_id,
            "component_id": COMPONENT,
            "pre_flight_checks_pass": not self.faults & {Fault.REFUSE_ARM, Fault.KILL},
        }
        control = {"flag_armed": self.armed, "flag_control_offboard_enabled": self.mode == "OFFBOARD"}
        battery = {"connected": True, "remaining": self.charge, "warning": int(self.charge < _LOW_BATTERY)}
        yield "vehicle_status", status
        yield "vehicle_control_mode", control
        yield "estimator_status_flags", {"cs_in_air": not self.landed}
        yield "battery_status", battery

    def _publish_estimate(self, sinking: float) -> None:
        if not (odometry := REPORTS[mav.MAVLINK_MSG_ID_ODOMETRY](self)):
            return
        origin = REPORTS[mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN](self)
        north, east, down = (odometry.pose_covariance[place] for place in (0, 6, 11))
        lost = self.airframe.estimator.wandering
        self.publish(
            "vehicle_local_position",
            timestamp_sample=_stamp(odometry.time_usec * 1e-6),
            **{name: float(getattr(odometry, name)) for name in ("x", "y", "z", "vx", "vy", "vz")},
            az=sinking,
            heading=yaw_of(*odometry.q),
            eph=math.sqrt(north + east),
            epv=math.sqrt(down),
            # In the air, an estimate that has lost its source still counts as valid, at first.
            xy_valid=not (lost and self.landed),
            v_xy_valid=not (lost and self.landed),
            z_valid=True,
            dead_reckoning=lost,
            xy_reset_counter=odometry.reset_counter,
            xy_global=True,
            z_global=True,
            ref_lat=origin.latitude * 1e-7,
            ref_lon=origin.longitude * 1e-7,
            ref_alt=origin.altitude * 1e-3,
        )


def _stamp(uptime: float) -> int:
    return round((BOOTED + uptime) * 1e6)
