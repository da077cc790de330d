"""The simulator's batches against one planner for each drone, and the bounds that let work be skipped."""

import itertools
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import radio, scenes
from dcs_ros import load_scenario, simulate
from dcs_ros.geometry.clearance import obstacle_table
from dcs_ros.geometry.extent import Extent, has_room, measure, put_wall, room_at_wall, room_between_boxes
from dcs_ros.geometry.planes import COLUMNS, Pair
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.records import blank
from dcs_ros.planners import methods
from dcs_ros.planners.steering import step
from dcs_ros.planners.steering.allocate import Tables
from dcs_ros.planners.steering.messages.contents import ContentsReader
from dcs_ros.planners.steering.tables import held_by, own_tube, plans_of, table_of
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
    assert [each.round for each in sent] == [2] * 8
    reader = ContentsReader(simulation.world.scenario)
    assert all(each.complete and not reader.read(each, each).offers for each in sent)


def test_skipping_cuts_the_traffic():
    terse, full = (radio.meter("", load_scenario(scenes.field(64), c)) for c in ([], ["network.loss=1e-12"]))
    assert full.messages == pytest.approx(30)
    assert terse.messages < full.messages and terse.kilobytes < 0.75 * full.kilobytes


def least_room(tube, planes, age, side, radius, quantile, first_point=True):
    """At both ends of each step of the tube, which starts ``age`` steps into the table."""
    rooms = []
    for k, end in itertools.product(range(len(tube.mean) - 1), range(2)):
        row, which = (k + age, end) if k + age < len(planes) > 1 else (-1, 1)
        normal, offset, spread = planes[row, :3], planes[row, 3 + which], planes[row, 5 + which]
        margin = quantile * (normal @ tube.covariance[k + end] @ normal / (2 * spread) + spread / 4)
        rooms.append(side * (normal @ tube.mean[k + end] - offset) - radius - margin)
    return min(rooms[0 if first_point else 1 :])


def test_each_certified_plan_keeps_the_contracts_that_its_solve_did_not_read():
    scenario = load_scenario(scenes.room(12))
    simulation, unread, rooms = BatchSimulation(scenario, 0, "model"), 0, []
    while not simulation.world.over:
        (team,) = simulation.swarm._batches
        before = team._tables.batch.table.neighbours[["clear_of", "clear_until"]].copy()
        simulation.step()
        batch = team._tables.batch
        for i, drone in enumerate(batch.drones):
            table, tube = table_of(batch.table, i), own_tube(drone, plans_of(batch.plans, i), 0)
            assert drone.plan_holds
            for slot in range(drone.slots):
                if (held := held_by(table, slot)).number == before[i, slot]["clear_of"] and (
                    table.neighbours[slot].clear_until == before[i, slot]["clear_until"]
                ):
                    unread, age = unread + 1, tube.step - held.number
                    rooms.append(
                        least_room(tube, held.planes, age, 1, drone.radius, scenario.quantile, False)
                    )
    assert unread > 200 and min(rooms) >= 0


@given(seed=st.integers(0, 2**16), age=st.integers(0, 7), rows=st.sampled_from([1, 5]))
def test_room_at_a_contract_is_what_a_look_at_every_plane_finds(seed, age, rows):
    rng, (extent,), pair = (
        np.random.default_rng(seed),
        blank(Extent, 1),
        Pair(0.1, 0.2, 4.0, 0.5),
    )
    roots = 0.03 * rng.standard_normal((6, 3, 3))
    tube = Tube(age, rng.uniform(-0.3, 0.3, (6, 3)), roots @ roots.swapaxes(1, 2))
    planes = np.c_[rng.uniform(-1, 1, (rows, 5)), rng.uniform(0.01, 0.1, (rows, 2))]
    measure(tube, extent)
    for side, radius in zip((1.0, -1.0), pair[:2], strict=True):
        least = least_room(tube, planes, age, side, radius, pair.quantile)
        assert has_room(tube, extent, planes, age, age, side, pair, least - 1e-9)
        assert not has_room(tube, extent, planes, age, age, side, pair, least + 1e-9)


@pytest.mark.parametrize("name", ["begin_step", "summarise", "take_turn"])
def test_the_warm_up_leaves_no_kernel_of_a_step_to_be_compiled_in_flight(monkeypatch, name):
    kernel, calls = getattr(step, name), []
    monkeypatch.setattr(step, name, lambda *arguments: calls.append(name) or kernel(*arguments))
    methods._rehearse.__wrapped__(False)
    assert calls


def test_every_kind_of_drone_gives_the_kernels_tables_of_the_same_types():
    """A batch kernel does not look at the types again after its first call."""
    scenarios = [load_scenario(name) for name in ("circle8", "forest20", "window8")]
    scenarios += [load_scenario("circle8", [c]) for c in ("model.type=linear_quadrotor", "network.range=2.5")]
    scenarios.append(load_scenario(Path(methods.__file__).with_name("rehearsal.yaml"), ["limits={}"]))
    tables = [Tables(each, [0, 1], obstacle_table(each.obstacles)) for each in scenarios]
    tables[0].widen(5)
    (kind,) = {numba.typeof((each.batch, each.workspace)) for each in tables}
    assert ", C)" in str(kind) and ", F)" not in str(kind) and ", A)" not in str(kind)


@given(seed=st.integers(0, 2**16), height_scale=st.sampled_from([0.5, 1.0, 2.0]))
def test_the_bounds_from_boxes_never_claim_more_room_than_a_wall_leaves(seed, height_scale):
    rng, extents, tubes = np.random.default_rng(seed), blank(Extent, 2), []
    for extent, place in zip(
        extents, (np.zeros(3), rng.uniform(1.5, 3, 3) * rng.choice([-1, 1], 3)), strict=True
    ):
        roots = 0.03 * rng.standard_normal((6, 3, 3))
        tubes.append(Tube(0, place + rng.uniform(-0.6, 0.6, (6, 3)), roots @ roots.swapaxes(1, 2)))
        measure(tubes[-1], extent)
    pair, wall = Pair(0.1, 0.2, 4.0, height_scale), np.zeros((1, COLUMNS))
    put_wall(*extents, pair, wall, False)
    for tube, extent, side, radius in zip(tubes, extents, (1.0, -1.0), pair[:2], strict=True):
        bound = room_at_wall(extent, wall, side, radius, pair.quantile)
        assert room_between_boxes(*extents, pair) - 1e-9 <= bound
        assert bound <= least_room(tube, wall, 0, side, radius, pair.quantile) + 1e-9
