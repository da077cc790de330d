"""A flight that has no goals, and may last as long as the user likes."""

import tracemalloc

import numpy as np
import pytest

import dcs_ros
from dcs_ros.planners.base import Report
from dcs_ros.scenario import save_scenario
from dcs_ros.sim import series
from dcs_ros.sim.world import World


def test_a_team_with_no_goals_holds_its_starts_for_days_unless_a_duration_is_stated(tmp_path):
    (file := tmp_path / "idle.yaml").write_text(
        "drones: [{name: a, start: [0, 0, 1]}, {name: b, start: [1, 0, 1]}]"
    )
    scenario = dcs_ros.load_scenario(file)
    assert scenario.awaits_orders and (scenario.goals == scenario.starts).all() and scenario.duration > 1e6
    save_scenario(scenario, tmp_path / "saved.yaml")
    assert dcs_ros.load_scenario(tmp_path / "saved.yaml").fingerprint == scenario.fingerprint
    assert dcs_ros.load_scenario(file, ["duration=60"]).duration == 60
    with pytest.raises(dcs_ros.InputError, match=r"drones\[1\].goal: missing"):
        dcs_ros.load_scenario(file, ["drones.0.goal=[0, 1, 1]"])


def test_the_worlds_memory_does_not_grow_and_its_history_is_whole(scenario_of, monkeypatch):
    monkeypatch.setattr(series, "IN_MEMORY", 100)
    world = World(scenario_of([([i, 0, 1], None) for i in range(5)]), 0, "model", stay=True)

    def hover(steps):
        for _ in range(steps):
            world.advance([None] * 5, [None] * 5, [Report()] * 5, 0.0)
        return tracemalloc.get_traced_memory()[0]

    hover(5)
    tracemalloc.start()
    try:
        early, late = hover(50), hover(200)
    finally:
        tracemalloc.stop()
    assert late - early < 200 * 100  # A step's history is 728 bytes.
    flight = world.finish()
    assert flight.positions.shape == (255, 5, 3) and len(flight.separations) == 255
    assert np.abs(flight.positions - world.scenario.starts).max() < 0.2
