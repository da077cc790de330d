"""The actions and the Python client, over DDS."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dcs_ros
from dcs_ros.bringup.description import claim_domain
from support import examples
from support.airfield import mavlink
from support.command import DCS, read_summary, wait_for
from support.hil_rig import TEST_TIMEOUT, RunningRig
from support.swarm import with_tf_messages

pytestmark = pytest.mark.ros
PAGE = Path(__file__).parents[2] / "docs" / "missions.md"
PRINTED = ["arrived", "arrived", "('cf2', 'cf1')"]


def run_the_manuals_script(folder, domain):
    environment = os.environ | {"ROS_DOMAIN_ID": str(domain)}
    with subprocess.Popen([*DCS, "launch", "room.yaml", "--out=run"], env=environment) as launch:
        try:
            script = [sys.executable, "mission.py"]
            printed = subprocess.check_output(script, env=environment, text=True, timeout=2 * TEST_TIMEOUT)
            assert printed.splitlines() == PRINTED
            assert launch.wait(TEST_TIMEOUT) == 0
        finally:
            launch.terminate()
    assert read_summary(folder / "run")["status"] == "arrived"


def last_odometry(topic, domain):
    import rclpy
    from nav_msgs.msg import Odometry

    from dcs_ros.ros.node import BaseNode
    from dcs_ros.ros.polled import PolledSubscription
    from dcs_ros.ros.topics import BEST_EFFORT

    context = rclpy.Context()
    context.init(domain_id=domain)
    node = BaseNode("probe", "probe", context)
    try:
        return wait_for(PolledSubscription(node, Odometry, topic, BEST_EFFORT).messages)[-1]
    finally:
        node.destroy_node()
        context.shutdown()


def test_the_manuals_script_flies_simulated_drones(tmp_path):
    with examples.readers_folder(PAGE, tmp_path):
        run_the_manuals_script(tmp_path, claim_domain() + 100)


def test_the_manuals_script_flies_the_rig_from_ground_to_ground_and_turns_its_vehicles(scenario_of, tmp_path):
    from dcs_ros.scenario import save_scenario

    drones = [
        ((0, 0, 0.6), None, {"vehicle": {"link": "ros"}}),
        ((0, 1.2, 0.6), None, mavlink("px4", rate=20)),
    ]
    monitor = {"stale_after": 2, "land_after": 60, "clock_tolerance": 0.1, "vertical_speed": 0.7}
    scenario = scenario_of(
        drones, dt=0.2, horizon=10, duration=200, monitor=monitor, noise={"velocity": 0.05}
    )
    domain = claim_domain() + 100
    with examples.readers_folder(PAGE, tmp_path), RunningRig(scenario, tmp_path, domain=domain) as rig:
        save_scenario(scenario, tmp_path / "room.yaml")
        run_the_manuals_script(tmp_path, domain)
        turn = last_odometry("/cf1/vehicle/odom", domain).pose.pose.orientation
        verdict = rig.verdict()
    assert verdict["status"] == "safe"
    assert all(vehicle["landed"] and not vehicle["armed"] for vehicle in verdict["vehicles"].values())
    assert 2 * math.atan(turn.z / turn.w) == pytest.approx(1.57, abs=0.1)


def test_each_outcome_of_a_trip(swarm_of, monkeypatch):
    from geometry_msgs.msg import PoseStamped

    wall = {"type": "box", "center": [-2, 0], "size": [0.2, 9]}
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-4, -3], "max": [900, 3]}}
    swarm = swarm_of([([0, 0], None), ([0, 1], None)], obstacles=[wall], limits=limits, duration=1e5)
    goals = swarm.probe().create_publisher(PoseStamped, "/red/cf1/goal", 1)
    for name in ("cf1", "cf2", "plant"):
        swarm.start(name, "--lockstep", "--namespace=red")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(swarm.domain))
    with pytest.raises(ConnectionError, match="namespace /blue"):
        dcs_ros.connect(swarm.file, namespace="blue", timeout=0.1)
    with dcs_ros.connect(swarm.file, namespace="red") as team:
        one = team["cf1"]

        def outcome(trip):
            result = trip.wait(TEST_TIMEOUT)
            return f"{result.status}: {result.reason}"

        assert one.fly_to([1, 0]).wait(TEST_TIMEOUT) and math.dist(one.position, [1, 0, 0]) < 0.2
        assert outcome(one.fly_to([-2, 0])).startswith("refused: cf1 is inside obstacles[0]")
        assert outcome(one.fly_to([math.nan, 0])).startswith("refused")
        assert outcome(team.fly_to([[3, 0], [3, 0.1]])).startswith("refused: places 0 and 1")
        assert outcome(team.fly_to([[3, 0]])).startswith("refused: there are 1 places for 2")
        blocked = outcome(one.fly_to([-3, 0]))
        assert blocked.startswith("blocked: cf1") and "no_route" in blocked

        first, second = one.fly_to([800, 0]), one.fly_to([800, 1])
        assert outcome(first) == "cancelled: cf1 was given another goal."
        team.sleep(2)
        with pytest.raises(TimeoutError):
            second.wait(0.05)
        assert 0 < second.distance < 799 and outcome(one.fly_to([-2, 0])).startswith("refused")
        assert second.cancel().reason == "it was asked to stop."
        team.sleep(5)
        stopped = one.position
        team.sleep(3)
        assert math.dist(one.position, stopped) < 0.2

        third = one.fly_to([800, 0])
        team.sleep(2)
        goals.publish(PoseStamped())
        assert outcome(third) == "cancelled: cf1 was given another goal."
        last = one.fly_to([800, 0])
        team.land()
        assert outcome(last) == "cancelled: the flight is over: the team was ordered to land."
    assert swarm.outcome()["uncertified_steps"] == 0


def test_rviz_moves_the_chosen_drone_at_its_height_and_goals_in_other_frames_are_transformed(swarm_of):
    from geometry_msgs.msg import PointStamped, PoseStamped, TransformStamped
    from nav_msgs.msg import Odometry, Path

    from dcs_ros.ros.topics import LATEST

    swarm = swarm_of([([0, 0, 1], None), ([0, 2, 1.5], None)], duration=1e5)
    environment = with_tf_messages()
    from tf2_msgs.msg import TFMessage

    node = swarm.probe()
    paths = swarm.listen(Path, "/cf2/path")
    odometry = swarm.listen(Odometry, "/cf2/odom")
    table, corner = TransformStamped(child_frame_id="table"), TransformStamped(child_frame_id="corner")
    table.header.frame_id, corner.header.frame_id = "world", "table"
    table.transform.rotation.z = table.transform.rotation.w = 0.5**0.5
    table.transform.translation.x = corner.transform.translation.x = 1.0
    node.create_publisher(TFMessage, "/tf_static", LATEST).publish(TFMessage(transforms=[table, corner]))
    click = node.create_publisher(PointStamped, "/swarm/clicked_point", 1)
    arrow = node.create_publisher(PoseStamped, "/swarm/goal_pose", 1)
    goals = node.create_publisher(PoseStamped, "/cf1/goal", 1)
    for name in ("cf1", "cf2", "plant", "viewer"):
        swarm.start(name, **environment)
    swarm.wait_for(lambda: paths and all(each.get_subscription_count() for each in (click, arrow, goals)))

    point = PointStamped()
    point.point.y = 1.9
    click.publish(point)
    goal = PoseStamped()
    goal.header.frame_id = "corner"
    goal.pose.position.y, goal.pose.position.z = 0.5, 0.7
    goals.publish(goal)
    swarm.wait_for(lambda: math.dist(swarm.position("cf1"), [0.5, 1, 0.7]) < 0.1)
    goal.pose.position.x = 1.5
    arrow.publish(goal)
    swarm.wait_for(lambda: math.dist(swarm.position("cf2"), [0.5, 2.5, 1.5]) < 0.1)
    swarm.wait_for(lambda: odometry[-1].pose.pose.orientation.z == pytest.approx(0.5**0.5))
    end = paths[-1].poses[-1].pose.position
    assert len(paths[-1].poses) == 16 and np.allclose([end.x, end.y, end.z], [0.5, 2.5, 1.5], atol=0.15)
