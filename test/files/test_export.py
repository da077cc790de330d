"""Bags and Crazyswarm's files, read back as other tools read them."""

import numpy as np
import pytest
import yaml

import dcs_ros
from dcs_ros.export.crazyswarm import fit_polynomials
from dcs_ros.results import ResultFolder
from support.command import dcs, dcs_here, read_log
from support.runs import STORED, fly


def planned(path, *settings):
    scenario = dcs_ros.load_scenario("plan_corridor", settings)
    folder = ResultFolder.create(scenario, path)
    folder.save_plan(scenario, dcs_ros.plan(scenario))
    return folder


def evaluate(table, time, order=0):
    """A derivative of x, y and z. Each row is a duration, then rising powers of the time within it."""
    ends = table[:, 0].cumsum()
    piece = min(ends.searchsorted(time), len(table) - 1)
    powers = np.polynomial.polynomial.polyder(table[piece, 1:25].reshape(3, 8).T, order)
    return np.polynomial.polynomial.polyval(time - ends[piece] + table[piece, 0], powers)


@pytest.fixture
def flown(scenario_of, tmp_path):
    drones = [([0, 0, 1], [1, 0, 1]), ([1, 0, 1], [0, 0, 1], {"model": {"type": "linear_quadrotor"}})]
    return fly(scenario_of(drones, duration=1), tmp_path / "run")


def test_a_second_library_reads_the_flight_from_its_bag(flown):
    pytest.importorskip("rosbags")
    reader = pytest.importorskip("mcap_ros2.reader")
    assert dcs("export", flown.path).returncode == 0
    topics = {}
    for entry in reader.read_ros2_messages(flown.bag / "bag.mcap"):
        topics.setdefault(entry.channel.topic, []).append(entry.ros_msg)
    listed = yaml.safe_load((flown.bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert listed["storage_identifier"] == "mcap" and listed["message_count"] == 11 * len(topics) == 88
    stored = {
        each["topic_metadata"]["name"]: each["topic_metadata"] for each in listed["topics_with_message_count"]
    }
    (offer,) = yaml.safe_load(stored["/swarm/markers"]["offered_qos_profiles"])
    assert (offer["reliability"], offer["durability"]) == (1, 1)  # reliable and transient local, as RViz asks

    for name, inputs in (("cf1", 3), ("cf2", 0)):
        rows = [row for row in read_log(flown.path) if row["drone"] == name]
        streams = [topics[f"/{name}/{topic}"] for topic in ("odom", "command", "status")]
        for row, odometry, command, status in zip(rows, *streams, strict=True):
            vectors = odometry.pose.pose.position, odometry.twist.twist.linear, command.acceleration
            assert [getattr(v, axis) for v in vectors for axis in "xyz"] == [
                *map(float, [*row.values()][2:11])
            ]
            stamp = command.header.stamp
            assert stamp.sec + 1e-9 * stamp.nanosec == pytest.approx(float(row["t"]))
            assert len(command.input) == inputs and status.state == row["state"]
    assert topics["/cf1/status"][5].neighbours == ["cf2"]
    assert [each.child_frame_id for each in topics["/tf"][0].transforms] == ["cf1", "cf2"]
    assert {marker.ns for marker in topics["/swarm/markers"][5].markers} >= {"drones", "ellipsoids", "links"}

    assert "--overwrite" in dcs_here("export", flown.path).stderr
    ResultFolder.create(flown.read().scenario, flown.path, overwrite=True)
    assert [path.name for path in flown.path.iterdir()] == ["scenario.yaml"]


@pytest.mark.ros
def test_ros_itself_deserialises_each_message_of_a_bag(flown):
    pytest.importorskip("rosbags")
    mcap = pytest.importorskip("mcap.reader")
    dcs_ros.load_messages()
    from dcs_ros.msg import Command, DroneStatus
    from nav_msgs.msg import Odometry
    from rclpy.serialization import deserialize_message
    from visualization_msgs.msg import MarkerArray

    from dcs_ros.export.bag import write_bag

    write_bag(flown.read(), flown.bag)
    with (flown.bag / "bag.mcap").open("rb") as file:
        last = {channel.topic: entry.data for _, channel, entry in mcap.make_reader(file).iter_messages()}
    assert deserialize_message(last["/cf1/odom"], Odometry).child_frame_id == "cf1"
    assert deserialize_message(last["/cf1/command"], Command).step == 10
    assert list(deserialize_message(last["/cf1/status"], DroneStatus).goal) == [1, 0, 1]
    assert deserialize_message(last["/swarm/markers"], MarkerArray).markers[-1].text.startswith("99%")


@pytest.mark.parametrize(("steps", "dt"), [(24, 0.15), (90, 0.04)])
def test_crazyswarms_polynomials_fit_its_memory_and_follow_the_means_smoothly(tmp_path, steps, dt):
    folder = planned(tmp_path, f"horizon={steps}", f"dt={dt}", "noise={position: 0.001, velocity: 0.01}")
    result = dcs_here("export", tmp_path)
    assert result.returncode == 0 and "feedback is dropped" in result.stderr
    table = np.loadtxt(tmp_path / "crazyswarm" / "cf1.csv", delimiter=",", skiprows=1, usecols=range(33))
    assert table.astype(np.float32).nbytes <= 4096 and not table[:, 25:].any()
    assert table[:, 0].sum() == pytest.approx(steps * dt)
    mean = dcs_ros.load_plan(folder.plan)["cf1"].mean
    states = np.array([[evaluate(table, k * dt, order) for order in (0, 1)] for k in range(steps + 1)])
    assert np.allclose(states[:, 0], mean[:, :3], atol=2e-3)
    assert np.allclose(states[[0, -1]].reshape(2, 6), mean[[0, -1]], atol=1e-6)
    for joint in table[:-1, 0].cumsum():
        for order in range(3):
            assert np.allclose(
                evaluate(table, joint - 1e-8, order), evaluate(table, joint + 1e-8, order), atol=1e-4
            )


def test_a_planar_plan_gets_a_height_and_a_fit_that_breaks_a_limit_a_warning(tmp_path):
    polynomials = fit_polynomials(ResultFolder(STORED / "format1").read(), height=0.7)
    assert np.array_equal(polynomials.coefficients[0, :, 2], [[0.7, *[0] * 7]] * 6)
    assert len(polynomials.warnings) == 1

    plan = planned(tmp_path).read()
    plan.scenario.drones[0].limits.acceleration[:] = 0.1
    assert "limits.acceleration" in fit_polynomials(plan, 1.0).warnings[1]


def test_a_wrong_request_is_refused_and_changes_nothing(flown, tmp_path):
    before = sorted(tmp_path.rglob("*"))
    for arguments, words in (
        (["export", flown.path, "--to", "crazyswarm"], "only a plan"),
        (["report", flown.path, "--out", flown.trajectory], "already exists"),
        (["view", tmp_path], "not a run's folder"),
    ):
        result = dcs_here(*arguments)
        assert result.returncode == 2 and words in result.stderr
    assert sorted(tmp_path.rglob("*")) == before
