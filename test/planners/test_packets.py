"""What survives the rounding of a message, and that no bytes can harm a drone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import fuzz, radio
from dcs_ros import load_scenario
from dcs_ros.geometry.lattice import snapped
from dcs_ros.planners.methods import make_planner
from dcs_ros.planners.steering.messages import coding
from dcs_ros.planners.steering.messages.contents import ContentsReader
from dcs_ros.planners.steering.messages.packet import FAULTS
from dcs_ros.planners.steering.tables import held_by, table_of
from dcs_ros.sim.flight import Simulation

seeds, axes, scales = st.integers(0, 2**16), st.sampled_from([2, 3]), st.sampled_from([0.1, 1.0, 50.0])


@given(seeds, axes, scales, st.sampled_from([0.0, 5e6]))
def test_a_mean_comes_back_within_its_stated_rounding(seed, axes, scale, far):
    rng, packet, mean, read = np.random.default_rng(seed), np.zeros(99, np.uint8), *np.zeros((2, 16, 3))
    accelerations = rng.uniform(-0.04, 0.04, (16, axes))
    mean[:, :axes] = far + scale * (rng.uniform(-0.15, 0.15, axes) + accelerations.cumsum(0)).cumsum(0)
    origin = np.where(np.arange(3) < axes, far + 0.1 * scale, 0.0)
    assert coding.put_mean(packet, 1, mean, origin, axes, scale) == 1 + coding.mean_size(16, axes)
    rounding = coding.read_mean(packet, 1, read, origin, axes, scale)
    assert abs(read - mean).max() <= rounding + 1e-9 and rounding < 2e-4 * scale


@given(seeds, axes, scales, st.integers(1, 3))
def test_a_covariance_comes_back_close_and_its_bound_is_rounded_up(seed, axes, scale, rank):
    rng, packet, roots = np.random.default_rng(seed), np.zeros(99, np.uint8), np.zeros((16, 3, rank))
    roots[:, :axes] = 0.02 * scale * rng.standard_normal((16, axes, rank))
    covariance, read = roots @ roots.swapaxes(1, 2), np.ones((16, 3, 3))
    variance = np.linalg.eigvalsh(covariance).max()
    assert coding.put_covariance(packet, 1, covariance, variance, axes, scale) == 1 + coding.covariance_size(
        16, axes
    )
    assert variance <= coding.read_covariance(packet, 1, read, axes, scale) < 1.2 * variance
    assert abs(read - covariance).max() < 0.03 * variance


@given(seeds, st.sampled_from([0.5, 1.0]), st.booleans())
def test_a_snapped_normal_is_near_of_the_right_length_and_stays_where_it_is(seed, height_scale, level):
    scale = np.array([1, 1, height_scale])
    normal = np.random.default_rng(seed).standard_normal(3) * [1, 1, not level]
    normal /= np.linalg.norm(normal)
    near = snapped(tuple(normal * scale), height_scale)
    assert np.linalg.norm(near / scale) == pytest.approx(1) and near / scale @ normal > np.cos(np.radians(1))
    assert snapped(near, height_scale) == near and not (level and near[2])


def test_both_ends_of_a_pair_hold_exactly_the_same_planes():
    simulation, compared = Simulation(load_scenario("circle8_lossy"), 0, "steering", "model"), 0
    for _ in range(25):
        simulation.step()
        leader, follower = (table_of(p._batch._tables.batch.table, 0) for p in simulation.planners[:2])
        ours, theirs = (
            held_by(leader, list(leader.indices).index(1)),
            held_by(follower, list(follower.indices).index(0)),
        )
        if ours.number == theirs.number > 0:
            assert np.array_equal(ours.planes, theirs.planes * [-1, -1, -1, -1, -1, 1, 1])
            compared += 1
    assert compared > 5


def test_the_contents_of_a_packet_are_the_drones_plan():
    simulation = Simulation(load_scenario("circle8"), 0, "steering", "model")
    for _ in range(6):
        simulation.step()
    planner = simulation.planners[0]
    (message,) = planner.commit()
    contents = ContentsReader(simulation.world.scenario).read(message, message)
    assert contents.flown.step == planner.plan.step and set(contents.terms) == set(range(1, 8))
    assert abs(contents.flown.mean - planner.plan.mean[:, :3]).max() < 2e-4
    assert np.allclose(contents.flown.covariance[:-1], planner.plan.covariance[:-1, :3, :3], atol=3e-5)


def test_a_step_of_the_eight_drone_swap_is_under_800_bytes():
    assert radio.meter("", load_scenario("circle8")).kilobytes < 8


def test_the_parser_stays_in_bounds_whatever_the_bytes():
    faults = fuzz.fuzz_with_bounds_checks(20_000, 0)
    assert set(faults) >= {"none", *FAULTS[1:]} and faults["none"] > 5_000


def test_a_drone_flies_on_whatever_the_bytes():
    """Most of these pass the parser, and are nonsense: plans far off, contracts from any time, any planes."""
    scenario = load_scenario("circle8")
    planner, simulation = make_planner(scenario, 0, "steering"), Simulation(scenario, 0, "steering", "model")
    sent, broadcast, state = [], simulation.broadcast, scenario.drones[0].start
    simulation.broadcast = lambda messages: sent.append(messages[1:]) or broadcast(messages)
    for step in range(25):
        simulation.step()
        control = planner.observe(step, state)
        assert abs(control).max() <= 4 + 1e-9
        state = scenario.drones[0].model.step(state, control)
        for round_, messages in enumerate(sent[-3:]):
            packets = fuzz.mutations([each.packet for each in messages] or [b"\x01"], 40, 3 * step + round_)
            planner.take_turn(round_, [replace(sent[0][0], packet=packet) for packet in packets])
