"""Point clouds, tracked objects and the simulated sensor over DDS."""

import array
import time

import numpy as np
import pytest

import dcs_ros
from benchmarks.perception import COURSE, Sensors, cloud_of
from dcs_ros.bringup.description import claim_domain
from dcs_ros.planners.perception.percepts import BadData, Cloud, Tracks
from support.swarm import TEST_TIMEOUT, with_tf_messages

pytestmark = pytest.mark.ros
POINTS = np.array([[1.0, 2, 3], [4, 5, 6]])


def transform(parent, child, stamp, x, turned=False):
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    link.header.stamp = stamp
    link.transform.translation.x = x
    link.transform.rotation.z, link.transform.rotation.w = (0.5**0.5, 0.5**0.5) if turned else (0.0, 1.0)
    return TFMessage(transforms=[link])


def changed(message, **fields):
    for name, value in fields.items():
        setattr(message.header if name in ("frame_id", "stamp") else message, name, value)
    return message


class Bench:
    """A drone's sensor topics in this process, with a publisher for each."""

    def __init__(self, scenario, monkeypatch):
        import rclpy
        from dcs_ros.msg import TrackedObjects
        from nav_msgs.msg import Odometry
        from sensor_msgs.msg import PointCloud2
        from tf2_msgs.msg import TFMessage

        from dcs_ros.nodes.planner.sensor_topics import SensorTopics
        from dcs_ros.ros import topics
        from dcs_ros.ros.node import BaseNode

        self.context = rclpy.Context()
        self.context.init(domain_id=claim_domain())
        self.node = BaseNode("planner", "cf1", self.context, steady=False)
        monkeypatch.setattr(self.node.flight_clock, "nanoseconds", lambda: 105 * 10**9)
        self.timeline = topics.Timeline(100 * 10**9, 0.1)
        self.topics = SensorTopics(self.node, scenario, 0, False)
        kinds = {PointCloud2: "cloud", TrackedObjects: "objects", Odometry: "/person/odom", TFMessage: "/tf"}
        self.publishers = {
            kind: self.node.advertise(kind, name, topics.RELIABLE) for kind, name in kinds.items()
        }

    def send(self, *messages, until=bool):
        """Publish the messages again and again, and return the percepts of the first read that will do."""
        deadline = time.monotonic() + TEST_TIMEOUT
        while True:
            for message in messages:
                self.publishers[type(message)].publish(message)
            percepts = self.topics.read(self.timeline)
            if until(percepts):
                return percepts
            assert time.monotonic() < deadline, percepts
            time.sleep(0.01)

    def refuses(self, message, reason):
        return self.send(
            message, until=lambda got: any(isinstance(p, BadData) and reason in p.reason for p in got)
        )

    def reads(self, kind, *messages):
        return self.send(*messages, until=lambda got: [type(each) for each in got] == [kind])[0]


@pytest.fixture
def bench(scenario_of, monkeypatch):
    dcs_ros.load_messages()
    with_tf_messages()
    from tf2_msgs.msg import TFMessage

    from dcs_ros.ros import transforms

    monkeypatch.setattr(transforms, "TFMessage", TFMessage)
    bodies = [{"topic": "/person/odom", "radius": 0.3, "height": 1.4}]
    sensor = {"range": 5, "cloud": {}, "objects": {"bodies": bodies}}
    bench = Bench(scenario_of([([0, 0, 1], [1, 0, 1])], sensor=sensor), monkeypatch)
    yield bench
    bench.node.destroy_node()
    bench.context.shutdown()


def test_a_cloud_is_read_in_any_layout():
    from sensor_msgs.msg import PointCloud2, PointField

    from dcs_ros.ros.clouds import points_of

    rows = np.zeros((2, 3, 4), ">f8")
    rows[:, :2, :0:-1] = [[POINTS[0], [np.nan, 0, 0]], [[np.inf, np.nan, 0], POINTS[1]]]
    fields = [
        PointField(name=name, offset=24 - 8 * i, datatype=PointField.FLOAT64) for i, name in enumerate("xyz")
    ]
    layout = {"height": 2, "width": 2, "point_step": 32, "row_step": 96, "is_bigendian": True}
    points, failed = points_of(PointCloud2(fields=fields, data=array.array("B", rows.tobytes()), **layout))
    assert np.array_equal(points, POINTS) and failed == 1
    assert np.array_equal(points_of(cloud_of(POINTS))[0], POINTS)
    assert points_of(PointCloud2())[0].shape == (0, 3)


