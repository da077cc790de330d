"""Flights among obstacles that the drones learn of from the simulated sensor."""

import numpy as np
import pytest

import dcs_ros
from dcs_ros.bringup.outcome import tell_outcome
from dcs_ros.calibration.flight import Calibration
from dcs_ros.errors import InputError
from dcs_ros.planners.methods import METHODS, check_flight
from dcs_ros.planners.reachability import advice, unreachable_in_flight
from dcs_ros.sim.flight import Simulation
from support.runs import fly


def box(center, size, **keys):
    return {"type": "box", "center": center, "size": size, "known": False, **keys}


def pillar(center, **keys):
    return {"type": "cylinder", "center": center, "radius": 0.3, "known": False, **keys}


def assert_sound(flight):
    assert (flight.status, flight.uncertified_steps, flight.surprises) == ("arrived", 0, ()), flight.reason


def test_an_obstacle_out_of_range_changes_nothing_in_a_flight(scenario_of):
    def flown(*more):
        obstacles = [*more, pillar([-1, 0.1], known=True), box([1, 0], [0.2, 1])]
        drones = [([-3, 0], [3, 0]), ([3, 0.6], [-3, 0.6])]
        keys = {"sensor": {"range": 1.5}, "safety": {"flight_risk": 0.01}}
        return dcs_ros.simulate(scenario_of(drones, obstacles=obstacles, **keys))

    far = box([0, 4], [9, 1], position_std=0.01)
    flight = flown()
    assert_sound(flight)
    assert np.array_equal(flown(far).positions, flight.positions)
    assert not np.array_equal(flown(far | {"known": True}).positions[:20], flight.positions[:20])


def test_each_drone_learns_of_an_obstacle_when_its_own_range_reaches_it_and_plans_within_that_range(
    scenario_of,
):
    limits = {"velocity": 5, "acceleration": 6}
    drones = [([-5, 0], [5, 0]), ([-5, 4], [5, 4])]
    scenario = scenario_of(drones, obstacles=[box([0, 0], [0.1, 2])], sensor={"range": 2}, limits=limits)
    simulation = Simulation(scenario, 0, "steering", "model")
    nearest = np.full(2, np.inf)
    reaches = []
    while not simulation.world.over:
        positions = simulation.world.measured_positions()
        step = simulation.world.step
        simulation.step()
        nearest = np.minimum(nearest, scenario.obstacles[0].distance(positions))
        assert [len(planner.sensed()) for planner in simulation.planners] == (nearest <= 2).tolist()
        for planner, position in zip(simulation.planners, positions, strict=True):
            if planner.plan.step == step + 1:
                reaches.append(np.linalg.norm(planner.plan.mean[:, :2] - position[:2], axis=1).max())
    flight = simulation.world.finish()
    assert_sound(flight)
    assert nearest[0] < 2 < nearest[1]
    assert 1.6 < max(reaches) < 2 - 0.15
    assert np.array_equal(dcs_ros.simulate(scenario).positions, flight.positions)


@pytest.mark.parametrize("sensor", [{}, {"position": 0.01, "velocity": 0.05}], ids=["exact", "filtered"])
def test_a_drone_backs_out_of_a_pocket(scenario_of, sensor):
    walls = [box([1, 0], [0.2, 2]), box([-0.5, 1], [3, 0.2]), box([-0.5, -1], [3, 0.2])]
    flight = dcs_ros.simulate(
        scenario_of([([-3, 0], [2, 0])], obstacles=walls, sensor={"range": 1.5, **sensor})
    )
    x, y, _ = flight.positions[:, 0].T
    assert_sound(flight)
    assert x[np.abs(y) < 0.9][x[np.abs(y) < 0.9] < 1].max() > -0.6


def test_a_drone_finds_a_window_in_a_wall_that_it_did_not_know(scenario_of):
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-3, -2, 0], "max": [3, 2, 2]}}
    wall = [box([0, y, 1], [0.1, 3, 3]) for y in (-0.8, 2.7)] + [
        box([0, 0, z], [0.1, 5, 2]) for z in (0.2, 2.7)
    ]
    assert_sound(
        dcs_ros.simulate(
            scenario_of([([-2, 0, 1], [2, 0, 1])], obstacles=wall, sensor={"range": 2}, limits=limits)
        )
    )


def test_a_goal_that_proves_shut_in_has_no_route_and_check_knows_it_beforehand(scenario_of):
    walls = [box([s, 0], [0.2, 2]) for s in (-1, 1)] + [box([0, s], [2, 0.2]) for s in (-1, 1)]
    scenario = scenario_of([([-3, 0], [0, 0])], obstacles=walls, sensor={"range": 2})
    assert "no_route" in dcs_ros.simulate(scenario).reason
    assert "has no way past the obstacles" in next(unreachable_in_flight(scenario, "steering"))


@pytest.mark.parametrize("known", [[], [pillar([-3, 2], known=True)]], ids=["no map", "a map without it"])
def test_one_of_two_drones_that_meet_in_an_unknown_corridor_backs_out(scenario_of, known):
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-4, -2], "max": [4, 2]}}
    walls = [box([0, s * 1.78], [2, 3]) for s in (-1, 1)]
    drones = [([-2, 0], [2, 1]), ([2, 0], [-2, 1])]
    assert_sound(
        dcs_ros.simulate(scenario_of(drones, obstacles=walls + known, sensor={"range": 2}, limits=limits))
    )


