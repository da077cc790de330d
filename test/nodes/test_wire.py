"""The compact forms on the wire, and the released topics that they stand in for."""

import struct

import numpy as np
import pytest

import dcs_ros
from dcs_ros.planners.base import FlightPlan
from dcs_ros.ros import compact_plan

HOVERING = [([0, 0], [0, 0]), ([1, 0], [1, 0])]


def random_plan(model, horizon=15):
    random = np.random.default_rng(0)
    n, m = model.states, model.inputs
    roots = 0.01 * random.normal(size=(horizon + 1, n, n))
    return FlightPlan(
        7,
        5000 + random.uniform(-1.5, 1.5, (horizon + 1, n)),
        roots @ roots.transpose(0, 2, 1),
        random.uniform(-4, 4, (horizon, m)),
        random.uniform(-80, 80, (horizon, m, n)),
        random.uniform(-80, 80, (m, n)),
    )


def test_a_compact_plan_fits_one_frame_and_keeps_its_precision_far_from_the_origin():
    model = dcs_ros.load_scenario("circle8").drones[0].model
    plan = random_plan(model)
    data = compact_plan.encode(plan, 3)
    read = compact_plan.decode(data, model, 3)
    assert len(data) < 1200 and read.step == plan.step
    assert np.abs(read.mean - plan.mean).max() < 5e-5
    for name in ("feedforward", "feedback", "hold_gain"):
        sent = getattr(plan, name)
        assert np.abs(getattr(read, name) - sent).max() <= np.abs(sent).max() / 65_500
    assert np.abs(read.covariance - plan.covariance)[:, :3, :3].max() < 1e-7


def test_a_compact_plan_that_is_cut_foreign_or_not_finite_is_refused(scenario_of):
    model = dcs_ros.load_scenario("circle8").drones[0].model
    plan = random_plan(model, horizon=2)
    data = compact_plan.encode(plan, 3)
    plan.feedback[1, 0, 0] = np.nan
    flat = compact_plan.encode(random_plan(scenario_of(HOVERING).drones[0].model), 2)
    longer = data[:6] + struct.pack("<H", 3) + data[8:]
    cut = [data[:length] for length in range(len(data))]
    for bad in (*cut, b"\2" + data[1:], longer, flat, compact_plan.encode(plan, 3)):
        with pytest.raises(ValueError):
            compact_plan.decode(bad, model, 3)


@pytest.mark.ros
def test_released_topics_are_served_on_demand_and_a_users_own_plan_is_flown(swarm_of):
    swarm = swarm_of(HOVERING)
    from dcs_ros.msg import Negotiation, PlannedDistribution

    from dcs_ros.ros.topics import KEPT

    node = swarm.probe()
    for name in ("cf1", "cf2"):
        swarm.start(name)
    swarm.start("plant", "--stay")
    swarm.wait_for_state("cf1", "at_goal")
    swarm.wait_for(lambda: node.count_subscribers("/cf1/plan/compact"))
    swarm.wait_for(lambda: not node.count_subscribers("/cf1/plan"))

    plans = swarm.listen(PlannedDistribution, "/cf1/plan")
    said = swarm.listen(Negotiation, "/cf1/negotiation")
    whole = swarm.wait_for(
        lambda: [m for m in said if not m.partial and m.committed.step in {plan.step for plan in plans}]
    )[-1]
    plan = next(plan for plan in plans if plan.step == whole.committed.step)
    assert (whole.envelope.sender, whole.envelope.scenario) == ("cf1", swarm.scenario.fingerprint)
    assert list(whole.neighbour) == [1]
    assert len(whole.held) == len(whole.latest) == len(whole.heard) == len(whole.acknowledged) == 1
    assert len(whole.whereabouts) == 3
    means = np.reshape(plan.mean, (-1, 4))
    assert np.allclose(np.reshape(whole.committed.mean, (-1, 3))[:, :2], means[:, :2], atol=0.002)

    # The drone's node ends, and its vehicle is sent elsewhere by a plan alone.
    swarm.processes["cf1"].terminate()
    own = node.create_publisher(PlannedDistribution, "/cf1/plan", KEPT)
    means[:, 1] -= 1.0
    plan.mean = means.ravel().tolist()
    swarm.processes["cf1"].wait()
    own.publish(plan)
    swarm.wait_for(lambda: swarm.position("cf1")[1] < -0.5)


@pytest.mark.ros
def test_a_drone_of_the_older_release_is_named(swarm_of, capfd):
    swarm = swarm_of(HOVERING)
    from dcs_ros.msg import Negotiation

    swarm.probe().create_publisher(Negotiation, "/cf2/negotiation", 1)  # It has no topic of packets.
    swarm.start("cf1")
    swarm.wait_for(lambda: "cf2 runs an older release of dcs_ros" in capfd.readouterr().err)


@pytest.mark.ros
def test_in_a_large_team_beacons_reach_only_those_nearby_and_whoever_listens_to_all(swarm_of):
    swarm = swarm_of(HOVERING)
    from dcs_ros.msg import Presence

    from dcs_ros.nodes.planner.presence import LARGE_TEAM, Beacons
    from dcs_ros.ros.node import BaseNode

    swarm.probe()
    node = BaseNode("beacons", "swarm", swarm.context)
    listener, sender = (Beacons(node, LARGE_TEAM + 1, reach=10.0) for _ in range(2))
    places = {"far": np.array([100.0, 1, 1]), "across": np.array([-8.0, -8, 1])}
    sender.move_to(places.values())

    def hear():
        for name, place in places.items():
            sender.publish(Presence(name=name, position=place))
        return {beacon.name for beacon in listener.take()}

    try:
        for position, near in (([1.0, 1, 1], "across"), ([91.0, 1, 1], "far")):
            listener.move_to([np.array(position)])
            assert swarm.wait_for(hear) | hear() == {near}
            assert len(list(node.subscriptions)) == 8 + 4  # the sender's two places, and the listener's
        everyone = swarm.listen(Presence, "/swarm/presence")
        swarm.wait_for(lambda: hear() and {beacon.name for beacon in everyone} == set(places))
    finally:
        node.destroy_node()
