"""MAVROS's router, between a MAVLink stand-in and two topics. Call ``load_vehicle_messages`` first."""

import math
import time

from mavros_msgs.msg import Mavlink
from pymavlink.dialects.v20 import ardupilotmega as mav
from rclpy.context import Context

from dcs_ros.hil.bridge import Bridge
from dcs_ros.hil.control import TICK
from dcs_ros.hil.mavlink import COMPONENT, MavlinkVehicle
from dcs_ros.hil.telemetry import swap_frame
from dcs_ros.links.mavros.link import PACKETS
from dcs_ros.links.mavros.packets import to_fields, to_packet
from dcs_ros.ros.polled import PolledSubscription

TIMESYNC_TICKS = round(0.1 / TICK)
_POSITION_AND_YAW = 0b1001_1111_1000  # a setpoint's type mask


class MavrosDriver(Bridge):
    """Passes packets both ways. MAVROS's plugins speak on the same topic, and the pilot hears the answers."""

    def __init__(self, vehicle: MavlinkVehicle, context: Context, namespace: str) -> None:
        super().__init__(vehicle, context, namespace)
        self._vehicle = vehicle
        self._source = self._node.advertise(Mavlink, vehicle.spec.feedback_on(self._name), PACKETS)
        self._sink = PolledSubscription(self._node, Mavlink, vehicle.spec.setpoints_on(self._name), PACKETS)
        self._to_sink = self._node.advertise(Mavlink, vehicle.spec.setpoints_on(self._name), PACKETS)
        self._plugins = mav.MAVLink(self, vehicle.spec.system_id, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._next_timesync = 0

    def write(self, packet: bytes) -> None:
        """Publish a packet of the plugins. Their encoder takes this object for its file."""
        self._to_sink.publish(Mavlink(**to_fields(packet)))

    def _pass_on(self) -> None:
        for message in self._sink.messages():
            self._vehicle.receive(to_packet(message))
        for packet in self._vehicle.transmit():
            self._source.publish(Mavlink(**to_fields(packet)))

    def _run_other_nodes(self) -> None:
        vehicle = self._vehicle
        if vehicle.ticks >= self._next_timesync:
            self._next_timesync = vehicle.ticks + TIMESYNC_TICKS
            self._plugins.timesync_send(0, time.time_ns())
        if held := self._joystick.due():
            position, yaw = held
            target = vehicle.spec.system_id, COMPONENT, mav.MAV_FRAME_LOCAL_NED, _POSITION_AND_YAW
            self._plugins.set_position_target_local_ned_send(
                0, *target, *swap_frame(position), *[0] * 6, math.pi / 2 - yaw, 0
            )
