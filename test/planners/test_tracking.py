"""References in time, and formations that move."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import InputError, load_scenario, plan, simulate
from dcs_ros.models.reference import Reference, formation_references
from dcs_ros.planners.reachability import unreachable_in_flight
from dcs_ros.results import ResultFolder
from dcs_ros.sim.flight import Simulation
from support.command import dcs_here

QUIET = {"position": 0.002, "velocity": 0.011}
AGILE = {"velocity": 2.5, "acceleration": 6}


def points(times, positions):
    return [
        {"time": float(t), "position": list(map(float, p))} for t, p in zip(times, positions, strict=True)
    ]


def following(times, positions):
    return positions[0], None, {"reference": points(times, positions)}


def eight():
    """A figure of eight, 2 m by 1 m, flown in 7 s from rest to rest at up to 1.9 m/s."""
    times = np.arange(71) / 10
    turn = 2 * np.pi * times / 7
    phase = turn - 0.5 * np.sin(turn) * (1 + np.cos(turn)) ** 2 / 2
    return following(times, np.c_[np.sin(phase), np.sin(2 * phase) / 2, np.ones(71)])


def errors(scenario, flight):
    wanted = np.stack([drone.reference.at(flight.times) for drone in scenario.drones], axis=1)
    return np.linalg.norm(flight.positions - wanted, axis=2)


def assert_clean(flight):
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0), flight.reason


@pytest.mark.parametrize("seed", range(3))
def test_a_line_is_followed_with_no_lag_after_the_first_second(scenario_of, seed):
    scenario = scenario_of([following([0, 4], [[0, 0, 1], [2, 0, 1]])], noise=QUIET)
    flight = simulate(scenario, seed)
    assert_clean(flight)
    error = errors(scenario, flight)[10:]
    assert np.sqrt((error**2).mean()) < 0.04 and error.max() < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"horizon": 40},
        {"dt": 0.05, "horizon": 24},
        {"planner": {"replan_every": 3}},
        {"inner_loop": {"lag": 0.15}},
        {"limits": AGILE | {"jerk": 60}},
        {"model": {"type": "quadrotor", "input": "rotors"}},
    ],
    ids=str,
)
def test_a_figure_of_eight_is_followed_whatever_the_model_and_the_horizon(scenario_of, keys):
    scenario = scenario_of([eight()], **{"noise": QUIET, "limits": AGILE} | keys)
    flight = simulate(scenario)
    assert_clean(flight)
    assert flight.arrival_time > 7, "it ends where it began, and must not count as arrived there"
    assert flight.tracking_error_rms < 0.04 and flight.tracking_error_max < 0.1
    assert flight.tracking_error_max == pytest.approx(
        errors(scenario, flight)[flight.times <= 7 + 1e-9].max()
    )
    assert flight.tracking_misses == ""


@pytest.mark.parametrize(("dimension", "speed"), [(3, 0.3), (3, 1.0), (2, 0.3), (2, 1.0)])
def test_eight_references_through_one_point_are_left_and_rejoined(scenario_of, dimension, speed):
    ends = [4 * speed * np.array([math.cos(a), math.sin(a), 0])[:dimension] for a in np.arange(8) * np.pi / 4]
    scenario = scenario_of([following([0, 8], [end, -end]) for end in ends])
    flight = simulate(scenario)
    assert_clean(flight)
    error = errors(scenario, flight)
    assert error[60:].max() < 0.1 and error.max() < 0.9
    assert "more were 0.1 m or more from the reference" in flight.tracking_misses


def test_a_reference_through_a_pole_is_left_by_little_more_than_the_margins(scenario_of):
    pole = {"type": "cylinder", "center": [0, 0], "radius": 0.3}
    scenario = scenario_of([following([0, 8], [[-2, 0, 1], [2, 0, 1]])], obstacles=[pole], noise=QUIET)
    flight = simulate(scenario)
    assert_clean(flight)
    error = errors(scenario, flight)[:, 0]
    assert error.max() < 0.3 + 0.15 + 0.1 and max(error[10:20].max(), error[60:].max()) < 0.1


def test_a_reference_is_mended_round_a_wall_that_is_first_seen_in_flight(scenario_of):
    wall = {"type": "box", "center": [0, 0.3], "size": [0.2, 2], "known": False}
    drones = [following([0, 14], [[-3, 0], [4, 0]])]
    scenario = scenario_of(drones, obstacles=[wall], sensor={"range": 2}, noise=QUIET)
    flight = simulate(scenario)
    assert_clean(flight)
    error = errors(scenario, flight)[:, 0]
    assert error.max() < 1.1 and max(error[10:30].max(), error[90:].max()) < 0.1


def test_references_that_meet_in_a_corridor_take_turns(scenario_of):
    walls = [{"type": "box", "center": [0, side * 1.75], "size": [3, 3]} for side in (1, -1)]
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-5, -3], "max": [5, 3]}}
    drones = [following([0, 10, 20], [[-3 * way, 0], [3 * way, 0], [3 * way, 1]]) for way in (1, -1)]
    scenario = scenario_of(drones, obstacles=walls, limits=limits, noise=QUIET)
    flight = simulate(scenario)
    assert_clean(flight)
    assert errors(scenario, flight)[190:].max() < 0.1


def test_nine_squeeze_through_a_door_and_form_again():
    scenario = load_scenario("formation9")
    flight = simulate(scenario)
    assert_clean(flight)
    error = errors(scenario, flight)
    assert error[50:80].max() > 0.4 and error[110:].max() < 0.1
    # The front row led along x, and has turned left with the path.
    assert scenario.goals[:3, 1] == pytest.approx([3.3] * 3, abs=0.01)


def test_a_drone_works_its_way_back_into_a_tight_formation(scenario_of):
    rows = [following([0, 10], [[x, y], [x + 5, y]]) for x in (-0.6, 0) for y in (-0.6, 0, 0.6)]
    rows[4] = [-1.5, 0.3], None, {"reference": points([0.1, 10], [[0.05, 0], [5, 0]])}
    scenario = scenario_of(rows)
    flight = simulate(scenario)
    assert_clean(flight)
    assert errors(scenario, flight)[80:].max() < 0.1


def test_a_formations_places_are_offsets_from_its_path(scenario_of):
    path = [{"time": 2, "position": [5, 5]}, {"time": 9, "position": [5, 5], "yaw": math.pi / 2}]
    drones = [([5.5, 5], None), ([4, 5], None), ([0, 0], [0, 1])]
    scenario = scenario_of(drones, formation=[[-1, 0], [1, 0]], formation_path=path)
    assert scenario.goals[:, :2] == pytest.approx(np.array([[5, 6], [5, 4], [0, 1]]))
    first = scenario.drones[0].reference
    assert first.at(np.array([0, 1, 2]))[:, 0] == pytest.approx([5.5, 5.75, 6])
    assert first.at(5.5)[:2] == pytest.approx([5 + 0.5**0.5] * 2, abs=1e-3)
    assert scenario.drones[2].reference is None


@settings(max_examples=30)
@given(st.lists(st.floats(-20, 20), min_size=2, max_size=5), st.floats(0, 1))
def test_a_formation_keeps_its_shape_however_it_turns(yaws, share):
    times = np.arange(len(yaws), dtype=float)
    path = Reference(times, np.outer(times, [1, 2, 0.5]))
    one, other = formation_references(path, np.array(yaws), np.array([[1, 0, 0], [0, 2, 2]]))
    assert math.dist(one.at(share * path.end), other.at(share * path.end)) == pytest.approx(3, abs=2e-3)


@pytest.mark.parametrize("method", ["steering", "consensus", "cbf"])
def test_a_reference_given_in_flight_replaces_the_goal_and_a_goal_replaces_it(scenario_of, method):
    simulation = Simulation(scenario_of([([0, 0], [0, -9])], noise=QUIET), 0, method, "model")
    (planner,), (plant,) = simulation.planners, simulation.world.plants

    def fly(steps):
        for _ in range(steps):
            simulation.step()

    planner.follow(Reference(np.array([0.0, 20]), np.array([[0.0, 0, 0], [4, 0, 0]])))
    fly(30)
    assert planner.goal.tolist() == [4, 0, 0]
    assert math.dist(plant.state[:2], [0.6, 0]) < (0.3 if method == "cbf" else 0.07)
    planner.set_goal(np.array([0.0, 0, 0]))
    fly(40)
    assert math.dist(plant.state[:2], [0, 0]) < 0.1


@pytest.mark.parametrize("begins", [-0.2, 0.1, 0.2, 0.5])
def test_a_stream_of_references_that_begin_far_away_draws_the_drone_there(scenario_of, begins):
    simulation = Simulation(scenario_of([([0, 0], [0, -9])], noise=QUIET), 0, "steering", "model")
    (planner,), (plant,) = simulation.planners, simulation.world.plants
    for time in np.arange(200) / 10:
        times = time + np.array([begins, 3])
        ahead = Reference(times, np.outer(15 + 0.3 * times, [1, 0, 0]))
        planner.follow(ahead.joined_from(time, np.r_[plant.state[:2], 0], 0.1))
        simulation.step()
    assert math.dist(plant.state[:2], [21, 0]) < 0.05


def test_a_drone_flies_on_to_a_goal_of_its_own_after_its_reference(scenario_of):
    flight = simulate(scenario_of([([0, 0], [0, 2], {"reference": points([2], [[1, 0]])})], noise=QUIET))
    assert_clean(flight)
    assert math.dist(flight.positions[20, 0], [1, 0, 0]) < 0.1 and flight.positions[-1, 0, 1] > 1.9


@pytest.mark.parametrize(
    ("times", "xs", "keys", "finding"),
    [
        (
            [2, 3, 6, 7],
            [1, 4, 4.5, 7],
            {},
            "from 2 to 3 s, and 1 more time: it needs up to 3 m/s, beyond limits.velocity",
        ),
        ([2], [2.4], {"limits": {"speed": 1}}, "from 0 to 2 s: it needs up to 1.2 m/s, beyond limits.speed"),
        ([2, 4], [2, 0], {}, "at 2 s: it needs up to 8 m/s², beyond limits.acceleration"),
        (
            [9, 18],
            [3, 0],
            {"limits": {"workspace": {"min": [-1, -1], "max": [2, 1]}}},
            "at 9 s: it is outside",
        ),
        ([40], [1], {}, "to its end at 40 s within the duration"),
    ],
)
def test_check_says_where_a_reference_is_beyond_the_limits(scenario_of, times, xs, keys, finding):
    scenario = scenario_of([([0, 0], None, {"reference": points(times, [[x, 0] for x in xs])})], **keys)
    assert next(unreachable_in_flight(scenario, "steering")).startswith(
        f"cf1 cannot follow its reference {finding}"
    )


@pytest.mark.parametrize(
    ("own", "keys", "problem"),
    [
        ({"reference": points([2, 2], [[0, 0], [1, 0]])}, {}, r"reference\[1\].time: is not after the point"),
        ({"reference": points([2], [[0, 0, 1]])}, {}, r"reference\[0\].position: has 3 numbers"),
        ({"reference": points([1], [[0, 0]]), "waypoints": points([1], [[0, 0]])}, {}, "Keep one of them"),
        (
            {"goal": [1, 0]},
            {"formation_path": points([1], [[0, 0]])},
            "formation_path: .*drones with no goal",
        ),
    ],
)
def test_a_reference_that_makes_no_sense_is_refused(scenario_of, own, keys, problem):
    with pytest.raises(InputError, match=problem):
        scenario_of([([0, 0], None, own)], **keys)


def test_plan_refuses_a_reference():
    with pytest.raises(InputError, match=r"formation9.yaml:\d+: formation_path: only flights follow"):
        plan(load_scenario("formation9"))


def test_the_run_gives_the_tracking_error_and_sums_up_its_misses_in_one_line(tmp_path):
    result = dcs_here("sim", "crossing8", "--out", "run", cwd=tmp_path)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert f"tracking error {summary['tracking_error_rms']:.3f} m rms" in result.stdout
    assert result.stderr.splitlines() == [f"warning: {summary['tracking_misses']}."]
    recording = ResultFolder(tmp_path / "run").read()
    logged = np.linalg.norm(recording.trajectory.positions - recording.references, axis=2)
    assert np.nanmax(logged) == pytest.approx(summary["tracking_error_max"])
    assert '"title":"Tracking error"' in (tmp_path / "run" / "report.html").read_text()


def test_missed_waypoints_are_summed_up_in_one_line(scenario_of, tmp_path):
    scenario_of([([0, 0], [3, 0], {"waypoints": points([1, 2, 3], [[1, 0], [2, 0], [3, 0]])})])
    (warning,) = dcs_here("sim", "made.yaml", cwd=tmp_path).stderr.splitlines()
    assert warning.startswith("warning: 3 waypoints were missed; first, cf1 was 0.")
