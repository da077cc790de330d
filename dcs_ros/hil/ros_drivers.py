"""The topics and services of Crazyswarm2's server, and of a plain ROS driver."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Vector3
from nav_msgs.msg import Odometry
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Header
from std_srvs.srv import Empty, SetBool, Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from transforms3d.euler import euler2quat, quat2euler
from transforms3d.quaternions import quat2mat

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.hil.airframe import Measurement
from dcs_ros.hil.control import Target, free
from dcs_ros.hil.crazyflie import Crazyflie
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.generic import GenericVehicle
from dcs_ros.hil.joystick import Joystick
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.links.crazyflie import logged_target
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.topics import to_stamp
from dcs_ros.ros.vehicle_messages import load_vehicle_messages

RELIABLE = QoSProfile(depth=10)
BATTERY_PERIOD = 1.0  # s


class RosDriver(ABC):
    """The base of the ROS drivers. It publishes a simulated vehicle's poses and takes its setpoints."""

    def __init__(
        self,
        vehicle: Vehicle,
        context: Context,
        namespace: str,
        qos: QoSProfile,
        setpoint_type: Any,
        setpoint_qos: QoSProfile,
    ) -> None:
        self._vehicle = vehicle
        self._node: Any = BaseNode("hil", vehicle.name, context, namespace=namespace)
        name = self._node.qualified(vehicle.name)
        self._prefix = vehicle.spec.prefix(name)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        kind = PoseStamped if vehicle.spec.poses_only else Odometry
        self._feedback = self._node.advertise(kind, vehicle.spec.feedback_on(name), qos)
        self._poses_sent = 0
        topic = vehicle.spec.setpoints_on(name)
        self._setpoints = PolledSubscription(self._node, setpoint_type, topic, setpoint_qos)
        self._joystick = self._node.advertise(setpoint_type, topic, RELIABLE)
        self._stick = Joystick(vehicle)

    def exchange(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        self._publish()
        self._work_joystick()
        self._executor.spin_once(timeout_sec=max(deadline - time.monotonic(), 0))
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        self._take_setpoints()

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _publish(self) -> None:
        vehicle = self._vehicle
        due = _count_due(vehicle, "pose_frequency")
        if due > self._poses_sent and (seen := vehicle.measurement()):
            self._poses_sent = due
            x, y, z, w = seen.orientation.tolist()
            pose = Pose(position=_message(Point, seen.position), orientation=Quaternion(x=x, y=y, z=z, w=w))
            header = Header(stamp=self._stamp(), frame_id="world")
            if vehicle.spec.poses_only:
                self._feedback.publish(PoseStamped(header=header, pose=pose))
            else:
                odometry = Odometry(header=header)
                odometry.pose.pose = pose
                self._complete(odometry, seen)
                self._feedback.publish(odometry)

    def _take_setpoints(self) -> None:
        for message in self._setpoints.messages():
            self._on_setpoint(message)

    def _work_joystick(self) -> None:
        """Publish a second stream on the setpoint topic. The vehicle obeys whichever came last."""
        if held := self._stick.due():
            position, yaw = held
            turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
            self._joystick.publish(self._setpoint(position, turn))

    def _stamp(self) -> Any:
        return to_stamp(time.time_ns())

    @abstractmethod
    def _on_setpoint(self, message: Any) -> None: ...

    @abstractmethod
    def _setpoint(self, position: Vector, orientation: Quaternion) -> Any: ...

    @abstractmethod
    def _complete(self, odometry: Odometry, seen: Measurement) -> None:
        """Fill in all but the header's stamp and the pose."""


class PlainDriver(RosDriver):
    """Offers the topics and services that the plain ROS link expects."""

    _vehicle: GenericVehicle

    def __init__(self, vehicle: GenericVehicle, context: Context, namespace: str) -> None:
        super().__init__(
            vehicle, context, namespace, qos_profile_sensor_data, MultiDOFJointTrajectory, RELIABLE
        )
        self._node.create_service(
            SetBool, f"{self._prefix}/arm", lambda request, reply: _answer(reply, vehicle.arm(request.data))
        )
        self._node.create_service(
            Trigger, f"{self._prefix}/emergency", lambda _, reply: _answer(reply, vehicle.emergency())
        )
        self._battery = self._node.advertise(BatteryState, f"{self._prefix}/battery", qos_profile_sensor_data)
        self._battery_due = 0.0

    def _publish(self) -> None:
        super()._publish()
        vehicle = self._vehicle
        if vehicle.time >= self._battery_due and Fault.CUT not in vehicle.faults:
            self._battery_due = vehicle.time + BATTERY_PERIOD
            self._battery.publish(BatteryState(percentage=vehicle.charge, present=True))

    def _setpoint(self, position: Vector, orientation: Quaternion) -> Any:
        place = Transform(translation=_message(Vector3, position), rotation=orientation)
        return MultiDOFJointTrajectory(points=[MultiDOFJointTrajectoryPoint(transforms=[place])])

    def _on_setpoint(self, message: MultiDOFJointTrajectory) -> None:
        if message.points and (point := message.points[0]).transforms:
            place = point.transforms[0]
            velocity, acceleration = (
                _vector(twists[0].linear) if twists else free()
                for twists in (point.velocities, point.accelerations)
            )
            self._vehicle.follow(
                Target(_vector(place.translation), velocity, acceleration, _yaw(place.rotation))
            )

    def _stamp(self) -> Any:
        return to_stamp(time.time_ns() - round(self._vehicle.airframe.latency * 1e9))

    def _complete(self, odometry: Odometry, seen: Measurement) -> None:
        airframe = self._vehicle.airframe
        to_body = quat2mat(seen.orientation[[3, 0, 1, 2]]).T
        odometry.child_frame_id = self._vehicle.name
        odometry.twist.twist.linear = _message(Vector3, to_body @ seen.velocity)
        odometry.twist.twist.angular = _message(Vector3, seen.rate)
        odometry.pose.covariance = _six_by_six(
            airframe.position_covariance + np.eye(3) * airframe.estimator.deviation**2
        )
        odometry.twist.covariance = _six_by_six(to_body @ airframe.velocity_covariance @ to_body.T)


class CrazyswarmDriver(RosDriver):
    """Offers the topics and services of Crazyswarm2's server, for one Crazyflie."""

    _vehicle: Crazyflie

    def __init__(self, vehicle: Crazyflie, context: Context, namespace: str) -> None:
        from crazyflie_interfaces import msg, srv

        super().__init__(vehicle, context, namespace, RELIABLE, msg.FullState, qos_profile_sensor_data)
        if vehicle.parameters["status_frequency"]:
            self._status = self._node.advertise(msg.Status, f"{self._prefix}/status", RELIABLE)
        self._statuses_sent = 0
        self._targets_sent = 0
        if vehicle.parameters["target_frequency"]:
            self._target = self._node.advertise(
                msg.LogDataGeneric, f"{self._prefix}/{logged_target.TOPIC}", RELIABLE
            )
        self._serve(srv.Arm, "arm", lambda asked: vehicle.arm(asked.arm))
        self._serve(Empty, "emergency", lambda _: vehicle.emergency())
        self._serve(
            srv.NotifySetpointsStop, "notify_setpoints_stop", lambda _: vehicle.notify_setpoints_stop()
        )
        self._serve(srv.Takeoff, "takeoff", lambda asked: vehicle.takeoff(asked.height, _seconds(asked)))
        self._serve(srv.Land, "land", lambda asked: vehicle.land(asked.height, _seconds(asked)))
        self._serve(
            srv.GoTo,
            "go_to",
            lambda asked: vehicle.go_to(_vector(asked.goal), asked.yaw, _seconds(asked), asked.relative),
        )

    def _serve(self, kind: Any, name: str, send: Any) -> None:
        """Offer a service that replies whether or not the radio got through. Group calls are ignored."""

        def reply(request: Any, response: Any) -> Any:
            self._take_setpoints()  # Waiting setpoints were sent before this request.
            if name == "notify_setpoints_stop" or not getattr(request, "group_mask", 0):
                send(request)
            return response

        self._node.create_service(kind, f"{self._prefix}/{name}", reply)

    def _setpoint(self, position: Vector, orientation: Quaternion) -> Any:
        return self._joystick.msg_type(pose=Pose(position=_message(Point, position), orientation=orientation))

    def _on_setpoint(self, message: Any) -> None:
        position, velocity, acceleration = map(
            _vector, (message.pose.position, message.twist.linear, message.acc)
        )
        self._vehicle.full_state(Target(position, velocity, acceleration, _yaw(message.pose.orientation)))

    def _publish(self) -> None:
        super()._publish()
        if Fault.CUT not in self._vehicle.faults:
            self._publish_target()
            self._publish_status()

    def _publish_target(self) -> None:
        vehicle = self._vehicle
        if (due := _count_due(vehicle, "target_frequency")) > self._targets_sent:
            self._targets_sent = due
            header = Header(stamp=self._stamp(), frame_id="world")
            values = vehicle.logged_target.tolist()
            uptime = round(1000 * vehicle.time)
            self._target.publish(self._target.msg_type(header=header, timestamp=uptime, values=values))

    def _publish_status(self) -> None:
        vehicle = self._vehicle
        if (due := _count_due(vehicle, "status_frequency")) > self._statuses_sent:
            self._statuses_sent = due
            status = self._status.msg_type(header=Header(stamp=self._stamp(), frame_id=vehicle.name))
            status.supervisor_info, status.battery_voltage, status.pm_state = vehicle.status
            self._status.publish(status)

    def _complete(self, odometry: Odometry, seen: Measurement) -> None:
        """Fill in the twist as each backend does.

        The C++ one gives it in the world frame. ``cflib`` gives it in the body frame, and names that frame,
        but leaves the pitch with the firmware's reversed sign.
        """
        velocity = seen.velocity
        if self._vehicle.parameters["cflib"]:
            orientation = seen.orientation[[3, 0, 1, 2]]
            velocity = velocity @ quat2mat(orientation)
            roll, pitch, yaw = quat2euler(orientation)
            w, x, y, z = euler2quat(roll, -pitch, yaw).tolist()
            odometry.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
            odometry.child_frame_id = self._vehicle.name
        else:
            odometry.header.frame_id = self._vehicle.name
        odometry.twist.twist.linear = _message(Vector3, velocity)


def ros_driver(vehicle: Any, context: Context, namespace: str = "") -> Any:
    """Return the driver of a vehicle whose link is over ROS. It has ``exchange`` and ``close``."""
    link = vehicle.spec.link
    load_vehicle_messages([link])
    if link == "mavros":
        from dcs_ros.hil.mavros_driver import MavrosDriver

        return MavrosDriver(vehicle, context, namespace)
    if link == "px4_msgs":
        from dcs_ros.hil.px4_dds_driver import Px4DdsDriver

        return Px4DdsDriver(vehicle, context, namespace)
    return (CrazyswarmDriver if link == "crazyswarm2" else PlainDriver)(vehicle, context, namespace)


def _count_due(vehicle: Vehicle, frequency: str) -> int:
    return math.floor(vehicle.time * vehicle.parameters[frequency] + 1e-6)


def _answer(response: Any, failure: str | None) -> Any:
    response.success = failure is None
    response.message = failure or ""
    return response


def _seconds(request: Any) -> float:
    return float(request.duration.sec + request.duration.nanosec * 1e-9)


def _vector(message: Any) -> Vector:
    return np.array([message.x, message.y, message.z])


def _message(kind: Any, vector: Vector) -> Any:
    x, y, z = vector.tolist()
    return kind(x=x, y=y, z=z)


def _yaw(q: Quaternion) -> float | None:
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return yaw if math.isfinite(yaw) else None


def _six_by_six(linear: Matrix) -> Vector:
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = linear
    return covariance.ravel()
