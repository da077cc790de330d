"""Parameters, and flying by a simulator's clock."""

import math
import os
import subprocess
import time

import numpy as np
import pytest

from dcs_ros import InputError
from dcs_ros.ros.outside_clock import OutsideClock
from dcs_ros.sim.flight import Simulation
from support.swarm import DCS, with_tf_messages

MS = 1_000_000


@pytest.mark.parametrize("keys", [{}, {"planner": {"replan_every": 3}}, {"sensor": {"position": 0.01}}])
def test_a_lower_speed_limit_holds_within_a_horizon_and_costs_no_certificate(scenario_of, keys):
    scenario = scenario_of([([0, 0], [40, 9]), ([8, 2], [-30, -9])], **keys)
    simulation = Simulation(scenario, 0, "steering", "model")
    planner = simulation.planners[0]
    with pytest.raises(InputError, match="or more") as refusal:
        planner.limit_speed(0.01)
    least = float(str(refusal.value).split()[-3])
    for step in range(100):
        if step in (20, 75):
            planner.limit_speed(least if step == 20 else math.inf)
        simulation.step()
    flight = simulation.world.finish()
    speeds = np.abs(flight.velocities[:, 0]).max(axis=1)
    slow = slice(22 + scenario.horizon, 75)
    assert flight.uncertified_steps == 0 and least < 0.6
    assert speeds[20] > 1.1 and speeds[slow].max() <= least and speeds[-1] > 1.1
    assert flight.velocities[slow, 0, 0].mean() > least / 5


def test_a_speed_limit_that_is_set_before_the_flight_holds_from_its_first_step(scenario_of):
    simulation = Simulation(scenario_of([([0, 0], [40, 9])], duration=2), 0, "steering", "model")
    simulation.planners[0].limit_speed(0.6)
    assert 0.3 < np.abs(simulation.run().velocities).max() < 0.6


@pytest.mark.parametrize(("speed", "tick"), [(0.5, 100 * MS), (0.5, MS), (4, 10 * MS)])
def test_time_runs_evenly_between_ticks_and_stops_with_the_simulator(speed, tick):
    now = read = 0

    def take():
        nonlocal read
        latest = int(speed * min(now, 2000 * MS)) // tick
        new = range(max(read + 1, latest - 1), latest + 1)
        read = latest
        return [(each * tick, now - int(each * tick / speed)) for each in new]

    clock = OutsideClock(take, lambda: now)
    assert not clock.running and clock.gone and clock.nanoseconds() == 0
    for now in range(7 * MS, 5000 * MS, 7 * MS):
        reading = clock.nanoseconds()
        if 1000 * MS < now < 2000 * MS:
            assert reading == pytest.approx(speed * now, abs=MS / 10) and clock.running
    assert reading < speed * 2000 * MS + tick and not clock.running and not clock.gone
    now += 30_000 * MS
    assert clock.gone


@pytest.mark.ros
def test_every_node_describes_its_parameters_and_only_the_speed_limit_changes(swarm_of):
    from nav_msgs.msg import Odometry
    from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
    from rclpy.parameter import Parameter

    swarm = swarm_of([([0, 0, 1], [90, 0, 1])])
    swarm.probe()
    odometry = swarm.listen(Odometry, "/cf1/odom")
    for name in ("cf1", "plant", "viewer"):
        swarm.start(name)
    writable = []
    for node in ("/cf1/planner", "/swarm/plant", "/swarm/viewer"):
        swarm.wait_for(lambda: odometry)
        names = swarm.call(ListParameters, f"{node}/list_parameters").result.names
        described = swarm.call(DescribeParameters, f"{node}/describe_parameters", names=names).descriptors
        assert len(described) == len(names) > 3 and all(each.description for each in described)
        writable += [each.name for each in described if not each.read_only]
    assert writable == ["speed_limit"]

    swarm.wait_for(lambda: odometry[-1].twist.twist.linear.x > 1.1)
    asked = [("use_sim_time", True), *(("speed_limit", each) for each in ("fast", -1, 0.01, 1, "5e-1"))]
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in asked]
    answers = swarm.call(SetParameters, "/cf1/planner/set_parameters", parameters=parameters).results
    assert [answer.successful for answer in answers] == [False] * 4 + [True] * 2
    for answer, reason in zip(answers, ["read-only", "a number", "positive", "its noise"], strict=False):
        assert reason in answer.reason
    odometry.clear()
    swarm.wait_for(lambda: len(odometry) > 35)
    assert all(0 < each.twist.twist.linear.x < 0.5 for each in odometry[25:])
    swarm.close()
    assert [swarm.processes[name].returncode for name in ("cf1", "viewer")] == [0, 0]


