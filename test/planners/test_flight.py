"""Covariance steering in the simulator."""

import numpy as np
import pytest

from dcs_ros import InfeasibleError, load_scenario, simulate
from dcs_ros.sim.flight import Simulation

STILL = {"noise": {"position": 0, "velocity": 0}}
ROOM = {"limits": {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-3, -2], "max": [3, 2]}}}


def box(center, size, **more):
    return {"type": "box", "center": center, "size": size, **more}


def doorway(depth):
    return [box([0, 1.3], [depth, 2]), box([0, -1.3], [depth, 2])]


def swap(points):
    return [(point, -np.array(point)) for point in points]


@pytest.mark.parametrize(
    ("name", "changes", "by"),
    [
        ("circle8", [], 5),
        ("circle8", ["model.type=linear_quadrotor"], 5),
        ("circle8", ["planner.rounds=1"], 5),
        ("circle8", ["planner.replan_every=3"], 6),
        ("circle32", [], 9),
        ("circle8_lossy", [], 8),
        ("window8", [], 10),
        ("forest20", [], 10),
    ],
)
def test_a_shipped_scenario_arrives_safely_within_its_limits(name, changes, by):
    flight = simulate(load_scenario(name, changes), seed=1)
    assert flight.status == "arrived", flight.reason
    assert flight.arrival_time <= by
    assert flight.min_separation >= 0.3
    assert flight.uncertified_steps < 0.01 * flight.positions[..., 0].size
    assert np.abs(flight.accelerations).max() <= 4 + 1e-9
    assert np.abs(flight.velocities).max() <= 1.5


def test_the_same_seed_gives_the_same_flight_and_another_seed_does_not():
    scenario = load_scenario("circle8_lossy", ["duration=1"])
    first, again, other = (simulate(scenario, seed).positions for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    "points",
    [
        [[1, 0, 0], [-1, 0, 0]],
        [[0, 0, 1], [0, 0, -1]],
        [[1, 1, 1], [-1, -1, -1]],
        np.vstack([np.eye(3), -np.eye(3)]) * 2,
        [[2 * np.cos(a), 0, 2 * np.sin(a)] for a in np.arange(8) * np.pi / 4],
        [[2 * np.cos(a), 2 * np.sin(a)] for a in np.arange(8) * np.pi / 4],
    ],
    ids=["level", "upright", "slanted", "octahedron", "upright circle", "planar circle"],
)
def test_a_symmetric_scene_without_noise_does_not_deadlock(scenario_of, points):
    flight = simulate(scenario_of(swap(points), duration=6, **STILL))
    assert flight.status == "arrived", flight.reason


def test_a_team_may_mix_models_limits_and_sizes(scenario_of):
    drag = {"type": "linear", "dimension": 3, "A": np.kron([[1, 0.1], [0, 0.9]], np.eye(3)).tolist()}
    own = [
        {"model": {"type": "linear_quadrotor"}},
        {"model": drag | {"B": np.kron([[0.005], [0.1]], np.eye(3)).tolist()}},
        {"radius": 0.4},
        {"limits": {"velocity": 0.8}},
    ]
    points = [[1.5, 0, 0], [0, 1.5, 0], [-1.5, 0, 0], [0, -1.5, 0]]
    flight = simulate(scenario_of([(*ends, more) for ends, more in zip(swap(points), own, strict=True)]))
    assert flight.status == "arrived", flight.reason
    assert np.abs(flight.velocities[:, 3]).max() < 0.8 < np.abs(flight.velocities[:, 0]).max()
    assert np.linalg.norm(flight.positions[:, 2] - flight.positions[:, 0], axis=1).min() > 0.55


@pytest.mark.parametrize("every", [1, 4])
def test_a_drone_holds_station_within_its_goal_std(scenario_of, every):
    here, keys = [0, 0, 1], {"duration": 150, "planner": {"replan_every": every}}
    spreads = [
        simulate(scenario_of([(here, here, more)], **keys), stay=True).positions[:, 0].std(axis=0)
        for more in ({"goal_std": {"position": 0.012}}, {})
    ]
    assert spreads[0].max() < 0.012 < spreads[1].min()


def test_a_goal_std_below_the_noise_is_refused_by_name(scenario_of):
    with pytest.raises(InfeasibleError, match=r"cf1 cannot hold station.*goal_std"):
        simulate(scenario_of([([0, 0], [1, 0], {"goal_std": {"velocity": 0.02}})]))


def test_the_gains_tighten_where_room_is_short(scenario_of):
    def spread(half_width):
        walls = {"min": [-5, -half_width], "max": [5, half_width]}
        scenario = scenario_of(
            [([-2, 0], [2, 0])], limits={"velocity": 1, "acceleration": 4, "workspace": walls}
        )
        flight = simulate(scenario)
        assert flight.status == "arrived"
        return np.sqrt(np.median(flight.position_covariances[:, 0, 1, 1]))

    assert spread(0.05) < 0.7 * spread(2)


