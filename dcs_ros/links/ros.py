"""The links to vehicles whose drivers are ROS nodes: what they share, and the plain one."""

import math
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Transform, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from dcs_ros.arrays import Vector
from dcs_ros.links.frames import Frame, yaw_of
from dcs_ros.links.takeover import TakeoverDetector
from dcs_ros.links.tf_poses import TfPoses
from dcs_ros.ros import convert
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.vehicle_topics import to_seconds, to_stamp
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.link import Link, Sample, Setpoint

SERVICE_TIMEOUT = 3.0  # s for a service to answer
FEEDBACK = QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT)
_SETPOINTS = QoSProfile(depth=1)
LATEST_SETPOINT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def fill(vector: Any, values: Vector) -> None:
    vector.x, vector.y, vector.z = values.tolist()


def fill_yaw(quaternion: Any, yaw: float) -> None:
    quaternion.w, quaternion.z = math.cos(yaw / 2), math.sin(yaw / 2)


def to_vector(vector: Any) -> Vector:
    return np.array([vector.x, vector.y, vector.z])


class DriverLink(Link):
    """The base of the ROS links.

    It reads poses or odometry, publishes setpoints, and calls one service at a time.
    """

    def __init__(self, node: BaseNode, name: str, spec: VehicleSpec, setpoint_type: Any) -> None:
        self._node = node
        self._name = name
        self._spec = spec
        self._frame = Frame.of(spec)
        kind = PoseStamped if spec.poses_only else Odometry
        self._feedback = (
            TfPoses(node, spec.frame_of(name))
            if spec.from_tf
            else PolledSubscription(node, kind, spec.feedback_on(name), FEEDBACK)
        )
        self._setpoints = node.create_publisher(setpoint_type, spec.setpoints_on(name), _SETPOINTS)
        self._takeover = TakeoverDetector(node)
        self._takeover.listen(setpoint_type, spec.setpoints_on(name))
        self._frame_id = node.world_frame
        self._heard = False
        self._now = 0.0
        self._streaming = False
        self._call: tuple[Any, Any, float] | None = None  # the client, its future, and when to give up

    def poll(self, now: float) -> list[Sample]:
        self._now = now
        self.taken_over = self._takeover.poll(now)
        if self._call and now > self._call[2]:
            self._on_refusal(f"{self._call[0].srv_name} did not answer")
        return [self._sample(message, came) for message, came in self._feedback.take(now)]

    def missing(self, now: float) -> str:
        if not self._heard and isinstance(self._feedback, TfPoses):
            return self._feedback.failure
        if not self._heard:
            kind = "PoseStamped" if self._spec.poses_only else "Odometry"
            return f"no {kind} has come on {self._spec.feedback_on(self._name)}"
        if self._setpoints.get_subscription_count() < 2:  # One is our own take-over detector.
            return f"no driver listens on {self._setpoints.topic_name}"
        return ""

    def objection(self) -> str:
        if self._node.count_publishers(f"/{self._name}/odom") > 1:
            return (
                f"another node publishes /{self._name}/odom, where the pilot feeds the planner: turn that off"
            )
        return self.taken_over

    def release(self) -> None:
        self._streaming = False
        self._cancel_call()

    def _publish(self, message: Any, now: float) -> None:
        stamp = to_stamp(self._node.flight_clock.to_system(now))
        message.header.stamp = stamp
        message.header.frame_id = self._frame_id
        self._takeover.disregard(message)
        self._setpoints.publish(message)

    def _client(self, kind: Any, service: str) -> Any:
        return self._node.create_client(kind, f"{self._spec.prefix(self._name)}/{service}")

    def _ask(
        self, client: Any, request: Any, then: Callable[[], None], timeout: float = SERVICE_TIMEOUT
    ) -> None:
        """Call a service in place of any call under way, and run ``then`` if it succeeds within ``timeout``
        [s].
        """

        def on_answer(future: Any) -> None:
            if self._call and self._call[1] is future:
                self._call = None
                answer = future.result()
                if getattr(answer, "success", True):
                    then()
                else:
                    self._on_refusal(f"{client.srv_name} refused: {answer.message}")

        self._cancel_call()
        self._call = client, client.call_async(request), self._now + timeout
        self._call[1].add_done_callback(on_answer)

    def _cancel_call(self) -> None:
        call = self._call
        self._call = None
        if call:
            call[0].remove_pending_request(call[1])

    def _on_refusal(self, refusal: str) -> None:
        self._cancel_call()
        self.refusal = refusal

    def _ask_if_served(self, client: Any, request: Any, then: Callable[[], None]) -> None:
        """Like ``_ask``, but a driver that lacks the service is taken to have no need of it."""
        if client.service_is_ready():
            self._ask(client, request, then)
        else:
            then()

    def _velocity(self, odometry: Any) -> Vector | None:
        """Return the velocity in the vehicle's own frame, from a twist in the body frame."""
        return convert.from_odometry(odometry, 3, False)[3:]

    def _sample(self, message: Any, came: float) -> Sample:
        self._heard = True
        self._frame_id = message.header.frame_id
        velocity = None
        std = 0.0
        pose = message.pose if self._spec.poses_only else message.pose.pose
        if not self._spec.poses_only:
            velocity = self._velocity(message)
            std = math.sqrt(max(message.pose.covariance[[0, 7, 14]].max(), 0))
        turn = pose.orientation
        stamp = to_seconds(message.header.stamp)
        time = self._node.flight_clock.from_system(stamp) if stamp else came
        yaw = yaw_of(turn.w, turn.x, turn.y, turn.z)
        return self._frame.to_world(Sample(time, to_vector(pose.position), velocity, yaw, std))


