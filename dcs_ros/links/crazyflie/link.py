"""The link to a Crazyflie through Crazyswarm2. Call ``load_crazyflie_interfaces`` before importing this.

The firmware's high-level commander takes off and lands. A streamed setpoint overrides it, and it gets control
back only after ``notify_setpoints_stop``. With ``go_to`` for setpoints, it keeps control throughout.
"""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from crazyflie_interfaces.msg import FullState, LogDataGeneric
from crazyflie_interfaces.srv import Arm, GoTo, Land, NotifySetpointsStop, Takeoff
from geometry_msgs.msg import Twist
from std_srvs.srv import Empty

from dcs_ros.arrays import Vector
from dcs_ros.links.crazyflie.go_to import DURATION, GoToFollower
from dcs_ros.links.crazyflie.logged_target import TOPIC, VARIABLES, LoggedTargetCheck
from dcs_ros.links.crazyflie.status import StatusReader
from dcs_ros.links.crazyflie.supervisor import Supervisor
from dcs_ros.links.ros import FEEDBACK, DriverLink, fill, fill_yaw, to_vector
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.link import Sample, Setpoint

# A Crazyflie levels out 0.5 s after its last setpoint, so a handover that takes this long [s] is given up.
HANDOVER_TIMEOUT = 0.35
REACH = 32.7  # m; beyond, the radio's integers wrap round
CUT_HEIGHT = 0.02  # m above the floor, where its landing ends and its motors stop
LANDING_SPEED = 0.5  # m/s, at most and on average


