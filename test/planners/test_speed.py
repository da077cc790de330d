"""The limit on the norm of the velocity."""

import numpy as np
import pytest

from dcs_ros import InputError, plan, simulate


@pytest.mark.parametrize("goal", [[6, 0], [4, 4], [3, -4, 2]])
def test_a_drone_flies_near_its_speed_in_any_direction_and_not_over_it(scenario_of, goal):
    flight = simulate(scenario_of([([0] * len(goal), goal)], limits={"speed": 1.5, "acceleration": 4}))
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
    assert 1.25 < np.linalg.norm(flight.velocities, axis=2).max() < 1.5


def test_the_rate_of_speeding_is_under_a_risk_large_enough_to_count(scenario_of):
    ends = [([0, 3 * lane], [12, 3 * lane + 9]) for lane in range(8)]
    flight = simulate(scenario_of(ends, limits={"speed": 1.5, "acceleration": 4}, safety={"risk": 0.3}))
    assert 0 < (np.linalg.norm(flight.velocities[10:80], axis=2) > 1.5).mean() < 0.3


@pytest.mark.parametrize("run", [plan, lambda scenario: simulate(scenario, method="cbf")])
def test_what_cannot_keep_it_refuses_it_by_name(scenario_of, run):
    with pytest.raises(InputError, match=r"limits\.speed: only .* Use limits\.velocity"):
        run(scenario_of([([0, 0], [1, 0])], limits={"speed": 1.5, "acceleration": 4}))
