"""The link to a Crazyflie through Crazyswarm2. Call ``load_crazyflie_interfaces`` before importing this.

The firmware's high-level commander takes off and lands. A streamed setpoint overrides it, and it gets control
back only after ``notify_setpoints_stop``.
"""

from builtin_interfaces.msg import Duration
from crazyflie_interfaces.msg import FullState
from crazyflie_interfaces.srv import Arm, Land, NotifySetpointsStop, Takeoff
from std_srvs.srv import Empty

from dcs_ros.arrays import Vector
from dcs_ros.nodes.lean import LeanNode
from dcs_ros.nodes.ros_link import DriverLink, fill, fill_yaw
from dcs_ros.nodes.team_wire import to_stamp
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.link import Setpoint

# A Crazyflie levels out 0.5 s after its last setpoint, so a handover that takes this long [s] is given up.
HANDOVER_PATIENCE = 0.35
REACH = 32.7  # m; beyond, the radio's integers wrap round
CUT_HEIGHT = 0.02  # m above the floor, where its landing ends and its motors stop


def _duration(seconds: float) -> Duration:
    return Duration(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


class CrazyswarmLink(DriverLink):
    twist_in_body = False  # Its odometry has the onboard estimator's velocity, in the world frame.

    def __init__(self, node: LeanNode, name: str, spec: VehicleSpec) -> None:
        super().__init__(node, name, spec, FullState)
        self._arm, self._emergency = self._client(Arm, "arm"), self._client(Empty, "emergency")
        self._take_off, self._land = self._client(Takeoff, "takeoff"), self._client(Land, "land")
        self._notify = self._client(NotifySetpointsStop, "notify_setpoints_stop")
        self._handing_over = False

    def missing(self, now: float) -> str:
        needed = self._take_off, self._notify, self._land, self._emergency
        absent = [client.srv_name for client in needed if not client.service_is_ready()]
        return f"Crazyswarm2 does not serve {absent[0]}" if absent else super().missing(now)

    def send(self, setpoint: Setpoint, now: float) -> None:
        if not self._streaming:
            return
        own, message = self._frame.to_vehicle(setpoint), FullState()
        message.header.stamp, message.header.frame_id = to_stamp(now), self._frame_id
        fill(message.pose.position, own.position.clip(-REACH, REACH))
        fill_yaw(message.pose.orientation, own.yaw)
        fill(message.twist.linear, own.velocity)
        fill(message.acc, own.acceleration)
        self._setpoints.publish(message)

    def arm(self, now: float) -> None:
        self.refusal, self._handing_over = "", False
        self._set_armed(self._arm, Arm.Request(arm=True), True)

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        request = Takeoff.Request(height=self._height(top), duration=_duration(seconds))
        self._ask(self._take_off, request, lambda: None)
        self._streaming = True
        return True

    def land(self, ground: Vector, seconds: float) -> None:
        request = Land.Request(height=self._height(ground) + CUT_HEIGHT, duration=_duration(seconds))
        self.refusal, self._streaming, self._handing_over = "", False, True
        self._ask(
            self._notify,
            NotifySetpointsStop.Request(remain_valid_millisecs=100),
            lambda: self._ask(self._land, request, lambda: None, HANDOVER_PATIENCE),
            HANDOVER_PATIENCE,
        )

    def disarm(self) -> None:
        self._streaming = self._handing_over = False
        self._set_armed(self._arm, Arm.Request(arm=False), False)

    def stop(self) -> None:
        self.release()
        self._handing_over = False
        self._ask(self._emergency, Empty.Request(), lambda: setattr(self, "armed", False))

    def _on_refusal(self, refusal: str) -> None:
        super()._on_refusal(refusal)
        self._streaming = self._streaming or self._handing_over

    def _height(self, position: Vector) -> float:
        return float(self._frame.to_vehicle(Setpoint(position)).position[2])
