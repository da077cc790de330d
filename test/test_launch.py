"""Real nodes over DDS, when all goes well."""

import signal
import subprocess

import numpy as np
import psutil
import pytest
from scipy.stats import chi2
from transforms3d.quaternions import quat2mat

import dcs_ros
from benchmarks import scenes
from support.command import DCS, dcs, read_log, read_summary, wait_for

pytestmark = pytest.mark.ros


def test_eight_processes_fly_the_swap_in_real_time_and_none_is_left(tmp_path):
    with subprocess.Popen([*DCS, "launch", "--out", tmp_path]) as launch:
        wait_for(lambda: (tmp_path / "trajectory.csv").exists() and read_log(tmp_path), seconds=400)
        children = psutil.Process(launch.pid).children()
        memory = [child.memory_info().rss for child in children]
        assert launch.wait() == 0
    assert len(children) == 10 and max(memory) < 400e6
    assert not any(child.is_running() for child in children)
    summary = read_summary(tmp_path)
    assert summary["status"] == "arrived" and summary["min_separation"] >= 0.3
    assert (tmp_path / "picture.png").exists()


def test_lockstep_over_dds_gives_the_simulators_log_even_on_a_lossy_network_among_unknown_obstacles(tmp_path):
    unknown = "obstacles=[{type: sphere, center: [0, 0, 1.2], radius: 0.2, known: false}]"
    flight = "circle8_lossy", "--seed", 5, "--set", "sensor.range=1.5", "--set", unknown
    assert dcs("launch", *flight, "--lockstep", "--out", tmp_path / "ros").returncode == 0
    assert dcs("sim", *flight, "--out", tmp_path / "sim").returncode == 0
    assert read_log(tmp_path / "ros") == read_log(tmp_path / "sim")


def test_a_disturbed_drone_says_so_in_the_terminal_once(scenario_of, tmp_path):
    pytest.importorskip("rotorpy")
    scenario_of([([0, 0, 1], [3, 0, 1])], noise={"position": 1e-4, "velocity": 1e-3}, duration=1.5)
    flags = "--lockstep", "--plant", "rotorpy-stock", "--out", tmp_path / "run"
    assert dcs("launch", tmp_path / "made.yaml", *flags).stderr.count("planner]: disturbed: its disturb") == 1


def test_drones_that_share_a_process_give_the_simulators_log_too(tmp_path):
    flight = scenes.field(20), "--set", "planner.replan_every=2", "--set", "network.range=4.5"
    assert dcs("launch", *flight, "--lockstep", "--out", tmp_path / "ros").returncode == 0
    assert dcs("sim", *flight, "--out", tmp_path / "sim").returncode == 0
    assert read_log(tmp_path / "ros") == read_log(tmp_path / "sim")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_launch_leaves_no_process_and_a_readable_log(scenario_of, tmp_path, number):
    scenario_of([([0, 0], [50, 0]), ([0, 1], [50, 1])], duration=100)
    out = tmp_path / "run"
    with subprocess.Popen([*DCS, "launch", tmp_path / "made.yaml", "--out", out]) as launch:
        wait_for(lambda: (out / "trajectory.csv").exists() and len(read_log(out)) > 6)
        children = psutil.Process(launch.pid).children()
        launch.send_signal(number)
        assert launch.wait() == (1 if number == signal.SIGINT else -number)

    def running(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(running, children)))
    assert read_summary(out)["status"] == "aborted"
    assert len(read_log(out)) == 2 * (read_summary(out)["steps"] + 1)


