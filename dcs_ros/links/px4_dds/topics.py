"""PX4's topics under ``fmu``. Call ``load_vehicle_messages`` before importing this."""

from collections import deque
from typing import Any

from px4_msgs import msg
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dcs_ros.links.takeover import TakeoverDetector
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription

INPUTS = {
    "message_format_request": msg.MessageFormatRequest,
    "offboard_control_mode": msg.OffboardControlMode,
    "trajectory_setpoint": msg.TrajectorySetpoint,
    "vehicle_command": msg.VehicleCommand,
}
OUTPUTS = {
    "battery_status": msg.BatteryStatus,
    "estimator_status_flags": msg.EstimatorStatusFlags,
    "message_format_response": msg.MessageFormatResponse,
    "vehicle_command_ack": msg.VehicleCommandAck,
    "vehicle_control_mode": msg.VehicleControlMode,
    "vehicle_local_position": msg.VehicleLocalPosition,
    "vehicle_status": msg.VehicleStatus,
}
TYPES = INPUTS | OUTPUTS
# PX4 sends best-effort, and keeps each topic's last message. A volatile reader gets no stale acknowledgement.
QUEUED = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_REMEMBERED = 20  # of our own setpoints


def full_name(prefix: str, topic: str) -> str:
    """Return a topic's name in ROS. From PX4 1.16 on, it ends in its message's version, unless that is 0."""
    version = getattr(TYPES[topic], "MESSAGE_VERSION", 0)
    return f"{prefix}/{'in' if topic in INPUTS else 'out'}/{topic}" + (f"_v{version}" if version else "")


class Px4Topics:
    """Publishes to one PX4 and reads it, by the names that its topics have on board."""

    def __init__(self, node: BaseNode, prefix: str) -> None:
        self._publishers = {
            topic: node.advertise(kind, full_name(prefix, topic), QUEUED) for topic, kind in INPUTS.items()
        }
        self._subscriptions = {
            topic: PolledSubscription(
                node, kind, full_name(prefix, topic), _LATEST if kind is msg.VehicleLocalPosition else QUEUED
            )
            for topic, kind in OUTPUTS.items()
        }
        self._ours: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._takeover = TakeoverDetector(node)
        self._takeover.listen(
            msg.TrajectorySetpoint,
            full_name(prefix, "trajectory_setpoint"),
            lambda setpoint: _content(setpoint) not in self._ours,
        )

    def publish(self, topic: str, **fields: Any) -> None:
        """Send a message with a timestamp of 0, which PX4 replaces with its own time."""
        message = INPUTS[topic](**fields)
        if topic == "trajectory_setpoint":
            self._ours.append(_content(message))
        self._publishers[topic].publish(message)

    def take(self, topic: str) -> list[Any]:
        return self._subscriptions[topic].messages()

    def rival(self, now: float) -> str:
        """Return a sentence if another node is sending setpoints now, or else an empty string."""
        return self._takeover.poll(now)


def _content(setpoint: Any) -> bytes:
    return bytes(setpoint.position.tobytes() + setpoint.velocity.tobytes())
