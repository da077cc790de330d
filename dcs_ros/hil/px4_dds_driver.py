"""The uXRCE-DDS agent, between the PX4 stand-in and its topics. Call ``load_vehicle_messages`` first."""

import math
from typing import Any

import numpy as np
from rclpy.context import Context
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dcs_ros.hil.bridge import Bridge
from dcs_ros.hil.px4_dds import DdsPx4
from dcs_ros.hil.telemetry import swap_frame
from dcs_ros.links.px4_dds.formats import PROTOCOL_VERSION, format_hash, split_name
from dcs_ros.links.px4_dds.topics import INPUTS, OUTPUTS, QUEUED, TYPES, full_name
from dcs_ros.ros.polled import PolledSubscription

_OUT = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def deliver(vehicle: DdsPx4, topic: str, message: Any) -> None:
    """Give the stand-in a message. Its formats are those of whichever ``px4_msgs`` has been loaded."""
    if topic != "message_format_request":
        vehicle.take(topic, message)
        return
    kind = TYPES.get(split_name(message)[1]) if message.protocol_version == PROTOCOL_VERSION else None
    vehicle.publish(
        "message_format_response",
        protocol_version=PROTOCOL_VERSION,
        topic_name=message.topic_name,
        success=kind is not None,
        message_hash=format_hash(kind) if kind else 0,
    )


class Px4DdsDriver(Bridge):
    """Passes messages both ways. As on a real PX4, a topic has no publisher until its first message."""

    def __init__(self, vehicle: DdsPx4, context: Context, namespace: str) -> None:
        super().__init__(vehicle, context, namespace)
        self._vehicle = vehicle
        self._prefix = vehicle.spec.prefix(self._name)
        self._inputs = {
            topic: PolledSubscription(self._node, kind, full_name(self._prefix, topic), QUEUED)
            for topic, kind in INPUTS.items()
        }
        self._publishers: dict[str, Any] = {}

    def _pass_on(self) -> None:
        for topic, subscription in self._inputs.items():
            for message in subscription.messages():
                deliver(self._vehicle, topic, message)
        for topic, fields in self._vehicle.publications():
            self._publish(topic, **fields)

    def _run_other_nodes(self) -> None:
        if held := self._joystick.due():
            position, yaw = held
            free = np.full(3, math.nan, np.float32)
            self._publish("offboard_control_mode", position=True)
            self._publish(
                "trajectory_setpoint",
                position=swap_frame(position).astype(np.float32),
                velocity=free,
                acceleration=free,
                yaw=math.pi / 2 - yaw,
            )

    def _publish(self, topic: str, **fields: Any) -> None:
        if topic not in self._publishers:
            qos = _OUT if topic in OUTPUTS else QUEUED
            self._publishers[topic] = self._node.advertise(TYPES[topic], full_name(self._prefix, topic), qos)
        self._publishers[topic].publish(TYPES[topic](**fields))