def test_a_drone_gives_way_to_a_moving_obstacle_that_it_senses_in_time(scenario_of):
    walker = pillar([0.5, -3.3], velocity=[0, 1.4])
    assert_sound(
        dcs_ros.simulate(scenario_of([([-2.5, 0], [2.5, 0])], obstacles=[walker], sensor={"range": 3}))
    )


def test_an_obstacle_that_first_appears_too_near_is_counted_and_named(scenario_of, tmp_path):
    obstacles = [pillar([0, 9], known=True), pillar([12, 0], velocity=[-8, 0])]
    folder = fly(
        scenario_of([([0, 0], [3, 0])], obstacles=obstacles, sensor={"range": 1.5}), tmp_path / "run"
    )
    summary = folder.read_summary()
    assert summary["surprises"] == ["cf1: obstacles[1] first appeared at 1.2 s, too near to keep clear of"]
    assert summary["uncertified_by_cause"].keys() == {"surprised"}
    warnings = []
    tell_outcome(folder, print, warnings.append)
    assert warnings[0].startswith(
        "warning: 1 surprise, which the risk bound does not cover. cf1: obstacles[1]"
    )


def test_a_known_obstacle_keeps_its_name_behind_an_unknown_one(scenario_of):
    obstacles = [pillar([9, 9]), pillar([1, 0], known=True)]
    scenario = scenario_of([([0, 0], [2, 0])], obstacles=obstacles, sensor={"range": 1})
    with pytest.raises(InputError, match=r"inside obstacles\[1\]"):
        Simulation(scenario, 0, "steering", "model").planners[0].set_goal(np.array([1.0, 0, 0]))


def test_a_replay_shows_what_each_drone_knew_by_then(scenario_of, tmp_path):
    drones = [([-3, 0], [2, 0]), ([-3, 3], [2, 3])]
    obstacles = [pillar([0, 0.7]), pillar([0, 9])]
    recording = fly(scenario_of(drones, obstacles=obstacles, sensor={"range": 1}), tmp_path / "run").read()
    first, last = (list(recording.scene(step, 0.99)) for step in (0, recording.steps - 1))
    assert [shape.layer for shape in first].count("unknown") == 2
    assert not [shape for shape in first if shape.layer == "sensed"]
    (sensed,) = (shape for shape in last if shape.layer == "sensed")
    assert sensed.position[:2].tolist() == [0, 0.7] and sensed.colour == last[0].colour


def test_what_cannot_learn_of_obstacles_refuses(scenario_of):
    keys = {"obstacles": [pillar([1, 1])], "sensor": {"range": 2}}
    scenario = scenario_of([([0, 0], [2, 0])], **keys)
    filtered = scenario_of([([0, 0], [2, 0])], planner={"safety_filter": True}, **keys)
    for each, method in [
        (filtered, "steering"),
        *((scenario, name) for name in METHODS if name != "steering"),
    ]:
        with pytest.raises(InputError, match=r"sensor\.range: only steering with no safety filter learns"):
            check_flight(each, method)
    with pytest.raises(InputError, match=r"sensor\.range: only flights learn"):
        dcs_ros.plan(scenario)


@pytest.mark.parametrize(
    ("sensor", "problem"),
    [
        ({"objects": {}}, r"obstacles\[0\]\.known: cf1 has no sensor\.range"),
        ({"cloud": {}}, r"sensor\.range: missing"),
        ({"range": 1, "cloud": {"resolution": 0.5}}, r"resolution: 0\.5 m does not suit"),
        ({"range": 1, "cloud": {"topic": "my cloud"}}, "cannot be a topic"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused(scenario_of, sensor, problem):
    with pytest.raises(InputError, match=problem):
        scenario_of([([0, 0], [2, 0])], obstacles=[pillar([1, 1])], sensor=sensor)


def test_check_says_what_a_short_range_costs(scenario_of):
    def scenario(reach):
        return scenario_of([([0, 0], [2, 0])], sensor={"range": reach})

    assert "within sensor.range" in next(unreachable_in_flight(scenario(0.15), "steering"))
    assert "sensor.range holds cf1 below its speed limit" in next(advice(scenario(0.5), "steering"))
    assert not [*unreachable_in_flight(scenario(2), "steering"), *advice(scenario(2), "steering")]


@pytest.mark.parametrize("drone", [None, "cf1"])
def test_a_calibration_keeps_how_obstacles_are_sensed(scenario_of, tmp_path, drone):
    scenario_of(
        [([0, 0], [2, 0])], obstacles=[pillar([1, 1])], sensor={"range": 2, "cloud": {"topic": "/a/b"}}
    )
    Calibration(None, {"sensor": {"position": 0.01}}, drone).save(
        tmp_path / "made.yaml", tmp_path / "out.yaml"
    )
    (calibrated,) = dcs_ros.load_scenario(tmp_path / "out.yaml").drones
    assert calibrated.sensor and (calibrated.perception.range, calibrated.perception.cloud.topic) == (
        2,
        "/a/b",
    )
