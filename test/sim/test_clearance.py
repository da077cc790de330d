import numpy as np
import pytest

from dcs_ros.models.clearance import ClearanceWatch
from dcs_ros.models.obstacles import ENDLESS, Obstacle
from dcs_ros.planners.base import Report
from dcs_ros.sim.referee import Referee


@pytest.mark.parametrize("seed", range(12))
def test_the_least_clearance_and_the_collisions_are_those_of_densely_sampled_paths(seed):
    rng = np.random.default_rng(seed)
    shapes = [(np.zeros(3), 0.3), (np.array([0, 0, ENDLESS]), 0.2), (rng.uniform(0.1, 1, 3), 0.0)] * 2
    obstacles = [
        Obstacle("box", rng.uniform(-3, 3, 3), half, radius, rng.normal(0, 1, 3) * (i > 2))
        for i, (half, radius) in enumerate(shapes)
    ]
    paths = np.cumsum(rng.normal(0, 0.6, (12, 3, 3)) * (rng.random((12, 3, 3)) < 0.8), axis=0)
    paths += rng.uniform(-3, 3, (3, 3))
    watch = ClearanceWatch(obstacles, np.full(3, 0.2))
    watch.advance(0.0, paths[0])
    least = np.inf
    for step in range(1, len(paths)):
        between = np.linspace(paths[step - 1], paths[step], 1001)
        times = np.linspace(step - 1, step, 1001)[:, None] / 2
        sampled = np.array([each.distance(between, times).min(axis=0) for each in obstacles]).T
        least = min(least, sampled.min())
        hits = watch.advance(step / 2, paths[step])
        assert np.array_equal(np.nonzero(sampled < 0.2), hits[:2])
        assert least - 2e-3 < watch.least <= least + 1e-12


@pytest.mark.parametrize(("aside", "status"), [(0.26, None), (0.24, "collision")])
def test_an_obstacle_that_passes_between_two_steps_counts(scenario_of, aside, status):
    ball = {"type": "sphere", "center": [0.5, aside, 1], "velocity": [-10, 0, 0], "radius": 0.1}
    scenario = scenario_of([([0, 0, 1], [5, 0, 1])], obstacles=[ball])
    referee = Referee(scenario, 0)
    for step in range(2):
        referee.watch(step, scenario.starts, [Report()])
    assert (referee.clearance, referee.status) == (pytest.approx(aside - 0.1), status)
