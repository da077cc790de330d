"""The MAVLink link, carried by the topics of MAVROS's router. Call ``load_vehicle_messages`` first.

MAVROS's plugins cannot do this job. They pass on neither the estimator's resets nor its test ratios, and
their commands go one at a time, so a lost acknowledgement would hold up an emergency stop for 5 s. The pilot
therefore takes a place beside them, on the two topics through which they reach the autopilot themselves.
"""

from typing import Any

from mavros_msgs.msg import Mavlink
from pymavlink.dialects.v20 import ardupilotmega as mav
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.links.mavlink.link import MavlinkLink
from dcs_ros.links.mavros.packets import FRAMING_OK, to_fields, to_packet
from dcs_ros.links.takeover import TakeoverDetector
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.vehicles.link import Sample

PACKETS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
_SETPOINTS = {
    mav.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET,
    mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT,
    mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED,
}


class _Router:
    """The topics ``mavlink_source`` and ``mavlink_sink``, as a transport."""

    def __init__(self, node: BaseNode, source: str, sink: str) -> None:
        self.source = PolledSubscription(node, Mavlink, source, PACKETS)
        self._sink = node.advertise(Mavlink, sink, PACKETS)

    def read(self, size: int) -> bytes:
        return b"".join(
            to_packet(each) for each in self.source.messages() if each.framing_status == FRAMING_OK
        )

    def write(self, data: bytes) -> None:
        self._sink.publish(Mavlink(**to_fields(data)))

    def close(self) -> None:
        """Leave the topics to their node."""


class MavrosLink(MavlinkLink):
    """Flies PX4 or ArduCopter through MAVROS, and gives way to a node that sends setpoints by its plugins."""

    COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER2  # The first is MAVROS's, and its answers are not ours.

    def __init__(self, node: BaseNode, name: str, spec: VehicleSpec, site: SiteSpec | None = None) -> None:
        self._router = _Router(node, spec.feedback_on(name), spec.setpoints_on(name))
        super().__init__(spec, site, transport=self._router)
        self._source = spec.feedback_on(name)
        self._takeover = TakeoverDetector(node)
        self._takeover.listen(Mavlink, spec.setpoints_on(name), self._is_anothers_setpoint)

    def poll(self, now: float) -> list[Sample]:
        self._on_rival(self._takeover.poll(now))
        return super().poll(now)

    def missing(self, now: float) -> str:
        if not self._router.source.has_publisher:
            return (
                f"no MAVROS publishes {self._source}: start it, or correct ROS_DOMAIN_ID or vehicle.system. "
                "The namespace of that topic is /uasN, for system N"
            )
        return super().missing(now)

    def _is_anothers_setpoint(self, message: Any) -> bool:
        return message.msgid in _SETPOINTS and message.compid != self.COMPONENT
