"""Real nodes over DDS, in real time, when things go wrong."""

import math
import signal
import struct

import numpy as np
import pytest

from benchmarks.hosts import NEEDS, ROUTED, Hosts, available

pytestmark = pytest.mark.ros

# Three paths that cross in the middle, with each goal well away from every start.
CROSSING = [
    ([2 * np.cos(a), 2 * np.sin(a)], [-2 * np.cos(a), -2 * np.sin(a)]) for a in np.arange(3) * 2 * np.pi / 3
]
HOVERING = [([0, 0], [0, 0]), ([1, 0], [1, 0])]
NAMES = ["cf1", "cf2", "cf3"]


def test_a_killed_drone_is_avoided_and_rejoins_when_restarted(swarm_of):
    swarm = swarm_of(CROSSING)
    swarm.probe()
    for name in [*NAMES, "plant"]:
        swarm.start(name)
    swarm.wait_for(lambda: swarm.time() >= 0.3)
    swarm.processes["cf1"].kill()
    swarm.processes["cf1"].wait()
    swarm.wait_for_state("cf2", "neighbour_lost", "cf1")
    swarm.wait_for(
        lambda: all(math.dist(swarm.position(NAMES[i]), swarm.scenario.goals[i]) < 0.1 for i in (1, 2))
    )
    swarm.start("cf1")
    assert swarm.outcome()["status"] == "arrived"
    assert {"no_command", "joining"} <= swarm.states("cf1")


def test_the_rest_go_on_until_a_late_drone_joins(swarm_of):
    swarm = swarm_of(CROSSING)
    swarm.probe()
    swarm.start("plant", "--late", "cf3")
    for name in NAMES[:2]:
        swarm.start(name)
    swarm.wait_for_state("cf1", "neighbour_lost", "cf3")
    swarm.start("cf3")
    assert swarm.outcome()["status"] == "arrived"
    assert "joining" in swarm.states("cf3") and "neighbour_silent" in swarm.states("cf1")


def test_lost_odometry_and_overruns_are_named_and_survived(swarm_of):
    from nav_msgs.msg import Odometry

    swarm = swarm_of(HOVERING)
    node = swarm.probe()
    fault = None
    relayed = node.create_publisher(Odometry, "/cf1/relayed", 5)

    def relay(message):
        if fault == "nan":
            message.twist.twist.linear.x = math.nan
        if fault != "silence":
            relayed.publish(message)

    node.create_subscription(Odometry, "/cf1/odom", relay, 5)
    swarm.start("cf1", "--ros-args", "-r", "odom:=relayed")
    swarm.start("cf2")
    swarm.start("plant", "--stay", "--late", "cf1")
    for fault in (None, "silence", None, "nan", None):
        status = swarm.wait_for_state("cf1", "no_odometry" if fault else "at_goal")
        assert status.certified == (fault is None)

    # The overrun is said once, and DDS may take seconds to connect the probe to a node.
    swarm.wait_for_state("cf2", "at_goal")
    hold_reason = swarm.time()
    swarm.processes["cf2"].send_signal(signal.SIGSTOP)
    swarm.wait_for(lambda: swarm.time() > hold_reason + 0.4)
    swarm.processes["cf2"].send_signal(signal.SIGCONT)
    assert not swarm.wait_for_state("cf2", "overrun").certified
    swarm.wait_for_state("cf2", "at_goal")
    assert max(abs(float(row["y"])) for row in swarm.rows()) < 0.2


def test_each_kind_of_bad_message_is_named_and_survived(swarm_of):
    swarm = swarm_of(HOVERING)
    node = swarm.probe()
    spoil = None
    from dcs_ros.msg import Packet

    relayed = node.create_publisher(Packet, "/cf2/relayed", 5)

    def relay(message):
        if spoil:
            spoil(message)
        relayed.publish(message)

    node.create_subscription(Packet, "/cf2/packets", relay, 5)
    swarm.start("cf1", "--ros-args", "-r", "/cf2/packets:=/cf2/relayed")
    swarm.start("cf2")
    swarm.start("plant", "--stay")
    swarm.wait_for_state("cf1", "at_goal")
    for cause, spoil in {  # noqa: B007
        "the wrong shape": lambda m: m.data.pop(),
        "not finite": lambda m: struct.pack_into("<d", m.data, 13, math.nan),
        "stale": lambda m: struct.pack_into("<i", m.data, 9, -1000),
        "a different scenario": lambda m: struct.pack_into("<i", m.data, 3, 0),
        "another release": lambda m: struct.pack_into("<B", m.data, 0, 2),
    }.items():
        assert swarm.wait_for_state("cf1", "bad_message", cause).detail.startswith("cf2 sent")
    spoil = None
    assert swarm.wait_for_state("cf1", "at_goal").certified


@pytest.fixture
def hosts():
    if not available():
        pytest.skip(NEEDS)
    with Hosts([*NAMES, "plant"]).connected() as made:
        yield made


def test_drones_on_separate_hosts_survive_real_loss_and_a_partition(hosts, swarm_of):
    swarm = swarm_of(CROSSING, limits={"velocity": 0.8, "acceleration": 4})
    for name in hosts.addresses:
        swarm.start(name, "--network", prefix=hosts.inside(name), **ROUTED)

    def set_radio(cut_off):
        for name in NAMES:
            hosts.lose(
                name, {other: 100 if cut_off in (name, other) else 30 for other in NAMES if other != name}
            )

    swarm.wait_for(lambda: swarm.time() >= 0.2)
    set_radio(cut_off="cf3")
    swarm.wait_for(lambda: "cut_off" in swarm.states("cf3") and "neighbour_lost" in swarm.states("cf1"))
    lost_at = swarm.time()
    swarm.wait_for(lambda: swarm.time() > lost_at + 1.5)
    set_radio(cut_off=None)
    assert swarm.outcome()["status"] == "arrived"
