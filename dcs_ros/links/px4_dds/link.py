"""The link to PX4 in OFFBOARD mode, by its own topics. Call ``load_vehicle_messages`` before importing this.

Only fields that PX4 1.15 to 1.18 share are relied on. Their constants were renamed, and so are given here.
"""

import math
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.links.mavlink.autopilot_link import UNPLACED, AutopilotLink
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.links.mavlink.commands import Command, CommandChannel
from dcs_ros.links.mavlink.estimator import EstimatorHealth
from dcs_ros.links.mavlink.streams import SILENCE
from dcs_ros.links.px4_dds.formats import FormatCheck
from dcs_ros.links.px4_dds.topics import Px4Topics, full_name
from dcs_ros.models.quadrotor import GRAVITY
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.vehicles.link import Sample, Setpoint

# No topic shows the kill switch until PX4 disarms, 5 s later. So a fall is taken for it.
FREE_FALL = GRAVITY - 2.0  # m/s², as for PX4's own detector. At its least thrust it sinks more gently.
FREE_FALL_TIME = 0.15  # s
COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER2  # The first is MAVROS's, and most other programs'.
_ARMED = 2  # an arming_state
_TERMINATION = 13  # a nav_state
_PX4 = AUTOPILOTS["px4"]
_NAV_STATES = {
    "MANUAL": 0,
    "ALTITUDE": 1,
    "POSITION": 2,
    "HOLD": 4,
    "RETURN": 5,
    "OFFBOARD": 14,
    "STABILIZED": 15,
    "LAND": 18,
}
_DESCEND = 12  # the nav_state of a landing with no position
_MODES = {_NAV_STATES[name]: mode for mode, name in _PX4.modes.items() if name in _NAV_STATES}
_MODES[_DESCEND] = _PX4.land
_REJECTIONS = ("reject_hor_vel", "reject_ver_vel", "reject_hor_pos", "reject_ver_pos")  # gone in 1.18
_NEEDED = ("vehicle_status", "vehicle_local_position")


class _Commands(CommandChannel):
    """Carries commands as ``VehicleCommand``, to the system and component that the status names."""

    def __init__(self, topics: Px4Topics) -> None:
        super().__init__()
        self._topics = topics
        self.target: tuple[int, int] | None = None  # Until it is known, the formats may differ too.

    def receive(self) -> None:
        for answer in self._topics.take("vehicle_command_ack"):
            if answer.target_component == COMPONENT:
                self.acknowledge(answer.command, answer.result)

    def _send(self, command: Command) -> None:
        if self.target is None:
            return
        system, component = self.target
        self._topics.publish(
            "vehicle_command",
            command=command.number,
            **{f"param{place}": float(value) for place, value in enumerate(command.arguments, 1)},
            target_system=system,
            target_component=component,
            source_system=system,
            source_component=COMPONENT,
            confirmation=command.tries,
            from_external=True,
        )


