import numpy as np
import pytest

from dcs_ros import load_scenario, simulate
from dcs_ros.system.resources import shipped_scenarios


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_has_the_usual_tolerance_unless_it_gives_one(name):
    scenario = load_scenario(name)
    assert scenario.goal_tolerance == (scenario._spec.goal_tolerance or 0.1)


@pytest.mark.parametrize("cause", ["noise={position: 0.005, velocity: 0.1}", "sensor={position: 0.15}"])
def test_a_noisy_team_is_within_its_tolerance_at_about_half_of_the_steps(cause):
    scenario = load_scenario(
        "circle8",
        [
            cause,
            "duration=30",
            "drones="
            + str([{"name": f"d{i}", "start": [4 * i, 0, 1], "goal": [4 * i, 0, 1]} for i in range(4)]),
            "limits={}",
        ],
    )
    flight = simulate(scenario, stay=True)
    inside = (np.linalg.norm(flight.positions - scenario.goals, axis=2) < scenario.goal_tolerance).all(axis=1)
    assert scenario.goal_tolerance > 0.1
    assert 0.3 < inside.mean() < 0.8


def test_a_given_tolerance_decides_the_arrival():
    scenario = load_scenario("circle8", ["goal_tolerance=1"])
    left = np.linalg.norm(simulate(scenario).positions - scenario.goals, axis=2).max(axis=1)
    assert left[-1] < 1 <= left[-2]


@pytest.mark.parametrize(("distance", "scale"), [(0.3, 1), (0.03, 0.1), (0, 1)])
def test_the_length_scale_follows_the_size_of_the_drones(distance, scale):
    assert load_scenario("circle8", [f"safety.distance={distance}"]).length_scale == scale
