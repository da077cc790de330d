"""The viewer node: markers for RViz, and TF. It listens to the drones only while someone is watching."""

from contextlib import suppress
from functools import partial

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from visualization_msgs.msg import MarkerArray

from dcs_ros.msg import DroneStatus, PlannedDistribution
from dcs_ros.nodes import convert, wire
from dcs_ros.nodes.lean import LeanNode
from dcs_ros.nodes.markers import to_markers
from dcs_ros.scenario import Scenario
from dcs_ros.view.scene import Track, draw_scene

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # There is no wheel of it.
    TFMessage = None

PERIOD = 0.2  # s between frames
TRAIL = 100  # points
TRAIL_SPACING = 0.1  # m


class ViewerNode(LeanNode):
    def __init__(self, scenario: Scenario, probability: float) -> None:
        super().__init__("viewer", "swarm")
        self._scenario, self._probability = scenario, probability
        self._tracks = [
            Track(start, goal) for start, goal in zip(scenario.starts, scenario.goals, strict=True)
        ]
        self._stamp, self._time, self._listening = Time(), 0.0, False
        self._markers = self.advertise(MarkerArray, wire.MARKERS, wire.LATEST)
        self._tf = self.advertise(TFMessage, "/tf", QoSProfile(depth=100)) if TFMessage else None
        self.create_timer(PERIOD, self._draw)

    def _listen(self) -> None:
        self._listening = True
        for index, drone in enumerate(self._scenario.drones):
            for kind, topic, callback in (
                (Odometry, "odom", self._on_odometry),
                (PlannedDistribution, "plan", self._on_plan),
                (DroneStatus, "status", self._on_status),
            ):
                self.subscribe(kind, f"/{drone.name}/{topic}", partial(callback, index), wire.BEST_EFFORT)

    def _draw(self) -> None:
        watched = self._markers.get_subscription_count()
        if not self._listening and (watched or (self._tf and self._tf.get_subscription_count())):
            self._listen()
        if watched:
            shapes = draw_scene(self._scenario, self._tracks, self._time, self._probability)
            self._markers.publish(to_markers(shapes, self._stamp))

    def _on_odometry(self, index: int, message: Odometry) -> None:
        track, pose = self._tracks[index], message.pose.pose
        position = np.array([pose.position.x, pose.position.y, pose.position.z])
        if not np.isfinite(position).all():
            return
        track.position, self._stamp = position, message.header.stamp
        if not track.trail or np.linalg.norm(position - track.trail[-1]) > TRAIL_SPACING:
            track.trail = [*track.trail[1 - TRAIL :], position]
        if self._tf:
            transform = TransformStamped(
                header=message.header, child_frame_id=self._scenario.drones[index].name
            )
            translation, transform.transform.rotation = transform.transform.translation, pose.orientation
            translation.x, translation.y, translation.z = position.tolist()
            self._tf.publish(TFMessage(transforms=[transform]))

    def _on_plan(self, index: int, message: PlannedDistribution) -> None:
        with suppress(ValueError):  # The plant reports these.
            self._tracks[index].plan = convert.from_distribution(message, self._scenario.drones[index].model)

    def _on_status(self, index: int, message: DroneStatus) -> None:
        track, self._time = self._tracks[index], message.step * self._scenario.dt
        with suppress(ValueError):
            track.report, track.goal = (
                convert.from_status(message, self._scenario),
                np.nan_to_num(message.goal),
            )
