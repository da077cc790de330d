"""A user's planner flies on what its drone measures and hears, and is told plainly when it is wrong."""

import sys

import numpy as np
import pytest

import dcs_ros
from dcs_ros import InputError, ReactivePlanner
from dcs_ros.planners.methods import check_flight, make_planner

HEAD_ON = [([-1, 0, 1], [1, 0, 1]), ([1, 0, 1], [-1, 0, 1])]
SIDE_BY_SIDE = [([0, 0, 1], [2, 0, 1]), ([0, 1, 1], [2, 1, 1])]


class Straight(ReactivePlanner):
    def acceleration(self, position, velocity, goal, neighbours):
        return 3 * (goal - position) - 3 * velocity


def heard_by_cf1(scenario):
    """The flight, and cf1's neighbours at each step."""
    heard = []

    class Listening(Straight):
        def acceleration(self, position, velocity, goal, neighbours):
            if self.name == "cf1":
                heard.append(neighbours)
            return super().acceleration(position, velocity, goal, neighbours)

    flight = dcs_ros.simulate(scenario, method=Listening)
    return flight, heard[1:]  # The first was the trial.


@pytest.mark.parametrize("network", [{}, {"loss": 0.5}, {"delay": 0.2}])
def test_a_neighbour_is_where_it_was_its_age_ago(scenario_of, network):
    scenario = scenario_of(SIDE_BY_SIDE, network=network, noise={"position": 1e-7, "velocity": 1e-7})
    flight, heard = heard_by_cf1(scenario)
    assert heard[0] == []
    for step, (other,) in enumerate(heard[10:], 10):
        then = step - round(other.age / scenario.dt)
        assert other.name == "cf2"
        assert np.allclose(other.position, flight.positions[then, 1], atol=1e-5)
        assert np.allclose(other.velocity, flight.velocities[then, 1], atol=1e-5)
    assert any(other.age for (other,) in heard[10:]) == bool(network)


def test_a_neighbour_that_leaves_the_range_is_forgotten(scenario_of):
    parting = [([0, 0, 1], [0, 0, 1]), ([1, 0, 1], [30, 0, 1])]
    _, heard = heard_by_cf1(scenario_of(parting, network={"range": 4}))
    assert heard[2]
    assert not heard[-1]


def test_its_steps_are_uncertified_and_only_its_acceleration_is_limited(scenario_of):
    flight = dcs_ros.simulate(scenario_of(HEAD_ON), method=Straight)
    assert flight.status == "collision"
    assert flight.uncertified_steps == 2 * len(flight.times)
    assert np.abs(flight.accelerations).max() == pytest.approx(4)


def test_the_safety_filter_keeps_it_clear_and_certifies_it(scenario_of):
    flight = dcs_ros.simulate(
        scenario_of(HEAD_ON, planner={"safety_filter": True}, duration=5), method=Straight
    )
    assert flight.min_separation > 0.3
    assert flight.uncertified_steps == 0


def test_it_passes_its_waypoints_in_the_plane_on_a_position_sensor(scenario_of):
    by_way_of = {"waypoints": [{"time": 4, "position": [0, 1]}]}
    scenario = scenario_of([([0, 0], [1, 0], by_way_of)], sensor={"position": 0.002})
    flight = dcs_ros.simulate(scenario, method=Straight)
    assert (flight.status, flight.missed_waypoints) == ("arrived", ())


def test_with_no_odometry_it_sends_no_command_and_its_last_plan_comes_to_rest(scenario_of):
    scenario = scenario_of(SIDE_BY_SIDE)
    planner, state = make_planner(scenario, 0, Straight), np.array([0, 0, 1, 1.0, 0, 0])
    planner.observe(0, state)
    assert planner.observe(1, None) is None
    for step in range(60):
        state = scenario.drones[0].model.step(state, planner.plan.control(step, state))
    assert np.linalg.norm(state - [0, 0, 1, 0, 0, 0]) < 0.2


@pytest.mark.parametrize("answer", [None, 1.0, [1, 2], [[1, 2], 3, 4], [0, np.nan, 0], ["1", "2", "3"]])
def test_a_wrong_answer_is_refused_before_the_flight(scenario_of, answer):
    class Wrong(ReactivePlanner):
        def acceleration(self, position, velocity, goal, neighbours):
            return answer

    with pytest.raises(
        InputError, match=r"Wrong\.acceleration returned .* for cf1.* Return 3 finite numbers"
    ):
        check_flight(scenario_of(HEAD_ON), Wrong)


def test_a_model_that_takes_no_acceleration_is_refused(scenario_of):
    with pytest.raises(InputError, match="model: Straight gives an acceleration"):
        check_flight(scenario_of(HEAD_ON, model={"type": "quadrotor"}), Straight)


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        ("lab", InputError, "or module:Class for your own"),
        ("lab.py:Idle", InputError, "write module:Class"),
        ("absent.lab:Idle", InputError, "there is no module absent.lab"),
        ("lab:Absent", InputError, "lab.py has no Absent"),
        ("lab:dcs_ros", InputError, "not a class derived from dcs_ros.ReactivePlanner"),
        ("lab:Idle", InputError, "it lacks acceleration"),
        ("needy:Idle", ModuleNotFoundError, "absent_library"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(scenario_of, tmp_path, monkeypatch, method, error, message):
    (tmp_path / "lab.py").write_text("import dcs_ros\nclass Idle(dcs_ros.ReactivePlanner): ...\n")
    (tmp_path / "needy.py").write_text("import absent_library\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with pytest.raises(error, match=message):
        check_flight(scenario_of(HEAD_ON), method)
    sys.modules.pop("lab", None)