class Px4DdsLink(AutopilotLink):
    """Reads PX4's topics and streams setpoints to it, once its messages are known to be those of px4_msgs."""

    def __init__(self, topics: Px4Topics, name: str, spec: VehicleSpec, site: SiteSpec | None = None) -> None:
        self._commands = _Commands(topics)
        super().__init__(spec, site, _PX4, self._commands)
        self._topics = topics
        self._prefix = spec.prefix(name)
        self._clock = BootClock()
        self._formats = FormatCheck(topics, self._clock)
        self._estimator = EstimatorHealth()
        self._heard: dict[str, float] = {}
        self._offboard = False
        self._falling_since = math.inf

    def poll(self, now: float) -> list[Sample]:
        self._now = now
        self._formats.poll(now)
        if not self._formats.passed:
            return []
        self._commands.receive()
        for status in self._take("vehicle_status"):
            self._on_status(status)
        for control in self._take("vehicle_control_mode"):
            self._on_control_mode(control)
        for flags in self._take("estimator_status_flags"):
            self.landed = not flags.cs_in_air  # the land detector's word, which 1.15 does not publish itself
            self._estimator.rejecting = any(getattr(flags, name, False) for name in _REJECTIONS)
        for battery in self._take("battery_status"):
            self.charge = battery.remaining if battery.connected and battery.remaining >= 0 else None
            self.battery_warning = bool(battery.connected and battery.warning)
        samples = [self._sample(estimate) for estimate in self._take("vehicle_local_position")]
        self._on_rival(self._topics.rival(now))
        self._next_step()
        self._commands.transmit(now)
        return [sample for sample in samples if sample]

    def missing(self, now: float) -> str:
        if not self._formats.passed and self._formats.mismatch:
            return (
                f"its firmware's {self._formats.mismatch} is not that of px4_msgs: "
                "source a workspace with the px4_msgs of its release"
            )
        if not self._formats.passed:
            return (
                f"no PX4 of 1.15 or later answers under {self._prefix}: "
                "start its uXRCE-DDS agent, or correct vehicle.namespace or ROS_DOMAIN_ID"
            )
        if lacking := [topic for topic in _NEEDED if now - self._heard.get(topic, -math.inf) > SILENCE]:
            return f"nothing comes on {full_name(self._prefix, lacking[0])}"
        return "" if self._placed else UNPLACED

    def caveat(self) -> str:
        if "battery_status" in self._heard:
            return ""
        return f"nothing comes on {full_name(self._prefix, 'battery_status')}, so its battery is not watched"

    def _send_target(self, target: Setpoint, *, with_position: bool) -> None:
        """Say that we are ready for OFFBOARD, and in that mode alone send the setpoint.

        The topic is the position controller's own input. In any other mode, ours would fight the pilot's.
        """
        self._topics.publish("offboard_control_mode", position=True, velocity=True, acceleration=True)
        if self._offboard:
            self._topics.publish(
                "trajectory_setpoint",
                position=(target.position if with_position else np.full(3, math.nan)).astype(np.float32),
                velocity=target.velocity.astype(np.float32),
                acceleration=target.acceleration.astype(np.float32),
                yaw=target.yaw,
                yawspeed=math.nan,
            )

    def _take(self, topic: str) -> list[Any]:
        if messages := self._topics.take(topic):
            self._heard[topic] = self._now
        return messages

    def _on_status(self, status: Any) -> None:
        armed = status.arming_state == _ARMED
        mode = _MODES.get(status.nav_state, status.nav_state)
        self._commands.target = status.system_id, status.component_id
        self._killed = status.nav_state == _TERMINATION or (self._killed and armed)
        self.armed = armed and not self._killed
        self._offboard = mode == _PX4.guided
        ready = armed or status.pre_flight_checks_pass
        self._remark = "" if ready else "its own checks fail, and a ground station can show why"
        self._on_mode(mode)

    def _on_control_mode(self, control: Any) -> None:
        """Notice that it has left OFFBOARD. Later releases may hold the status back for 0.2 s."""
        if control.flag_armed and not control.flag_control_offboard_enabled:
            self._offboard = False
            if self._in_command and not self._landing:
                self.release()
                self.taken_over = "a safety pilot or a failsafe has switched it out of OFFBOARD"

    def _sample(self, estimate: Any) -> Sample | None:
        """Take in a ``VehicleLocalPosition``, and return its sample unless the origin is still unknown."""
        time = self._clock.date(estimate.timestamp_sample * 1e-6, self._now)
        self._watch_for_fall(time, estimate.az)
        if estimate.xy_global and estimate.z_global:
            self._place(estimate.ref_lat, estimate.ref_lon, estimate.ref_alt)
        # It counts as valid for seconds after its source is lost. On the ground, optical flow has none yet.
        coasting = estimate.dead_reckoning and self.landed is False
        health = self._estimator
        health.aided = estimate.xy_valid and estimate.v_xy_valid and estimate.z_valid and not coasting
        level = estimate.eph / math.sqrt(2)  # It is the root of the two axes' summed variances.
        health.std = np.array([level, level, estimate.epv])
        health.count_resets(estimate.xy_reset_counter << 8 | estimate.z_reset_counter)
        if not self._placed:
            return None
        position = np.array([estimate.x, estimate.y, estimate.z])
        velocity = np.array([estimate.vx, estimate.vy, estimate.vz])
        sample = self._frame.to_world(Sample(time, position, velocity, estimate.heading))
        return health.annotate(sample, armed=self.armed)

    def _watch_for_fall(self, time: float, sinking: float) -> None:
        """Take in the downward acceleration [m/s²] at a time."""
        falling = self.armed and sinking > FREE_FALL
        self._falling_since = min(self._falling_since, time) if falling else math.inf
        if time - self._falling_since >= FREE_FALL_TIME:
            self._killed = True
            self.armed = False
