"""The Crazyflie and the plain ROS vehicle in the rig, stepped faster than real time."""

import math
import time
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dcs_ros.hil.control import TICK, Target
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.fleet import make_vehicle
from support.hil_rig import EXACT, PROMPT, TEST_TIMEOUT, Bench, tuned

pytest.importorskip("rotorpy")


def xyz(message):
    return np.array([message.x, message.y, message.z])


def fly(vehicle, seconds, streaming=None):
    for _ in range(round(seconds / TICK)):
        if streaming:
            vehicle.full_state(streaming)
        vehicle.step()
    return vehicle.airframe.motion


def at(*position, velocity=(0, 0, 0)):
    return Target(np.array(position, float), np.array(velocity, float), np.zeros(3))


@pytest.fixture
def crazyflie(scenario_of):
    """A Crazyflie that hovers at 1 m, on streamed setpoints."""
    vehicle = make_vehicle(scenario_of([((0, 0, 1), (0, 0, 1), {"vehicle": {"link": "crazyswarm2"}})]), 0)
    tuned(vehicle, EXACT | PROMPT).arm(True)
    vehicle.takeoff(1, 1.5)
    fly(vehicle, 1.5)
    assert fly(vehicle, 0.5, at(0, 0, 1))[:3] == pytest.approx([0, 0, 1], abs=0.05)
    return vehicle


def test_a_crazyflie_without_setpoints_levels_out_and_then_locks(crazyflie):
    crazyflie.full_state(at(0.3, 0, 1))
    assert fly(crazyflie, 0.4)[6] != 0
    motion = fly(crazyflie, 1.5)
    assert motion[0] > 0.5 and motion[6] == 0 and motion[2] == pytest.approx(1, abs=0.05)
    assert fly(crazyflie, 1)[2] == 0
    crazyflie.arm(True)
    assert crazyflie.locked and not crazyflie.armed


def test_a_crazyflie_ignores_land_until_it_is_told_that_the_setpoints_stopped(crazyflie):
    crazyflie.land(0, 1.5)
    assert fly(crazyflie, 1.5)[2] == pytest.approx(1, abs=0.05)


def test_a_crazyflie_falls_if_nothing_follows_notify_setpoints_stop(crazyflie):
    crazyflie.notify_setpoints_stop()
    assert fly(crazyflie, 0.8)[2] == 0 and crazyflie.airframe.hardest_touchdown > 3


def test_a_late_setpoint_cancels_a_crazyflies_landing(crazyflie):
    crazyflie.notify_setpoints_stop()
    crazyflie.land(0, 1.5)
    crazyflie.full_state(at(0, 0, 1))
    assert fly(crazyflie, 1.5)[2] == pytest.approx(1, abs=0.05)


def test_a_crazyflie_names_the_cause_of_a_refusal_once(crazyflie):
    crazyflie.inject(Fault.REFUSE_MODE)
    crazyflie.events.clear()
    for _ in range(3):
        crazyflie.go_to(np.ones(3), 0.0, 1.0, relative=False)
    assert crazyflie.events == ["refused go_to: the fault refuse-mode"]


def test_a_crazyflies_setpoint_wraps_beyond_sixteen_bits(crazyflie):
    assert fly(crazyflie, 0.3, at(33, 0, 1))[0] < 0


class Probe:
    def __init__(self, bench, node, executor):
        self.bench = bench
        self.node = node
        self.executor = executor

    def wait_for(self, condition, seconds_per_try=0.0):
        deadline = time.monotonic() + TEST_TIMEOUT
        while not condition():
            assert time.monotonic() < deadline
            self.bench.step(seconds_per_try)
            self.bench.exchange(0.002)
            self.executor.spin_once(timeout_sec=0.002)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.wait_for(client.service_is_ready)
        reply = client.call_async(kind.Request(**fields))
        self.wait_for(reply.done)
        return reply.result()

    def hear(self, kind, topic, qos):
        heard = []
        subscription = self.node.create_subscription(kind, topic, heard.append, qos)
        self.wait_for(lambda: heard, TICK)
        self.node.destroy_subscription(subscription)
        return heard[0]

    def stream(self, topic, message, seconds):
        publisher = self.node.create_publisher(type(message), topic, 1)
        self.wait_for(publisher.get_subscription_count)
        for _ in range(round(seconds / 0.1)):
            publisher.publish(message)
            self.bench.exchange(0.002)
            self.bench.step(0.1)


@pytest.fixture
def probe_for(scenario_of):
    rclpy = pytest.importorskip("rclpy")
    from rclpy.executors import SingleThreadedExecutor

    from dcs_ros.bringup.description import claim_domain

    with ExitStack() as stack:

        def make(vehicle, **keys):
            context = rclpy.Context()
            context.init(domain_id=claim_domain())
            stack.callback(context.shutdown)
            scenario = scenario_of([((1, 2, 1), (1, 2, 1), {"vehicle": vehicle})], **keys)
            bench = stack.enter_context(Bench(scenario, context))
            tuned(bench.vehicles["cf1"], EXACT)
            node = rclpy.create_node("probe", context=context)
            executor = SingleThreadedExecutor(context=context)
            stack.callback(node.destroy_node)
            stack.callback(executor.shutdown)
            executor.add_node(node)
            return Probe(bench, node, executor)

        yield make