def test_neighbours_come_and_go_with_distance(scenario_of):
    simulation = Simulation(
        scenario_of(swap([[5, 0], [-5, 0]]), network={"range": 3}), 0, "steering", "model"
    )
    counts = []
    while not simulation.world.over:
        simulation.step()
        counts.append(len(simulation.planners[0].report.neighbours))
    assert simulation.world.finish().status == "arrived"
    assert (counts[0], max(counts), counts[-1]) == (0, 1, 0)


def test_a_drone_finds_its_way_out_of_a_pocket(scenario_of):
    pocket = [box([1, 0], [0.1, 2]), box([0, 1], [2, 0.1]), box([0, -1], [2, 0.1])]
    flight = simulate(scenario_of([([0, 0], [2.5, 0])], obstacles=pocket, **ROOM))
    assert flight.status == "arrived", flight.reason
    assert flight.positions[:, 0, 0].min() < -1


@pytest.mark.parametrize("depth", [0.2, 2.0])
def test_drones_take_turns_at_an_opening_for_one(scenario_of, depth):
    drones = [([side * 2.5, y], [-side * 2.5, y]) for side in (1, -1) for y in (-0.5, 0.5)]
    flight = simulate(scenario_of(drones, obstacles=doorway(depth), **ROOM))
    assert flight.status == "arrived", flight.reason


def test_a_parked_drone_moves_aside_and_comes_back(scenario_of):
    flight = simulate(scenario_of([([-2, 0], [2, 0]), ([0, 0], [0, 0])], obstacles=doorway(0.4), **ROOM))
    assert flight.status == "arrived", flight.reason
    assert np.linalg.norm(flight.positions[:, 1], axis=1).max() > 0.15


def test_with_no_way_through_the_flight_ends_early_and_says_who_and_why(scenario_of):
    flight = simulate(
        scenario_of([([-2, 0], [2, 0]), ([-2, 1], [-1, 1])], obstacles=[box([0, 0], [0.05, 6])], **ROOM)
    )
    assert flight.status == "timeout" and flight.times[-1] < 10
    assert "cf1" in flight.reason and "no_route" in flight.reason and "cf2" not in flight.reason


def test_drones_that_block_each_other_name_each_other(scenario_of):
    """Their goals are too near each other for the margins of the ordinary gains."""
    ends = [([2, 0], [0.151, 0]), ([-2, 0], [-0.151, 0])]
    flight = simulate(scenario_of(ends, goal_tolerance=0.01, planner={"gains": "fixed"}, duration=12))
    assert flight.status == "timeout"
    assert "blocked: held back by its distance from cf" in flight.reason


def test_a_hovering_drone_dodges_a_moving_obstacle(scenario_of):
    ball = {"type": "sphere", "center": [3, 0, 1], "radius": 0.4, "velocity": [-1, 0, 0]}
    scenario = scenario_of([([0, 0, 1], [0, 0, 1])], obstacles=[ball | {"position_std": 0.05}], duration=7)
    flight = simulate(scenario, stay=True)
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
    predicted = scenario.obstacles[0].distance(flight.positions[:, 0], flight.times)
    assert 0.15 + 4.26 * 0.05 < predicted.min() < 0.6
    assert np.linalg.norm(flight.positions[-1, 0] - [0, 0, 1]) < 0.1


def test_a_drone_is_at_each_waypoint_at_its_time(scenario_of):
    waypoints = [{"time": 3, "position": [1, 1]}, {"time": 6, "position": [-1, 1]}]
    flight = simulate(scenario_of([([0, 0], [0, 0], {"waypoints": waypoints})]))
    assert flight.arrival_time > 6 and not flight.missed_waypoints
    assert np.abs(flight.positions[[30, 60], 0, :2] - [[1, 1], [-1, 1]]).max() < 0.1


def test_a_missed_waypoint_is_named(scenario_of):
    flight = simulate(scenario_of([([0, 0], [0, 0], {"waypoints": [{"time": 1, "position": [5, 0]}]})]))
    (miss,) = flight.missed_waypoints
    assert miss.startswith("cf1") and miss.endswith("waypoint at 1 s")


def test_passing_through_a_wall_between_two_steps_is_a_collision(scenario_of):
    planar = {"type": "double_integrator", "dimension": 2}
    scenario = scenario_of(
        [([-0.4, 0, 10, 0], [2, 0])],
        model=planar,
        obstacles=[box([0, 0], [0.05, 1])],
        limits={"acceleration": 4},
    )
    assert simulate(scenario).status == "collision"


def test_a_drone_that_cannot_stop_in_time_says_so_and_brakes(scenario_of):
    scenario = scenario_of(
        [([2.85, 0, 1.4, 0], [0, 0])], model={"type": "double_integrator", "dimension": 2}, **ROOM
    )
    simulation = Simulation(scenario, 0, "steering", "model")
    simulation.step()
    report = simulation.planners[0].report
    assert not report.certified and "limits.workspace x ≤ 3" in report.detail
    flight = simulation.run()
    assert flight.accelerations[:3, 0, 0].max() < -2
    assert flight.status == "arrived" and flight.uncertified_by_cause["infeasible"] > 0