@pytest.mark.ros
def test_a_flight_follows_a_coarse_clock_at_half_speed(swarm_of):
    from rosgraph_msgs.msg import Clock

    from dcs_ros.ros.topics import to_stamp

    swarm = swarm_of([([0, 0, 1], [1, 0, 1]), ([1, 1, 1], [0, 1, 1])])
    node = swarm.probe()
    ticks = node.create_publisher(Clock, "/clock", 1)
    began = time.monotonic()

    def simulated():
        return 500 + (time.monotonic() - began) / 2

    node.create_timer(0.14, lambda: ticks.publish(Clock(clock=to_stamp(round(1e9 * simulated())))))
    for name in ("cf1", "cf2", "plant"):
        swarm.start(name, "--ros-args", "-p", "use_sim_time:=true")
    last = swarm.wait_for_state("cf1", "at_goal")
    assert simulated() - 0.5 < last.header.stamp.sec + 1e-9 * last.header.stamp.nanosec < simulated()
    summary = swarm.outcome()
    assert summary["status"] == "arrived" and summary["uncertified_steps"] < summary["steps"] / 2


@pytest.mark.ros
def test_a_pilot_and_the_monitor_fly_a_simulators_vehicle_by_its_clock_and_its_tf(swarm_of):
    """The vehicle is a point mass with a position controller, and its clock runs at 0.7 of real time."""
    from geometry_msgs.msg import TransformStamped
    from rosgraph_msgs.msg import Clock
    from trajectory_msgs.msg import MultiDOFJointTrajectory

    from dcs_ros.ros.topics import LATEST, to_stamp

    vehicle = {"vehicle": {"link": "ros", "feedback": "tf", "rate": 20}}
    monitor = {"stale_after": 1, "vertical_speed": 0.7, "clock_tolerance": 0.1}
    swarm = swarm_of([([1, 0, 0.5], [1.5, 0, 0.5], vehicle)], dt=0.2, horizon=10, monitor=monitor)
    environment = with_tf_messages()
    from tf2_msgs.msg import TFMessage

    node = swarm.probe()
    setpoints = swarm.listen(MultiDOFJointTrajectory, "/red/cf1/vehicle/setpoint")
    ticks = node.create_publisher(Clock, "/clock", 1)
    tf = node.create_publisher(TFMessage, "/tf", 10)
    pad, body = TransformStamped(child_frame_id="pad"), TransformStamped(child_frame_id="red/cf1")
    pad.header.frame_id, body.header.frame_id = "world", "pad"
    pad.transform.translation.x = 1.0
    node.create_publisher(TFMessage, "/tf_static", LATEST).publish(TFMessage(transforms=[pad]))
    position, velocity = np.array([1.0, 0, 0]), np.zeros(3)
    now = 300.0

    def step():
        nonlocal now
        now += 0.02
        if setpoints:
            (point,) = setpoints[-1].points
            parts = point.transforms[0].translation, point.velocities[0].linear, point.accelerations[0].linear
            wanted = np.array([(part.x, part.y, part.z) for part in parts])
            velocity[:] += 0.02 * (wanted[2] + 6 * (wanted[1] - velocity) + 9 * (wanted[0] - position))
            position[:] += 0.02 * velocity
            if position[2] <= 0:
                position[2] = velocity[2] = 0
        shift = body.transform.translation
        shift.x, shift.y, shift.z = position - [1, 0, 0]
        body.header.stamp = to_stamp(round(1e9 * now))
        ticks.publish(Clock(clock=body.header.stamp))
        tf.publish(TFMessage(transforms=[body]))

    node.create_timer(0.02 / 0.7, step)
    command = [
        *DCS,
        "launch",
        swarm.file,
        "--out",
        swarm.folder,
        "--arm",
        "--use-sim-time",
        "--namespace=red",
    ]
    launch = subprocess.Popen(command, env=os.environ | environment | {"ROS_DOMAIN_ID": str(swarm.domain)})
    swarm.processes["plant"] = launch
    assert swarm.outcome()["status"] == "arrived" and launch.returncode == 0
    assert position == pytest.approx([1.5, 0, 0], abs=0.12)
    assert 300 < setpoints[0].header.stamp.sec < now
