"""Routes, the roadmap, the path finder, and flights that need them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from dcs_ros import load_scenario, simulate
from dcs_ros.models.obstacles import Obstacle
from dcs_ros.planners.base import State
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.guidance.order import lacam
from dcs_ros.planners.guidance.order.pibt import blank_tick
from dcs_ros.planners.guidance.order.precedence import without_waits
from dcs_ros.planners.guidance.order.problem import Problem, fill_distances
from dcs_ros.planners.guidance.order.refine import blank_timetable, refine
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import clearances_at, obstacle_tree, widths
from dcs_ros.planners.guidance.space.roadmap import roadmap_of
from dcs_ros.planners.navigator import Navigator
from dcs_ros.planners.reachability import advice, unreachable_in_flight
from dcs_ros.sim.flight import Simulation

QUIET = {"noise": {"position": 0.002, "velocity": 0.011}}


def box(center, size):
    return {"type": "box", "center": center, "size": size}


def post(center, radius):
    return {"type": "cylinder", "center": center, "radius": radius}


def room(low, high):
    return {"limits": {"velocity": 1, "acceleration": 2, "workspace": {"min": low, "max": high}}}


def arrives(scenario, by, seed=0):
    flight = simulate(scenario, seed)
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0), flight.reason
    assert flight.arrival_time <= by
    return flight


def test_the_tree_finds_the_clearances_that_a_look_at_every_obstacle_does():
    rng = np.random.default_rng(0)
    centers, halves, radii = (
        rng.uniform(-5, 5, (60, 3)),
        rng.uniform(0, 0.5, (60, 3)),
        rng.uniform(0, 0.3, 60),
    )
    obstacles = [Obstacle("box", *each) for each in zip(centers, halves, radii, strict=True)]
    tree = obstacle_tree(centers, halves, radii)
    starts, ends = rng.uniform(-5, 5, (2, 200, 3))
    along = np.min([each.distance(np.linspace(starts, ends, 400)) for each in obstacles], axis=0)
    assert np.allclose(clearances_at(tree, starts, 9.0), along[0])
    assert np.allclose(
        widths(tree, starts, ends, 0.6, 0.0).clip(0), along.min(axis=0).clip(0, 0.6), atol=0.01
    )


@pytest.mark.parametrize("seed", range(6))
def test_there_is_a_route_just_when_the_gap_has_room_for_the_margins(scenario_of, seed):
    """The gap is in a wall across a large hall, or a window in it, at any place."""
    rng = np.random.default_rng(seed)
    x, y, z = rng.uniform([-3, -20, 1], [3, 20, 2]).tolist()
    ends = [([-5, 2, 1], [5, 2, 1])]
    hall = room([-30, -30, 0.3], [30, 30, 2.7])
    least = team_needs(scenario_of(ends, **hall))[0].least
    for half, expected in ((least + 0.004, True), (least - 0.002, False)):
        walls = [box([x, y + side * (30 + half), 1.5], [0.15, 60, 4]) for side in (1, -1)]
        walls += [box([x, y, z + side * (2 + half)], [0.15, 1, 4]) for side in (1, -1) if seed % 2]
        scenario = scenario_of(ends, obstacles=walls, **hall)
        navigator = Navigator(scenario, scenario.drones[0])
        assert np.isfinite(navigator.remaining) == expected


def test_a_drone_flies_round_a_gap_that_only_its_margins_close(scenario_of):
    posts = [post([0, side * 0.36], 0.2) for side in (1, -1)]
    flight = arrives(scenario_of([([-2, 0, 1], [2, 0, 1])], obstacles=posts), by=5)
    assert np.abs(flight.positions[:, 0, 1]).max() > 0.7


def tiny_problem(rng):
    """Three agents on a random connected graph of five to seven vertices."""
    count = int(rng.integers(5, 8))
    edges = {(int(rng.integers(max(v - 2, 0), v)), v) for v in range(1, count)}
    edges |= {(0, count - 1)} if rng.random() < 0.3 else set()
    around = [[a + b - v for a, b in edges if v in (a, b)] for v in range(count)]
    neighbours = np.array([each + [-1] * (count - len(each)) for each in around])
    starts, goals = (rng.permutation(count)[:3] for _ in range(2))
    degree = np.array([len(each) for each in around])
    problem = Problem(
        degree,
        neighbours,
        np.ones(neighbours.shape),
        np.ones(3),
        starts,
        goals,
        np.zeros((3, count), np.int32),
    )
    for agent in range(3):
        fill_distances(problem, agent)
    return problem, around


def successors(now, around):
    for then in itertools.product(*([v, *around[v]] for v in now)):
        crossing = any(
            then[a] == now[b] and then[b] == now[a] for a, b in itertools.combinations(range(3), 2)
        )
        if len(set(then)) == 3 and not crossing:
            yield then


def test_the_path_finder_solves_exactly_the_problems_that_an_exhaustive_search_does():
    solved = []
    for seed in range(60):
        problem, around = tiny_problem(np.random.default_rng(seed))
        reached = [tuple(problem.starts)]
        for now in reached:
            reached += [then for then in successors(now, around) if then not in reached]
        search = lacam.begin_search(problem, 1000)
        status = lacam.advance(problem, search, blank_tick(problem, seed), 10**6)
        solved.append(tuple(problem.goals) in reached)
        assert status == (lacam.SOLVED if solved[-1] else lacam.UNSOLVABLE)
        first = search.paths()
        paths = first.copy()
        if solved[-1]:
            refine(problem, blank_timetable(problem, len(paths)), paths, np.array([seed]), 2000)
        for each in (first, paths, without_waits(paths)):
            assert np.array_equal(each[[0, -1]], [problem.starts, problem.goals if solved[-1] else first[-1]])
            assert all(tuple(then) in successors(now, around) for now, then in itertools.pairwise(each))
    assert 10 < sum(solved) < 50


@pytest.mark.parametrize(("name", "by"), [("warehouse8", 16), ("maze6", 30)])
def test_the_shipped_passages_are_solved(name, by):
    arrives(load_scenario(name), by)


def test_an_order_is_agreed_with_loss_delay_and_a_short_range_and_a_batch_does_the_same():
    scenario = load_scenario("warehouse8", ["network={loss: 0.3, delay: 0.1, range: 2.5}"])
    flight = arrives(scenario, by=45)
    separate = Simulation(scenario, 0, "steering", "model")
    for _ in range(60):
        separate.step()
    assert np.array_equal(separate.world.finish().positions, flight.positions[:60])


def test_drones_leave_a_dead_end_to_go_back_in_the_other_order(scenario_of):
    places = [[2.3 + 0.5 * k, 0.75] for k in range(4)]
    walls = [box([3, y], [2.2, 0.5]) for y in (0.25, 1.25)]
    ends = list(zip(places, places[::-1], strict=True))
    arrives(scenario_of(ends, obstacles=walls, **QUIET, **room([0.15, 0.15], [3.95, 1.35])), by=15)


def test_drones_of_two_sizes_take_turns_in_a_shaft(scenario_of):
    floor = [box([side * 1.35, 0, 2], [2, 5, 1.5]) for side in (1, -1)]
    floor += [box([0, side * 1.35, 2], [5, 2, 1.5]) for side in (1, -1)]
    ends = [
        ([x, 0.5, z], [x, -0.5, 4 - z], {"radius": r})
        for x, r in ((-0.7, 0.15), (0.7, 0.25))
        for z in (0.7, 3.3)
    ]
    arrives(scenario_of(ends, obstacles=floor, **QUIET, **room([-1.3, -1.3, 0.2], [1.3, 1.3, 3.8])), by=20)


@pytest.mark.parametrize(("half_width", "solvable"), [(0.12, False), (0.22, True)])
def test_a_swap_in_a_corridor_is_called_unsolvable_only_if_it_is(scenario_of, half_width, solvable):
    ends = [([2, 0], [-2, 0]), ([-2, 0], [2, 0])]
    scenario = scenario_of(ends, **QUIET, **room([-3, -half_width], [3, half_width]))
    flight = simulate(scenario)
    refused = "no order of passage" in "".join(unreachable_in_flight(scenario, "steering"))
    assert refused != solvable == (flight.status == "arrived")
    assert solvable or ("no order of passage" in flight.reason and flight.times[-1] < 5)


def test_a_planar_swap_of_forty_turns_as_a_ring(scenario_of):
    angles = np.arange(40) * np.pi / 20
    ring = 4 * np.c_[np.cos(angles), np.sin(angles)]
    positions = arrives(scenario_of(list(zip(ring, -ring, strict=True))), by=12).positions
    turned = np.unwrap(np.arctan2(positions[..., 1], positions[..., 0]), axis=0)
    assert (turned[-1] > turned[0]).mean() > 0.8


def test_a_horizon_that_is_left_out_holds_a_stop_and_a_given_one_that_does_not_is_named(scenario_of):
    ends, fast = [([0, 0], [60, 0])], {"velocity": 8, "acceleration": 4}
    free, capped = scenario_of(ends, limits=fast), scenario_of(ends, limits=fast, horizon=15)
    assert scenario_of(ends).horizon == 15 and not list(advice(free, "steering"))
    assert "below 75% of its speed limit" in next(advice(capped, "steering"))
    assert simulate(capped).velocities.max() < 6 < 7.5 < simulate(free).velocities.max()


def test_a_fast_drone_does_not_overshoot_its_goal(scenario_of):
    fast = {"velocity": 8, "acceleration": 12}
    scenario = scenario_of([([0, 0], [40, 0])], limits=fast, noise={"velocity": 1e-4}, duration=10)
    assert 40 - 0.01 < simulate(scenario, stay=True).positions[:, 0, 0].max() < 40 + 0.04


def overheard(name, steps):
    """A simulation after some steps, and the messages that guidance has sent in it."""
    simulation, sent = Simulation(load_scenario(name), 0, "steering", "model"), []
    broadcast = simulation.broadcast
    simulation.broadcast = lambda messages: (sent.extend(messages), broadcast(messages))
    for _ in range(steps):
        simulation.step()
    return simulation, [each for each in sent if isinstance(each, GuidanceMessage)]


def test_guidance_says_nothing_where_nobody_is_held_up():
    assert not overheard("window8", 15)[1]
    assert "guidance" not in overheard("circle8", 0)[0].planners[0].channels


def test_only_a_passage_counts_as_single_file_and_not_the_walls_of_a_room(scenario_of):
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-4.5, -2.5], "max": [4.5, 2.5]}}

    def single_file(length, width):
        walls = [
            {"type": "box", "center": [0, side * (1.3 + width / 2)], "size": [length, 2.6]}
            for side in (1, -1)
        ]
        roadmap = roadmap_of(
            scenario_of([([-3, 1], [3, 1]), ([3, -1], [-3, -1])], obstacles=walls, limits=limits)
        )
        return roadmap.points[roadmap.single_file]

    assert not len(single_file(0.2, 1.0))
    corridor = single_file(3, 0.55)
    assert len(corridor) and (np.abs(corridor[:, :2]) < [1.5, 0.3]).all()


def changed(statuses, field, value):
    statuses = statuses.copy()
    statuses[field] = value
    return statuses


def test_a_malformed_message_is_refused_by_name():
    simulation, sent = overheard("warehouse8", 12)
    good = next(each for each in sent if each.order)
    order = good.order
    wrong = {"drone": 8, "visit": -1, "vertices": 10**6, "position": np.nan, "step": 10**6, "call": 10**6}
    bad = [replace(good, statuses=changed(good.statuses, *each)) for each in wrong.items()]
    bad += [
        replace(good, order=replace(order, **change))
        for change in (
            {"members": order.members + 1},
            {"counts": order.counts + 1},
            {"vertices": order.vertices + 10**6},
            {"vertices": (order.vertices * 7) % (order.vertices.max() + 1)},
            {"ticks": order.ticks[::-1]},
            {"number": 10**9},
        )
    ]
    planner = simulation.planners[3]
    group = planner._batch.references._guides[0].group
    assert group.hear(good) is None and all(group.hear(each) for each in bad)
    simulation.broadcast(bad[:1])
    simulation.step()
    simulation.step()
    assert (planner.report.state, planner.report.detail) == (State.BAD_MESSAGE, "cf1 sent a malformed status")
