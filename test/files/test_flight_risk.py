"""One risk for a whole flight: the margins that it comes to, and how it is given."""

import numpy as np
import pytest
from scipy.stats import chi2, norm

import dcs_ros
from dcs_ros import InputError, load_scenario
from dcs_ros.planners.methods import planned_scenario
from dcs_ros.scenario import save_scenario
from support.command import dcs_here, read_summary

WHOLE = "safety.flight_risk=0.01"


@pytest.mark.parametrize("d", [2, 3])
def test_the_probabilities_of_all_excursions_add_up_to_the_flights_risk(scenario_of, d):
    ball = {"type": "sphere", "center": [5] * d, "radius": 1}
    drones = [([i] * d, [i] * d) for i in range(3)]
    scenario = scenario_of(
        drones,
        duration=0.4,
        limits={"velocity": 2, "speed": 2, "jerk": 30},
        safety={"flight_risk": 0.01},
        obstacles=[ball, ball | {"velocity_std": 0.1}],
    )
    beta = scenario.quantile
    each = chi2.sf(beta**2, d) + (4 * d + 1) * norm.sf(beta)
    assert 3 * 10 * each + 5 * chi2.sf(beta**2, d) == pytest.approx(0.01)
    assert scenario.risk == pytest.approx(norm.sf(beta))
    assert scenario.pair_quantile == pytest.approx(np.sqrt(2) * beta)


def test_a_planner_behind_a_filter_has_the_margins_and_the_tolerance_of_the_flight():
    scenario = load_scenario("circle8", [WHOLE, "sensor.position=0.1"])
    planned = planned_scenario(scenario, "steering")
    assert (planned.risk, planned.goal_tolerance) == (scenario.risk, scenario.goal_tolerance)


def test_both_risks_are_an_error_but_a_setting_replaces_the_other(tmp_path):
    with pytest.raises(InputError, match="safety: both risk and flight_risk"):
        load_scenario("circle8", ["safety={risk: 0.01, flight_risk: 0.01}"])
    save_scenario(load_scenario("circle8", [WHOLE]), tmp_path / "saved.yaml")
    assert load_scenario(tmp_path / "saved.yaml").flight_risk == 0.01
    again = load_scenario(tmp_path / "saved.yaml", ["Safety.Risk=0.02"])
    assert (again.risk, again.flight_risk) == (0.02, None)


@pytest.mark.parametrize("centralized", [False, True])
def test_each_drone_of_a_plan_keeps_its_own_deviations_from_the_other(scenario_of, centralized):
    pair = [([-1, 0], [1, 0]), ([1, 0.1], [-1, 0.1])]
    scenario = scenario_of(pair, horizon=30, safety={"flight_risk": 0.01})
    beta = scenario.for_one_plan().quantile
    assert 2 * 31 * (chi2.sf(beta**2, 2) + 8 * norm.sf(beta)) == pytest.approx(0.01)
    one, other = dcs_ros.plan(scenario, centralized=centralized).policies.values()
    gap = (one.mean - other.mean)[1:, :2]
    distance = np.linalg.norm(gap, axis=1)
    spread = sum(np.sqrt(np.einsum("ka,kab,kb->k", gap, p.covariance[1:, :2, :2], gap)) for p in (one, other))
    kept = ((distance - 0.3) * distance / spread).min()
    assert beta - 0.01 < kept < 2 * beta


def test_check_says_what_a_risk_adds_up_to():
    said = dcs_here("check", "circle8", "--set", "duration=10", "--set", "safety.risk=1e-5").stdout
    assert f"adds up to {28 * 200 * 1e-5:.2g}" in said and "safety.flight_risk" in said


def test_a_new_scenario_has_a_flight_risk_and_arrives(tmp_path):
    assert dcs_here("new", "--out", "new.yaml", cwd=tmp_path).returncode == 0
    assert dcs_here("sim", "new.yaml", "--out", "run", cwd=tmp_path).returncode == 0
    summary = read_summary(tmp_path / "run")
    assert (summary["flight_risk"], summary["risk"]) == (1e-3, load_scenario(tmp_path / "new.yaml").risk)