class RosLink(DriverLink):
    """The link to any driver that follows a position, velocity and acceleration, from ground to ground."""

    def __init__(self, node: BaseNode, name: str, spec: VehicleSpec) -> None:
        super().__init__(node, name, spec, MultiDOFJointTrajectory)
        self._arm = self._client(SetBool, "arm")
        self._emergency = self._client(Trigger, "emergency")
        self._battery = PolledSubscription(node, BatteryState, f"{spec.prefix(name)}/battery", FEEDBACK)

    def poll(self, now: float) -> list[Sample]:
        for battery in self._battery.messages():
            self.charge = battery.percentage if math.isfinite(battery.percentage) else None
        return super().poll(now)

    def missing(self, now: float) -> str:
        return (lacking := super().missing(now)) and (self._mistaken_mavros() or lacking)

    def objection(self) -> str:
        return self._mistaken_mavros() or super().objection()

    def _mistaken_mavros(self) -> str:
        """Object if the setpoints go to MAVROS, unless a node of the user's has a service to arm it."""
        if self._arm.service_is_ready():
            return ""
        for namespace in PurePosixPath(self._setpoints.topic_name).parents:
            states = self._node.get_publishers_info_by_topic(str(namespace / "state"))
            if any(state.topic_type.startswith("mavros_msgs/") for state in states):
                return (
                    f"{namespace} is MAVROS, which a plain link can neither arm nor put in its mode: "
                    "set vehicle.link to mavros"
                )
        return ""

    def send(self, setpoint: Setpoint, now: float) -> None:
        if not self._streaming:
            return
        own = self._frame.to_vehicle(setpoint)
        pose = Transform()
        velocity = Twist()
        acceleration = Twist()
        fill(pose.translation, own.position)
        fill_yaw(pose.rotation, own.yaw)
        fill(velocity.linear, own.velocity)
        fill(acceleration.linear, own.acceleration)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[pose], velocities=[velocity], accelerations=[acceleration]
        )
        self._publish(MultiDOFJointTrajectory(joint_names=[self._name], points=[point]), now)

    def arm(self, now: float) -> None:
        self.refusal = ""
        self._streaming = True
        self._ask_if_served(self._arm, SetBool.Request(data=True), lambda: setattr(self, "armed", True))

    def take_off(self, ground: Vector, top: Vector, seconds: float) -> bool:
        return False

    def land(self, ground: Vector, seconds: float) -> None:
        pass

    def disarm(self) -> None:
        self._ask_if_served(self._arm, SetBool.Request(data=False), lambda: setattr(self, "armed", False))

    def stop(self) -> None:
        self.release()
        if self._emergency.service_is_ready():
            self._ask(self._emergency, Trigger.Request(), lambda: setattr(self, "armed", False))
        else:
            self.disarm()
