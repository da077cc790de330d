"""References given in flight, over DDS."""

import math

import pytest

import dcs_ros
from support.hil_rig import TEST_TIMEOUT

pytestmark = pytest.mark.ros


def test_drones_follow_a_topic_a_path_and_a_pose(swarm_of, monkeypatch):
    from builtin_interfaces.msg import Duration
    from geometry_msgs.msg import PoseStamped, Transform, Vector3
    from nav_msgs.msg import Odometry
    from rcl_interfaces.msg import Log
    from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

    from dcs_ros.ros.topics import from_stamp

    swarm = swarm_of([([0, 0], None), ([0, 1], None)], duration=1e5, noise={"velocity": 0.011})
    probe = swarm.probe()
    references = probe.create_publisher(MultiDOFJointTrajectory, "/cf1/reference", 1)
    poses = probe.create_publisher(PoseStamped, "/car", 1)
    warnings = swarm.listen(Log, "/rosout")
    statuses = swarm.heard["/cf1/status"]
    for name in ("cf1", "cf2", "plant"):
        swarm.start(name, "--lockstep")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(swarm.domain))

    def publish(*timed):
        points = [
            MultiDOFJointTrajectoryPoint(
                transforms=[Transform(translation=Vector3(x=x))], time_from_start=Duration(sec=time)
            )
            for time, x in timed
        ]
        references.publish(MultiDOFJointTrajectory(points=points))

    def outcome(trip):
        result = trip.wait(TEST_TIMEOUT)
        return f"{result.status}: {result.reason}"

    with dcs_ros.connect(swarm.file) as team:
        swarm.wait_for(lambda: statuses and references.get_subscription_count())
        refusal = "reference refused: point 1 of the reference has a time or a position that is not usable."
        swarm.wait_for(lambda: publish((1, 0.0), (2, math.nan)) or refusal in [log.msg for log in warnings])
        publish((1, 0.0), (5, 1.0))
        swarm.wait_for(lambda: statuses[-1].goal[0] == 1 and not len(statuses[-1].reference))
        assert math.dist(team["cf1"].position, [1, 0, 0]) < 0.1

        assert outcome(team["cf1"].follow([2, 1], [[0, 0], [1, 0]])).startswith("refused: point 1")
        assert outcome(team.follow([1], [[0, 0]], yaws=[0, 1])).startswith("refused: there are 2 yaws")
        assert outcome(team.follow_pose("no topic")).startswith('refused: "no topic" cannot be a topic')
        turn = team.follow([5, 11], [[0.5, 0], [2, 0]], yaws=[0, math.pi / 2], places=[[-0.5, 0], [0.5, 0]])
        assert turn.wait(TEST_TIMEOUT).assigned == ("cf2", "cf1")
        assert math.dist(team["cf1"].position, [2, 0.5, 0]) < 0.15

        began = statuses[-1].step / 10

        lags = []

        def drive(odometry):
            """A car at 0.3 m/s, by the flight's clock."""
            pose = PoseStamped(header=odometry.header)
            pose.pose.position.x = 2 + 0.3 * (from_stamp(pose.header.stamp) * 1e-9 - began)
            poses.publish(pose)
            lags.append(abs(pose.pose.position.x - odometry.pose.pose.position.x))

        trip = team.follow_pose("/car", places=[[0, 0.5], [0, -0.5]])
        probe.create_subscription(Odometry, "/cf1/odom", drive, 1)
        swarm.wait_for(lambda: len(lags) > 30 and max(lags[-20:]) < 0.07)
        assert trip.cancel().status == "cancelled"
        statuses.clear()
        swarm.wait_for(lambda: statuses and not len(statuses[-1].reference))
        team.land()
    summary = swarm.outcome()
    assert summary["uncertified_steps"] == 0 and summary["tracking_error_rms"] is not None
    first = [line.split(",") for line in (swarm.folder / "references.csv").read_text().splitlines()[1:41]]
    flown = {row["t"]: float(row["x"]) for row in swarm.rows() if row["drone"] == "cf1"}
    assert float(first[-1][2]) > 0.7 and max(abs(flown[t] - float(x)) for t, _, x, *_ in first) < 0.1