def test_bad_data_is_named_and_the_next_good_message_is_read(bench):
    from builtin_interfaces.msg import Time
    from dcs_ros.msg import TrackedObject, TrackedObjects

    fields = cloud_of(POINTS).fields
    for keys, reason in [
        ({"width": 1_000_000}, '"cloud" has 1,000,000 points'),
        ({"width": 3}, "too few for 1 × 3 points"),
        ({"height": 2, "width": 1, "row_step": 4}, "in rows of 4"),
        ({"fields": fields[:2]}, "no field z"),
        ({"point_step": 8}, "the field z at byte 8"),
        ({"frame_id": "lidar\n"}, 'the frame "lidar?", which TF does not join to "world"'),
        ({"stamp": Time(sec=7)}, "a stamp that is -98.00 s"),
    ]:
        bench.refuses(changed(cloud_of(POINTS), **keys), reason)
    bench.refuses(cloud_of(POINTS * np.nan), "nothing but NaN")
    bench.refuses(changed(cloud_of(POINTS * [[1], [np.nan]]), is_dense=True), "1 points of NaN")
    assert np.array_equal(bench.reads(Cloud, cloud_of(POINTS)).points, POINTS)

    bench.refuses(TrackedObjects(objects=[TrackedObject()] * 300), "bytes, and at most")
    bench.refuses(TrackedObjects(objects=[TrackedObject(id="x", radius=-1.0)]), 'a negative size, for "x"')
    lost = TrackedObject(id="lost")
    lost.velocity.x = np.nan
    objects = [lost, TrackedObject(id="cf1"), TrackedObject(id="a"), TrackedObject(id="a")]
    percepts = bench.refuses(TrackedObjects(objects=objects), 'NaN or too large, for "lost"')
    assert ["a", "a#3"] in [each.names for each in percepts if isinstance(each, Tracks)]


def test_clouds_and_bodies_are_placed_by_where_their_frame_was_at_their_stamp(bench):
    from builtin_interfaces.msg import Time
    from nav_msgs.msg import Odometry

    early, between, late = (Time(sec=104, nanosec=tenths * 10**8) for tenths in (5, 6, 9))
    motion = transform("world", "lidar", early, 0.0, turned=True)
    motion.transforms += transform("world", "lidar", late, 4.0, turned=True).transforms
    cloud = bench.reads(Cloud, motion, changed(cloud_of(POINTS), frame_id="lidar", stamp=between))
    assert cloud.time == pytest.approx(4.6) and np.allclose(cloud.points, [[-1, 1, 3], [-4, 4, 6]])
    stale = changed(cloud_of(POINTS), frame_id="lidar", stamp=Time(sec=104, nanosec=10**8))
    bench.refuses(stale, "nearest transform is +0.40 s")

    odometry = changed(Odometry(), frame_id="lidar", stamp=between)
    odometry.pose.pose.position.x = odometry.twist.twist.linear.x = 1.0
    odometry.pose.pose.orientation.z = odometry.pose.pose.orientation.w = 0.5**0.5
    odometry.pose.covariance[[0, 7, 14]] = 0.01, 0.04, 0.01
    odometry.twist.covariance[0] = 0.09
    (person,) = bench.reads(Tracks, odometry).obstacles
    assert np.allclose(
        [person.center, person.velocity, person.half_size], [[1, 1, 0], [-1, 0, 0], [0, 0, 0.7]]
    )
    assert np.allclose(
        [person.radius, person.position_std, person.velocity_std, person.epoch], [0.3, 0.2, 0.3, 4.6]
    )


def test_in_real_time_drones_go_round_a_wall_in_clouds_and_give_way_to_a_tracked_person(swarm_of):
    dcs_ros.load_messages()
    from dcs_ros.msg import Obstacles

    drones = [(each["start"], each["goal"], {"sensor": each["sensor"]}) for each in COURSE["drones"]]
    swarm = swarm_of(drones, **{key: COURSE[key] for key in ("limits", "safety", "obstacles")})
    sensors = Sensors(swarm.probe(), swarm.scenario, 5000)
    sensed = [swarm.listen(Obstacles, f"/{name}/sensed") for name in ("cf1", "cf2")]
    for name in ("cf1", "cf2"):
        swarm.start(name)
    swarm.wait_for(
        lambda: sensors.clouds.get_subscription_count() and sensors.objects.get_subscription_count()
    )
    swarm.start("plant")
    summary = swarm.outcome()
    assert summary["status"] == "arrived", summary["reason"]
    # The simulated sensor has told cf1 nothing of the wall, and cf2 nothing of the person.
    numbers = [{number for message in heard for number in message.numbers} for heard in sensed]
    assert numbers[0] == {10_000_000} and 10_000_001 in numbers[1] and 3 not in numbers[1]
