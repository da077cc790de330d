"""The viewer node: markers for RViz and the page, paths and TF. It listens only while someone is watching."""

from contextlib import suppress
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import QoSProfile
from visualization_msgs.msg import MarkerArray

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.tube import tube_of
from dcs_ros.msg import DroneStatus, Obstacles, PlannedDistribution
from dcs_ros.ros import convert, topics
from dcs_ros.ros.markers import from_markers, to_markers
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.obstacles import from_obstacles
from dcs_ros.ros.transforms import TFMessage
from dcs_ros.scenario import Scenario
from dcs_ros.view.scene import Track, draw_scene, trail_length

if TYPE_CHECKING:
    from dcs_ros.view.page.live import LivePage

PERIOD = 0.1  # s between frames, at least
DRAWING_SHARE = 0.3  # of this node's time, at most: a large team gets fewer frames, and its drones the CPU
TRAIL_SPACING = 0.1  # m


class ViewerNode(BaseNode):
    """Draws the drones' odometry, plans and statuses as markers, and publishes the page's goals."""

    def __init__(
        self, scenario: Scenario, namespace: str, probability: float, page: "LivePage | None" = None
    ) -> None:
        super().__init__("viewer", "swarm", namespace=namespace)
        self._scenario = scenario
        self._probability = probability
        self._page = page
        self._tracks = [
            Track(start, goal) for start, goal in zip(scenario.starts, scenario.goals, strict=True)
        ]
        self._stamp = Time()
        self._listening = False
        self._next_frame = 0.0
        self._time: float | None = None
        self._markers = self.advertise(MarkerArray, self.in_team(topics.MARKERS), topics.LATEST)
        self._tf = self.advertise(TFMessage, "/tf", QoSProfile(depth=100)) if TFMessage else None
        self._paths = [
            self.advertise(Path, self.in_team(f"{drone.name}/path"), topics.RELIABLE)
            for drone in scenario.drones
        ]
        self._goals = [
            self.advertise(PoseStamped, self.in_team(f"{drone.name}/goal"), topics.RELIABLE)
            for drone in (scenario.drones if page else ())
        ]
        self.show("probability", probability, "The probability in each ellipsoid, from --probability.")
        self.every(PERIOD, self._on_timer)

    def _listen(self) -> None:
        self._listening = True
        for index, drone in enumerate(self._scenario.drones):
            for kind, topic, callback in (
                (Odometry, "odom", self._on_odometry),
                (PlannedDistribution, "plan", self._on_plan),
                (DroneStatus, "status", self._on_status),
            ):
                name = self.in_team(f"{drone.name}/{topic}")
                self.subscribe(kind, name, partial(callback, index), topics.BEST_EFFORT)
            if drone.perception:
                name = self.in_team(f"{drone.name}/{topics.SENSED}")
                self.subscribe(Obstacles, name, partial(self._on_sensed, index), topics.BEST_EFFORT)

    def _on_timer(self) -> None:
        page = self._page
        subscribed = self._markers.get_subscription_count()
        others = (each.get_subscription_count() for each in (self._tf, *self._paths) if each)
        if not self._listening and (page or subscribed or any(others)):
            self._listen()
        for index, goal in page.take_goals() if page else ():
            self._send_goal(index, goal)
        if (subscribed or (page and page.watched)) and (started := monotonic()) >= self._next_frame:
            shapes = draw_scene(self._scenario, self._tracks, self._time or 0.0, self._probability)
            message = to_markers(shapes, self.header(self._stamp))
            if subscribed:
                self._markers.publish(message)
            if page and page.watched:
                page.show(list(from_markers(message)), self._time)
            self._next_frame = started + (monotonic() - started) / DRAWING_SHARE

    def _send_goal(self, index: int, goal: Vector) -> None:
        message = PoseStamped(header=self.header(self._stamp))
        message.pose.position.x, message.pose.position.y, message.pose.position.z = goal.tolist()
        self._goals[index].publish(message)

    def _on_odometry(self, index: int, message: Odometry) -> None:
        track = self._tracks[index]
        pose = message.pose.pose
        position = np.array([pose.position.x, pose.position.y, pose.position.z])
        if not np.isfinite(position).all():
            return
        track.position = position
        self._stamp = message.header.stamp
        if not track.trail or np.linalg.norm(position - track.trail[-1]) > TRAIL_SPACING:
            track.trail = [*track.trail[1 - trail_length(len(self._tracks)) :], position]
        vehicle = self._scenario.vehicles.get(index)
        # A pilot that reads this very frame must not be fed its own estimate.
        read = (
            vehicle and vehicle.from_tf and vehicle.frame_of(message.child_frame_id) == message.child_frame_id
        )
        if self._tf and not read:
            transform = TransformStamped(header=message.header, child_frame_id=message.child_frame_id)
            translation = transform.transform.translation
            transform.transform.rotation = pose.orientation
            translation.x, translation.y, translation.z = position.tolist()
            self._tf.publish(TFMessage(transforms=[transform]))

    def _on_plan(self, index: int, message: PlannedDistribution) -> None:
        with suppress(ValueError):  # The plant reports these.
            plan = convert.from_distribution(message, self._scenario.drones[index].model)
            self._tracks[index].tube = tube_of(
                plan.step, plan.mean, plan.covariance, self._scenario.dimension
            )
            if self._paths[index].get_subscription_count():
                self._send_path(index, self._scenario.drones[index].position(plan.mean), message.header.stamp)

    def _send_path(self, index: int, means: Matrix, start: Time) -> None:
        timeline = topics.Timeline(topics.from_stamp(start), self._scenario.dt)
        path = Path(header=self.header(start))
        for step, mean in enumerate(means.tolist()):
            stamped = PoseStamped(header=self.header(timeline.stamp(step)))
            stamped.pose.position.x, stamped.pose.position.y, stamped.pose.position.z = mean
            path.poses.append(stamped)
        self._paths[index].publish(path)

    def _on_sensed(self, index: int, message: Obstacles) -> None:
        with suppress(ValueError):
            self._tracks[index].sensed = from_obstacles(message)

    def _on_status(self, index: int, message: DroneStatus) -> None:
        track = self._tracks[index]
        self._time = message.step * self._scenario.dt
        with suppress(ValueError):
            report = convert.from_status(message, self._scenario)
            track.certified = report.certified
            track.neighbours = report.neighbours
            track.goal = np.nan_to_num(message.goal)