@pytest.mark.ros
def test_crazyswarms_topics_and_services_fly_a_crazyflie_from_ground_to_ground(probe_for):
    probe = probe_for({"link": "crazyswarm2"})
    from builtin_interfaces.msg import Duration
    from crazyflie_interfaces.msg import FullState, Status
    from crazyflie_interfaces.srv import Arm, GoTo, Land, NotifySetpointsStop, Takeoff
    from geometry_msgs.msg import Point, PoseStamped

    bench = probe.bench
    climb = {"height": 0.5, "duration": Duration(sec=1, nanosec=500_000_000)}
    probe.call(Takeoff, "/cf1/takeoff", **climb)
    probe.call(Arm, "/cf1/arm", arm=True)
    probe.call(Takeoff, "/cf1/takeoff", **climb)  # Its motors are still spinning up.
    bench.step(0.6)
    probe.call(Takeoff, "/cf1/takeoff", group_mask=2, **climb)
    bench.step(1)
    assert bench.position("cf1")[2] == 0
    probe.call(Takeoff, "/cf1/takeoff", **climb)
    bench.step(1.5)
    setpoint = FullState()
    setpoint.pose.position = Point(x=1.2, y=2.0, z=0.5)
    probe.stream("/cf1/cmd_full_state", setpoint, 2)
    probe.call(NotifySetpointsStop, "/cf1/notify_setpoints_stop")
    probe.call(GoTo, "/cf1/go_to", relative=True, goal=Point(y=0.3), duration=Duration(sec=2))
    bench.step(2.5)
    assert xyz(probe.hear(PoseStamped, "/cf1/pose", 1).pose.position) == pytest.approx(
        [1.2, 2.3, 0.5], abs=0.05
    )
    assert probe.hear(Status, "/cf1/status", 1).supervisor_info == 2 | 8 | 16
    probe.call(Land, "/cf1/land", height=0.02, duration=Duration(sec=2))
    bench.step(7.1)
    assert bench.position("cf1")[2] == 0 and bench.referee.status == "safe"
    assert probe.hear(Status, "/cf1/status", 1).supervisor_info == 1


@pytest.mark.ros
def test_the_plain_driver_reports_a_body_frame_twist_and_lands_when_the_setpoints_stop(probe_for):
    from geometry_msgs.msg import Quaternion, Transform, Vector3
    from nav_msgs.msg import Odometry
    from rclpy.qos import qos_profile_sensor_data
    from std_srvs.srv import SetBool
    from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

    sensor = {"position": [0.001, 0.002, 0.003], "velocity": [0.001, 0.004, 0.001]}
    probe = probe_for({"link": "ros", "origin": [1, 2, 0]}, sensor=sensor)
    bench = probe.bench
    vehicle = probe.bench.vehicles["cf1"]
    north = math.sqrt(0.5)

    def go(x, seconds):
        place = Transform(translation=Vector3(x=x, z=0.6), rotation=Quaternion(z=north, w=north))
        setpoint = MultiDOFJointTrajectory(points=[MultiDOFJointTrajectoryPoint(transforms=[place])])
        probe.stream("/cf1/vehicle/setpoint", setpoint, seconds)

    go(0.0, 0.5)
    assert bench.position("cf1")[2] == 0
    assert probe.call(SetBool, "/cf1/vehicle/arm", data=True).success
    go(0.0, 2.5)
    assert bench.position("cf1") == pytest.approx([1, 2, 0.6], abs=0.1)
    assert not probe.call(SetBool, "/cf1/vehicle/arm", data=False).success
    go(1.0, 0.6)
    vehicle.inject(Fault.FREEZE)
    velocity = vehicle.airframe.motion[3:6]
    odometry = probe.hear(Odometry, "/cf1/vehicle/odom", qos_profile_sensor_data)
    turn = odometry.pose.pose.orientation
    twist = xyz(odometry.twist.twist.linear)
    assert twist[1] < -0.5  # It faces north and moves east.
    assert Rotation.from_quat([*xyz(turn), turn.w]).apply(twist) == pytest.approx(velocity, abs=0.02)
    assert odometry.pose.covariance[[0, 7, 14]] == pytest.approx(np.square(sensor["position"]))
    assert odometry.twist.covariance[0] == pytest.approx(0.004**2, rel=0.1)
    bench.step(1)
    assert vehicle.mode != "follow"
    bench.step(7.5)
    assert bench.position("cf1")[2] == 0 and not vehicle.armed and bench.referee.status == "safe"
