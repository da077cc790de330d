"""Reads a drone's topics for obstacles, once in each step. What one step reads is bounded, whatever is
sent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from dcs_ros.errors import InputError
from dcs_ros.msg import Obstacles, TrackedObject, TrackedObjects
from dcs_ros.planners.perception.knowledge import longest_silence
from dcs_ros.planners.perception.percepts import BadData, Cloud, Percept, Sighting, Tracks
from dcs_ros.planners.perception.tracked import MOST_OBJECTS
from dcs_ros.reading.text import quoted
from dcs_ros.ros import topics
from dcs_ros.ros.clouds import points_of
from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.obstacles import as_tracked, from_obstacles, from_tracked
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.ros.transforms import SAME_FRAME, Placement, TransformListener, is_world
from dcs_ros.scenario import Scenario

CLOUD_BYTES = 13_000_000  # that a cloud may have. A larger one is dropped before it is copied again
OBJECT_BYTES = 512 * MOST_OBJECTS  # of tracked objects that one step reads
EARLIEST = 0.25  # s by which a stamp may lie ahead of the node's clock
_OBJECTS = QoSProfile(depth=8, reliability=ReliabilityPolicy.BEST_EFFORT)


class SensorTopics:
    """Turns the messages on one drone's sensor topics into percepts. Bad data becomes a percept too."""

    def __init__(self, node: BaseNode, scenario: Scenario, index: int, lockstep: bool) -> None:
        sensor = scenario.drones[index].perception
        assert sensor is not None
        self._node = node
        self._scenario = scenario
        self._sensor = sensor
        self._transforms: TransformListener | None = None
        self._percepts: list[Percept] = []
        self._start = 0.0  # s on the flight clock, at step 0
        self._sighted = -1  # the step of the latest sighting
        self._early: PointCloud2 | None = None  # a cloud that came before its transform
        self._sightings = self._clouds = self._objects = None
        if sensor.range:
            self._sightings = PolledSubscription(node, Obstacles, topics.SIGHTING, topics.stream(lockstep))
        if sensor.cloud:
            self._clouds = self._subscribe(PointCloud2, sensor.cloud.topic, topics.BEST_EFFORT)
        if sensor.objects:
            self._objects = self._subscribe(TrackedObjects, sensor.objects.topic, _OBJECTS)
        self._bodies = [
            (body, self._subscribe(Odometry, body.topic, topics.BEST_EFFORT))
            for body in (sensor.objects.bodies if sensor.objects else ())
        ]

    def awaits_sighting(self, timeline: topics.Timeline, step: int, wake: Callable[[], None]) -> bool:
        """Whether the simulated sensor has yet to report on ``step``. Its next report then calls ``wake``."""
        self._read_sightings(timeline)
        if self._sightings and self._sighted < step:
            self._sightings.wait(wake)
            return True
        return False

    def read(self, timeline: topics.Timeline | None) -> list[Percept]:
        """Return what has come since the last call.

        Before the flight there is no ``timeline``, and nothing is returned. A call then finds TF in time.
        """
        self._start = timeline.start * 1e-9 if timeline else self._node.flight_clock.now()
        if self._transforms:
            self._transforms.poll()
        if timeline:
            self._read_sightings(timeline)
        self._read_objects()
        self._read_bodies()
        self._read_cloud()
        percepts, self._percepts = self._percepts, []
        return percepts if timeline else []

    def _subscribe(self, kind: Any, topic: str, qos: QoSProfile) -> PolledSubscription:
        """The messages are taken as bytes, so that their size is known before they are decoded."""
        try:
            return PolledSubscription(self._node, kind, topic, qos, raw=True)
        except RuntimeError:
            raise InputError(
                f'the sensor cannot read {kind.__name__} on "{topic}", as the node has another type there. '
                "Choose another topic."
            ) from None

    def _read_sightings(self, timeline: topics.Timeline) -> None:
        """A cloud stands in for the simulated sensor as to what stands still, and a tracker as to the
        rest."""
        for message in self._sightings.messages() if self._sightings else ():
            with self._refusing(topics.SIGHTING):
                obstacles = from_obstacles(message)
                if ((obstacles["number"] < 0) | (obstacles["number"] >= len(self._scenario.obstacles))).any():
                    raise ValueError("an obstacle of another scenario")
                self._sighted = timeline.step(topics.from_stamp(message.header.stamp))
                moves = obstacles["moves"]
                wanted = (moves & (self._objects is None)) | (~moves & (self._clouds is None))
                time = self._sighted * self._scenario.dt
                self._percepts.append(Sighting(time, obstacles[wanted], complete=self._clouds is None))

    def _read_cloud(self) -> None:
        """Read the latest cloud. If TF has yet to reach its stamp, keep it, and read the one that was
        kept."""
        if not (self._clouds and self._sensor.cloud):
            return
        topic = self._sensor.cloud.topic
        cloud, self._early = self._early, None
        for data in self._clouds.messages()[-1:]:
            with self._refusing(topic):
                latest = _decoded(data, PointCloud2, CLOUD_BYTES)
                if 0 < self._placement(latest.header).stamp < topics.from_stamp(latest.header.stamp):
                    self._early = latest
                else:
                    cloud = latest
        if cloud is None:
            return
        with self._refusing(topic):
            time = self._time_of(cloud.header, longest_silence(self._scenario))
            points, failed = points_of(cloud)
            if failed and failed == cloud.height * cloud.width:
                raise ValueError("nothing but NaN")
            placement = self._placement(cloud.header)
            self._percepts.append(Cloud(time, points if placement is SAME_FRAME else placement.of(points)))
            if failed and cloud.is_dense:
                raise ValueError(f"{failed:,} points of NaN, and is_dense set. The rest are used")

    def _read_objects(self) -> None:
        """Read the latest messages first, as far as the step's share goes."""
        if not (self._objects and self._sensor.objects):
            return
        left = OBJECT_BYTES
        for data in reversed(self._objects.messages()):
            with self._refusing(self._sensor.objects.topic):
                if left < len(data) <= OBJECT_BYTES:
                    break
                left -= len(data)
                message = _decoded(data, TrackedObjects, OBJECT_BYTES)
                self._track(message.header, message.objects)
                if len(message.objects) > MOST_OBJECTS:
                    raise ValueError(f"{len(message.objects)} objects. The nearest {MOST_OBJECTS} are used")

    def _read_bodies(self) -> None:
        for body, subscription in self._bodies:
            for data in subscription.messages()[-1:]:
                with self._refusing(body.topic):
                    odometry = _decoded(data, Odometry, OBJECT_BYTES)
                    self._track(odometry.header, [as_tracked(odometry, body)])

    def _track(self, header: Header, objects: list[TrackedObject]) -> None:
        """Drones of the team are left out, since contracts keep those apart."""
        assert self._sensor.objects
        time = self._time_of(header, self._sensor.objects.memory)
        named: dict[str, TrackedObject] = {}
        for place, each in enumerate(objects):
            if each.id not in self._scenario.indices:
                named[f"{each.id}#{place}" if each.id in named or not each.id else each.id] = each
        names = list(named)
        placement = self._placement(header)
        obstacles, faults = from_tracked(list(named.values()), placement, time, self._scenario.dimension)
        self._percepts.append(Tracks([name for i, name in enumerate(names) if i not in faults], obstacles))
        for place, fault in faults.items():
            raise ValueError(f"{fault}, for {quoted(names[place])}")

    def _time_of(self, header: Header, oldest: float) -> float:
        """The stamp in seconds of the flight. A message with none counts as new."""
        clock = self._node.flight_clock
        now = clock.now()
        stamp = topics.from_stamp(header.stamp)
        time = clock.from_system(stamp * 1e-9) if stamp else now
        if not now - oldest <= time <= now + EARLIEST:
            raise ValueError(f"a stamp that is {time - now:+.2f} s from this node's clock")
        return time - self._start

    def _placement(self, header: Header) -> Placement:
        """Where the message's frame was at its stamp. TF is listened to from the first frame that needs
        it."""
        if is_world(self._node, header.frame_id):
            return SAME_FRAME
        self._transforms = self._transforms or TransformListener(self._node)
        return self._transforms.at(header.frame_id, topics.from_stamp(header.stamp))

    @contextmanager
    def _refusing(self, topic: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self._percepts.append(BadData(f"a message on {quoted(topic)} has {error}"))


def _decoded(data: bytes, kind: Any, most: int) -> Any:
    if len(data) > most:
        raise ValueError(f"{len(data):,} bytes, and at most {most:,} are read")
    try:
        return deserialize_message(data, kind)
    except (RuntimeError, UnicodeError):
        raise ValueError("bytes that are not of its type") from None