def _duration(seconds: float) -> Duration:
    return Duration(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def go_to_request(goal: Vector, yaw: float, seconds: float, *, relative: bool = False) -> Any:
    """Build a ``GoTo`` request.

    The yaw is in radians, whatever the service's comment says, since it reaches the firmware unconverted.
    """
    request = GoTo.Request(relative=relative, yaw=yaw, duration=_duration(seconds))
    fill(request.goal, goal)
    return request


class CrazyswarmLink(DriverLink):
    """Streams ``cmd_full_state`` to a Crazyflie, and takes off and lands by Crazyswarm2's services."""

    def __init__(self, node: BaseNode, name: str, spec: VehicleSpec) -> None:
        super().__init__(node, name, spec, FullState)
        self._arm = self._client(Arm, "arm")
        self._emergency = self._client(Empty, "emergency")
        self._take_off = self._client(Takeoff, "takeoff")
        self._land = self._client(Land, "land")
        self._notify = self._client(NotifySetpointsStop, "notify_setpoints_stop")
        self._needed = [self._take_off, self._notify, self._land, self._emergency]
        self._takeover.listen(Twist, f"{spec.prefix(name)}/cmd_vel_legacy")
        self._handing_over = False
        self._target_check = LoggedTargetCheck()
        self._target_topic = f"{spec.prefix(name)}/{TOPIC}"
        self._bad_target = ""
        self._targets = PolledSubscription(node, LogDataGeneric, self._target_topic, FEEDBACK)
        self._supervisor = Supervisor()
        self._status = StatusReader(node, f"{spec.prefix(name)}/status")

    def poll(self, now: float) -> list[Sample]:
        samples = super().poll(now)
        supervisor = self._supervisor
        for status, came in self._status.take(now):
            supervisor.hear(status.supervisor_info, status.battery_voltage, status.pm_state, came)
        self.armed = supervisor.armed(now)
        self.landed = supervisor.missed_take_off or None
        self.refusal = self.refusal or supervisor.refusal()
        self.battery_warning = supervisor.battery_warning
        if not self._streaming:
            self._target_check = LoggedTargetCheck()
        for message, came in self._targets.take(now):
            self._hear_target(np.array(message.values, dtype=float), came)
        self.deaf = self._target_check.deaf(now)
        if self._target_check.overridden:
            self.taken_over = "it has no position target: a transmitter has it, or its motors are off"
        return samples

    def missing(self, now: float) -> str:
        absent = [client.srv_name for client in self._needed if not client.service_is_ready()]
        if absent:
            return f"Crazyswarm2 does not serve {absent[0]}"
        if not self._supervisor.heard and self._status.published:
            return f"no Status has come on {self._status.topic}"
        return super().missing(now)

    def objection(self) -> str:
        return super().objection() or self._supervisor.objection() or self._bad_target

    def caveat(self) -> str:
        caveats = []
        if not self._supervisor.heard:
            caveats.append(
                f"Crazyswarm2 does not publish {self._status.topic}, so a locked Crazyflie or a flat battery "
                "would not show. Turn its default topic status on"
            )
        if not self._targets.has_publisher:
            caveats.append(
                f"nothing publishes {self._target_topic}, so lost commands or a take-over would show too "
                f"late for a close neighbour. Have Crazyswarm2 log {', '.join(VARIABLES)} there, at 20 Hz"
            )
        return "; ".join(caveats)

    def send(self, setpoint: Setpoint, now: float) -> None:
        if not self._streaming:
            return
        own = self._frame.to_vehicle(setpoint)
        message = FullState()
        fill(message.pose.position, own.position.clip(-REACH, REACH))
        fill_yaw(message.pose.orientation, own.yaw)
        fill(message.twist.linear, own.velocity)
        fill(message.acc, own.acceleration)
        self._publish(message, now)
        self._target_check.expect(own, now)

    def arm(self, now: float) -> None:
        self.refusal = ""
        self._handing_over = False
        self._supervisor.reset()
        self._ask_if_served(
            self._arm, Arm.Request(arm=True), lambda: self._supervisor.asked_to_arm(self._now)
        )

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        request = Takeoff.Request(height=self._height(top), duration=_duration(seconds))
        self._ask(self._take_off, request, lambda: self._supervisor.asked_to_take_off(self._now))
        self._streaming = True
        return True

    def land(self, ground: Vector, seconds: float) -> None:
        request = Land.Request(height=self._height(ground) + CUT_HEIGHT, duration=_duration(seconds))
        self.refusal = ""
        self._streaming = False
        self._handing_over = True
        self._ask(
            self._notify,
            NotifySetpointsStop.Request(remain_valid_millisecs=100),
            lambda: self._ask(self._land, request, lambda: None, HANDOVER_TIMEOUT),
            HANDOVER_TIMEOUT,
        )

    def disarm(self) -> None:
        self._streaming = self._handing_over = False
        self._ask_if_served(self._arm, Arm.Request(arm=False), self._supervisor.asked_to_disarm)

    def stop(self) -> None:
        self.release()
        self._handing_over = False
        self._ask(self._emergency, Empty.Request(), self._supervisor.asked_to_disarm)

    def close(self) -> None:
        self._status.close()

    def _velocity(self, odometry: Any) -> Vector | None:
        """Return the C++ server's velocity, which is in the world frame and names no frame.

        The ``cflib`` server's is in the body frame. It cannot be turned into the world's, as the pitch beside
        it has the wrong sign, so the velocity is then found from the positions.
        """
        return None if odometry.child_frame_id else to_vector(odometry.twist.twist.linear)

    def _hear_target(self, values: Vector, time: float) -> None:
        if len(values) == len(VARIABLES):
            self._bad_target = ""
            self._target_check.hear(Setpoint(values[:3], acceleration=values[3:]), time)
        else:
            self._bad_target = (
                f"{self._target_topic} has {len(values)} values. It needs {', '.join(VARIABLES)}"
            )

    def _on_refusal(self, refusal: str) -> None:
        super()._on_refusal(refusal)
        self._streaming = self._streaming or self._handing_over

    def _height(self, position: Vector) -> float:
        return float(self._frame.to_vehicle(Setpoint(position)).position[2])


class GoToLink(CrazyswarmLink):
    """Sends its setpoints as calls of ``go_to``, so that a Crazyflie which is cut off stops and hovers."""

    def __init__(self, node: BaseNode, name: str, spec: VehicleSpec) -> None:
        super().__init__(node, name, spec)
        self._go_to = self._client(GoTo, "go_to")
        self._follower = GoToFollower()
        self._needed.append(self._go_to)
        self._sent: Any = None  # the last call, whose answer says nothing

    def poll(self, now: float) -> list[Sample]:
        if target := self._follower.target(now):
            self._target_check.expect(self._frame.to_vehicle(target), now)
        samples = super().poll(now)
        for sample in samples:
            self._follower.see(sample, now)
        return samples

    def send(self, setpoint: Setpoint, now: float) -> None:
        if not (self._streaming and (goal := self._follower.goal(setpoint, now))):
            return
        own = self._frame.to_vehicle(Setpoint(goal.position, yaw=setpoint.yaw))
        position, yaw = (goal.position @ self._frame.axes, 0.0) if goal.relative else (own.position, own.yaw)
        if self._sent is not None:
            self._go_to.remove_pending_request(self._sent)
        self._sent = self._go_to.call_async(go_to_request(position, yaw, DURATION, relative=goal.relative))

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        self._follower = GoToFollower()
        return super().take_off(ground, top, seconds)

    def land(self, ground: Vector, seconds: float) -> None:
        """Allow time for a descent from the last seen height, as a vehicle that was cut off may still be
        there.
        """
        super().land(ground, max(seconds, (self._follower.last_seen[2] - ground[2]) / LANDING_SPEED))
