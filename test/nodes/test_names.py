"""A flight in a namespace, and beside another."""

import os
import signal
import subprocess

import pytest

from dcs_ros import InputError
from dcs_ros.bringup.names import team_namespace
from support.command import DCS, dcs_here, read_summary


@pytest.mark.parametrize(
    ("given", "pushed", "full"),
    [
        ("", "", ""),
        ("/", "/lab", ""),
        ("red/", "", "/red"),
        ("red", "/lab", "/lab/red"),
        ("/red", "/lab", "/red"),
    ],
)
def test_a_namespace_goes_under_a_pushed_one_unless_it_is_absolute(given, pushed, full):
    assert team_namespace(given, ["--ros-args", "-r", f"__ns:={pushed}"]) == full


@pytest.mark.parametrize("name", ["red team", "1st", "a//b", "../x", "r" * 101, "rød"])
def test_what_ros_would_not_take_as_a_namespace_is_refused(name):
    with pytest.raises(InputError, match="cannot be a namespace"):
        team_namespace(name)


def test_a_bad_frame_is_refused_before_anything_starts(tmp_path):
    refused = dcs_here("launch", "--frame", "/my map", cwd=tmp_path)
    assert refused.returncode == 2 and "cannot be a frame" in refused.stderr and not list(tmp_path.iterdir())


@pytest.mark.ros
def test_two_teams_with_the_same_drones_share_a_domain_and_one_outlives_the_other(swarm_of, tmp_path):
    from nav_msgs.msg import Odometry

    swarm = swarm_of([([0, 0, 1], [1, 0, 1]), ([1, 1, 1], [0, 1, 1])])
    node = swarm.probe()
    heard = swarm.listen(Odometry, "/lab/blue/cf1/odom")
    red = swarm.listen(Odometry, "/red/cf1/odom")
    environment = os.environ | {"ROS_DOMAIN_ID": str(swarm.domain)}
    for team, flags in {
        "blue": ["--stay", "--namespace=blue", "--frame=map", "--ros-args", "-r", "__ns:=/lab"],
        "red": ["--stay", "--lockstep", "--namespace=red", "--set=duration=1e5"],
    }.items():
        command = [*DCS, "launch", swarm.file, "--out", tmp_path / team, *flags]
        swarm.processes[team] = subprocess.Popen(command, env=environment)

    def topics():
        return {name for name, _ in node.get_topic_names_and_types() if node.count_publishers(name)}

    seen = set()
    wanted = {"/red/clock", "/red/diagnostics", "/red/swarm/markers", "/lab/blue/cf2/negotiation"}
    swarm.wait_for(lambda: seen.update(topics()) or wanted <= seen)
    swarm.wait_for(lambda: red and red[-1].header.stamp.sec >= 5)
    swarm.processes["red"].send_signal(signal.SIGINT)
    swarm.wait_for(lambda: swarm.processes["red"].poll() is not None)
    assert read_summary(tmp_path / "red")["status"] == "arrived"
    outside = {name for name in seen if not name.startswith(("/red/", "/lab/blue/"))}
    assert outside <= {"/rosout", "/parameter_events", "/tf"}

    heard.clear()
    swarm.wait_for(lambda: heard and heard[-1].pose.pose.position.x > 0.9)
    assert (heard[-1].header.frame_id, heard[-1].child_frame_id) == ("map", "lab/blue/cf1")
    again = [*DCS, "launch", swarm.file, "--namespace=lab/blue"]
    refused = subprocess.run(again, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert refused.returncode == 2 and "the namespace /lab/blue" in refused.stderr
