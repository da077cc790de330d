"""Every method warns when its vehicle is noisier than its model, and only then."""

import csv

import pytest

from dcs_ros import ReactivePlanner
from dcs_ros.sim.flight import make_simulation
from dcs_ros.sim.world import World


class Straight(ReactivePlanner):
    def acceleration(self, position, velocity, goal, neighbours):
        return 3 * (goal - position) - 3 * velocity


@pytest.mark.parametrize("excess", [1, 3])
@pytest.mark.parametrize(
    ("method", "filtered"),
    [
        ("steering", False),
        ("steering", True),
        ("cbf", False),
        ("centralized", False),
        ("centralized", True),
        (Straight, False),
        (Straight, True),
    ],
)
def test_the_log_warns_of_a_plant_that_is_noisier_than_the_model(
    scenario_of, tmp_path, method, filtered, excess
):
    def scenario(sideways):
        noise = {"position": 0.002, "velocity": [0.03, sideways, 0.03]}
        return scenario_of(
            [([0, 0, 1], [3, 0, 1])], noise=noise, duration=3, planner={"safety_filter": filtered}
        )

    simulation = make_simulation(scenario(0.03), 0, method, "model")
    simulation.world = World(scenario(0.03 * excess), 0, "model", stay=True)
    simulation.world.log_to(tmp_path / "trajectory.csv")
    simulation.run()

    rows = list(csv.DictReader((tmp_path / "trajectory.csv").read_text(encoding="utf-8").splitlines()))
    warnings = {row["detail"].count("exceed the model's in velocity y,") for row in rows}
    assert warnings == ({0, 1} if excess > 1 else {0})
    if method is not Straight or filtered:  # Alone, its own state is the more pressing.
        assert any(row["state"] == "disturbed" for row in rows) == (excess > 1)
