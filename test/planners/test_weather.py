"""Gusts, a sensor's bias, the filter's settling, and the limit on jerk."""

import numpy as np
import pytest

import dcs_ros
from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.planners.base import State
from dcs_ros.planners.estimation.belief import beliefs
from dcs_ros.planners.methods import make_planner, planned_scenario
from dcs_ros.sim.flight import Simulation
from dcs_ros.sim.plant import make_plant

HOVER = [([0, 0], [0, 0])]
SWAP = [([-1.5, 0], [1.5, 0]), ([1.5, 0.1], [-1.5, 0.1])]
GUSTY = {"velocity": [1, 0], "gusts": {"std": [1, 0.5], "time": 0.5}}
BIASED = {"bias": {"position": [0.2, 0.1], "time": 0.5}}


def test_gusts_are_shared_and_biases_are_not_and_both_have_their_spread_and_time(scenario_of):
    scenario = scenario_of(SWAP, wind=GUSTY, sensor=BIASED)
    plants = [make_plant("model", scenario, index, 0) for index in range(2)]
    samples = []
    for _ in range(4000):
        samples.append([[p.air.value - [1, 0], 5 * (p.measurement - p.state)[:2]] for p in plants])
        for plant in plants:
            plant.step(np.zeros(2))
    (gusts, bias), (other_gusts, other_bias) = np.moveaxis(samples, 0, 2)
    assert np.array_equal(gusts, other_gusts)
    assert abs(np.corrcoef(bias[:, 0], other_bias[:, 0])[0, 1]) < 0.1
    for path in (gusts, bias):
        assert np.sqrt((path**2).mean(axis=0)) == pytest.approx([1, 0.5], rel=0.08)
        assert np.corrcoef(path[5:, 0], path[:-5, 0])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)


@pytest.mark.parametrize("keys", [{"wind": GUSTY}, {"sensor": BIASED}])
def test_each_drone_keeps_its_own_deviations_where_errors_may_be_correlated(scenario_of, keys):
    scenario = scenario_of(SWAP, **keys)
    assert scenario.pair_quantile == pytest.approx(np.sqrt(2) * scenario.quantile)


def test_the_trim_passes_its_reserve_with_the_chosen_risk(scenario_of):
    wind = {"allowance": 0, "drift": 0, "gusts": {"std": 2, "time": 0.5}}
    scenario = scenario_of(HOVER, wind=wind, safety={"risk": 0.1}, limits={"acceleration": 4})
    reserve = 4 - beliefs(scenario)[0].limits.bounds[0]
    planner, plant = make_planner(scenario, 0, "steering"), make_plant("model", scenario, 0, 0)
    trims = []
    for step in range(1500):
        plant.step(planner.observe(step, plant.measurement))
        trims.append(beliefs(scenario)[0].to_trim @ planner._filter.mean)
    assert (np.abs(trims) > reserve).mean() / 2 == pytest.approx(0.1, abs=0.025)


def test_a_team_arrives_in_gusts_with_every_step_certified():
    flight = simulate(load_scenario("gusts8"))
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)


def test_the_tolerance_leaves_room_for_a_bias(scenario_of):
    scenario = scenario_of(SWAP, sensor={"position": 0.1, "bias": {"position": 0.3, "time": 60}})
    error = np.sqrt(beliefs(scenario)[0].error[0, 0])
    assert scenario.goal_tolerance > 3.5 * error > 0.5
    assert planned_scenario(scenario, "steering").goal_tolerance < scenario.goal_tolerance - 2 * error


def test_the_first_plans_cover_a_wind_that_is_not_known_yet(scenario_of):
    """The wind is drawn from the filter's first guess. Steady margins would be half of the true spread."""
    scenario = scenario_of(HOVER, wind={"allowance": 2.5}, duration=1)
    rng = np.random.default_rng(0)
    whitened = []
    for seed in range(60):
        planner, plant = make_planner(scenario, 0, "steering"), make_plant("model", scenario, 0, seed)
        plant.air.value = rng.normal(0, 2.5, 2)
        control = planner.observe(0, plant.measurement)
        for round_ in range(planner.rounds + 1):
            planner.take_turn(round_, [])
        plant.step(control)
        assert planner.report.certified
        error = plant.state - planner.plan.state(1)
        whitened.append(error[2:] / np.sqrt(planner.plan.covariance[0].diagonal()[2:]))
    assert 0.7 < np.std(whitened) < 1.15


@pytest.mark.parametrize(("method", "offset"), [("steering", 0.5), ("consensus", 0.0)])
def test_steps_that_no_plan_covers_are_uncertified_until_the_filter_has_settled(scenario_of, method, offset):
    """One drone is not at its start, and so must find itself. The other's method cannot widen its margins."""
    keys = {"sensor": {"position": 0.05, "velocity": 0.05}} if offset else {"wind": {}}
    scenario = scenario_of(HOVER, **keys)
    planner, plant = make_planner(scenario, 0, method), make_plant("model", scenario, 0, 0)
    states = []
    for step in range(40):
        plant.step(planner.observe(step, plant.measurement + np.array([offset, 0, 0, 0])))
        states.append((planner.report.state is State.SETTLING, planner.report.certified))
        for round_ in range(planner.rounds + 1):
            planner.take_turn(round_, [])
    assert states[1] == (True, False) and states[-1] == (False, True)


def jerks(flight):
    return np.abs(np.diff(flight.accelerations, axis=0, prepend=0)) / 0.1


@pytest.mark.parametrize("method", ["steering", "consensus"])
def test_commands_keep_the_limit_on_jerk_by_planning_for_it(scenario_of, method):
    limits = {"velocity": 1.5, "acceleration": 4, "jerk": [6, 5]}
    flight = simulate(scenario_of(SWAP, limits=limits, noise={"velocity": 0.01}), method=method)
    assert flight.status == "arrived" and (method != "steering" or flight.uncertified_steps == 0)
    assert jerks(flight).max() > 5 and (jerks(flight) < [6, 5, 1]).all(), "a clipped command would be equal"


def test_a_vehicle_with_no_commands_keeps_the_limit_on_jerk_and_comes_to_rest(scenario_of):
    limits = {"velocity": 1.5, "acceleration": 4, "jerk": 6}
    scenario = scenario_of([([0, 0], [9, 0])], limits=limits, noise={"velocity": 0.01}, duration=6)
    simulation = Simulation(scenario, 0, "steering", "model")
    world, (planner,) = simulation.world, simulation.planners
    for _ in range(10):
        simulation.step()
    world.plants[0].state[2:] += 0.4
    while not world.over:
        world.advance([None], [planner.plan], [planner.report], 0.0)
    flight = world.finish()
    assert jerks(flight).max() == pytest.approx(6)
    assert np.abs(flight.velocities[-1]).max() < 0.1


def test_a_plan_from_start_to_goal_refuses_a_limit_on_jerk():
    with pytest.raises(InputError, match=r"limits\.jerk: only flights"):
        dcs_ros.plan(load_scenario("plan_crossing", ["limits.jerk=10"]))