def test_mixed_models_fly_whichever_node_starts_first(swarm_of):
    lag = np.kron([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 0.5]], np.eye(3)).tolist()
    lagging = {
        "type": "linear",
        "dimension": 3,
        "A": lag,
        "B": np.kron([[0], [0], [0.5]], np.eye(3)).tolist(),
    }
    models = [{"model": {"type": "linear_quadrotor"}}, {"model": lagging}]
    swarm = swarm_of([([1, 0, 1], [-1, 0, 1], models[0]), ([-1, 0, 1], [1, 0, 1], models[1])])
    node = swarm.probe()
    swarm.start("cf1", "--lockstep")
    swarm.wait_for(lambda: node.count_publishers("/cf1/command"))
    swarm.start("plant", "--lockstep")
    swarm.wait_for(lambda: node.count_publishers("/clock"))
    swarm.start("cf2", "--lockstep")
    summary = swarm.outcome()
    simulated = dcs_ros.simulate(swarm.scenario)
    assert summary["status"] == "arrived"
    assert summary["min_separation"] == pytest.approx(simulated.min_separation, abs=1e-4)


def test_a_drone_takes_a_new_goal_subscribes_only_to_neighbours_and_is_drawn(swarm_of):
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseStamped
    from visualization_msgs.msg import MarkerArray

    pillar = {"type": "cylinder", "center": [0, 3], "radius": 0.3}
    noise = {"position": 0.002, "velocity": [0.03, 0.01, 0.003]}
    homes = [[0, 0, 1], [0, 1, 1], [7, 0, 1]]
    swarm = swarm_of([(home, home) for home in homes], network={"range": 3}, obstacles=[pillar], noise=noise)
    from dcs_ros.msg import PlannedDistribution

    node = swarm.probe()
    markers = swarm.listen(MarkerArray, "/swarm/markers")
    plans = swarm.listen(PlannedDistribution, "/cf1/plan")
    diagnostics = swarm.listen(DiagnosticArray, "/diagnostics")
    goals = node.create_publisher(PoseStamped, "/cf3/goal", 1)
    for name in ("cf1", "cf2", "cf3"):
        swarm.start(name)
    swarm.start("plant", "--stay")
    swarm.start("viewer", "--probability", 0.9)

    def listeners(topic):
        return {info.node_namespace for info in node.get_subscriptions_info_by_topic(topic)}

    assert swarm.wait_for_state("cf1", "at_goal").neighbours == ["cf2"]
    swarm.wait_for(lambda: listeners("/cf1/packets") == {"/cf2"} and goals.get_subscription_count())
    swarm.wait_for(lambda: markers and plans)
    for position in ([0.0, 3.0], [1.0, 0.0]):  # The first is inside the pillar, and is refused.
        goal = PoseStamped()
        goal.pose.position.x, goal.pose.position.y, goal.pose.position.z = *position, 1.0
        goals.publish(goal)
    swarm.wait_for(lambda: np.linalg.norm(swarm.position("cf3") - [1, 0, 1]) < 0.1)
    assert listeners("/cf1/packets") == {"/cf2", "/cf3"}
    assert {entry.hardware_id for each in diagnostics for entry in each.status} == {"cf1", "cf2", "cf3"}

    frame = markers[-2].markers
    assert {m.ns for m in frame} >= {"drones", "paths", "goals", "obstacles", "links", "ellipsoids"}
    drawn = [marker for marker in frame if marker.ns == "ellipsoids"][10]
    center = drawn.pose.position
    turn = drawn.pose.orientation
    size = drawn.scale
    (plan,) = [plan for plan in plans if list(plan.mean[60:63]) == [center.x, center.y, center.z]]
    axes = quat2mat([turn.w, turn.x, turn.y, turn.z]) * [size.x, size.y, size.z] / 2
    covariance = np.reshape(plan.covariance, (-1, 6, 6))[10, :3, :3]
    assert np.allclose(axes @ axes.T, chi2.ppf(0.9, 3) * covariance, atol=1e-10)


def test_odometry_has_its_twist_in_the_body_frame():
    dcs_ros.load_messages()
    from dcs_ros.ros.convert import from_odometry, to_odometry

    state = np.array([1, 2, 3, 1, 0, 0, 0, 0, np.pi / 2, 0.1, 0.2, 0.3])
    message = to_odometry("cf1", state, 3, attitude=True)
    assert message.twist.twist.linear.y == pytest.approx(-1)
    assert np.allclose(from_odometry(message, 3, attitude=True), state)
    assert np.allclose(from_odometry(message, 3, attitude=False), state[:6])
