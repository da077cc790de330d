"""The simulator's batches against one planner for each drone, and the bounds that let work be skipped."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import radio, scenes
from dcs_ros import load_scenario, simulate
from dcs_ros.arrays import record
from dcs_ros.planners.geometry.extent import EXTENT, measure, put_wall, room_at_wall, room_between_boxes
from dcs_ros.planners.geometry.planes import COLUMNS, Pair, least_room
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.sim.flight import BatchSimulation, Simulation


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("window8", []),
        ("circle8_lossy", []),
        ("circle8", ["planner.replan_every=2", "planner.rounds=1", "network.delay=0.12"]),
        ("circle8", ["drones.2.radius=0.25", "drones.5.model={type: linear_quadrotor}", "network.range=3.5"]),
    ],
)
def test_a_batch_flies_just_as_one_planner_for_each_drone_does(name, changes):
    scenario = load_scenario(name, changes)
    batched, separate = simulate(scenario, 3), Simulation(scenario, 3, "steering", "model").run()
    assert batched.status == "arrived", batched.reason
    assert np.array_equal(batched.positions, separate.positions)
    assert batched.uncertified_by_cause == separate.uncertified_by_cause


def test_a_hundred_drones_arrive_alike_in_any_number_of_threads():
    one, two = (simulate(load_scenario("field100"), workers=workers) for workers in (1, 2))
    assert one.status == "arrived" and one.min_separation >= 0.3
    assert one.uncertified_steps < 0.01 * one.positions[..., 0].size
    assert np.array_equal(one.positions, two.positions)


def test_a_long_horizon_flies_as_well_as_a_short_one():
    short, long = (simulate(load_scenario("window8", [f"horizon={steps}"])) for steps in (15, 90))
    assert long.status == "arrived" and long.arrival_time <= short.arrival_time + 0.5
    assert long.uncertified_steps == 0 and long.min_separation >= 0.3


def test_a_team_at_rest_sends_one_message_a_step_and_offers_nothing():
    simulation, sent = BatchSimulation(load_scenario("circle8"), 0, "model", stay=True), []
    for _ in range(80):
        simulation.step()
    broadcast = simulation.broadcast

    def note(round_, tickets):
        sent.extend(simulation.swarm.message(ticket) for ticket in tickets[tickets >= 0])
        broadcast(round_, tickets)

    simulation.broadcast = note
    simulation.step()
    assert [(each.round, each.complete, each.planes.size) for each in sent] == [(2, True, 0)] * 8


def test_skipping_cuts_the_traffic():
    terse, full = (radio.meter("", load_scenario(scenes.field(64), c)) for c in ([], ["network.loss=1e-12"]))
    assert full.messages == pytest.approx(30)
    assert terse.messages < full.messages and terse.kilobytes < 0.75 * full.kilobytes


@given(seed=st.integers(0, 2**16), height_scale=st.sampled_from([0.5, 1.0, 2.0]))
def test_the_bounds_from_boxes_never_claim_more_room_than_a_wall_leaves(seed, height_scale):
    rng, extents, tubes = np.random.default_rng(seed), np.zeros(2, record(**EXTENT)), []
    for extent, place in zip(
        extents, (np.zeros(3), rng.uniform(1.5, 3, 3) * rng.choice([-1, 1], 3)), strict=True
    ):
        roots = 0.03 * rng.standard_normal((6, 3, 3))
        tubes.append(Tube(0, place + rng.uniform(-0.6, 0.6, (6, 3)), roots @ roots.swapaxes(1, 2)))
        measure(tubes[-1], extent)
    pair, wall = Pair(0.1, 0.2, 4.0, height_scale), np.zeros((1, COLUMNS))
    put_wall(*extents, pair, wall)
    for tube, extent, side, radius in zip(tubes, extents, (1.0, -1.0), pair[:2], strict=True):
        bound = room_at_wall(extent, wall, side, radius, pair.quantile)
        assert room_between_boxes(*extents, pair) - 1e-9 <= bound
        assert bound <= least_room(tube, wall, 0, 0, side, radius, pair.quantile) + 1e-9
