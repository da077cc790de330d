"""Sensors, lag and wind: the filter, what it promises of the true state, and the disturbance warning."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

import dcs_ros
from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.models.linear import double_integrator, zero_order_hold
from dcs_ros.models.response import response_of
from dcs_ros.models.sensing import Sensor
from dcs_ros.planners.base import State
from dcs_ros.planners.disturbances import weigh_errors
from dcs_ros.planners.estimation.belief import beliefs
from dcs_ros.planners.methods import check_flight, is_wrapped, make_planner
from dcs_ros.sim.plant import make_plant

HOVER = [([0, 0, 1], [0, 0, 1])]
SWAP = [([-1, 0, 1], [1, 0, 1]), ([1, 0.1, 1], [-1, 0.1, 1])]
ODOMETRY = {"position": 0.03, "velocity": 0.1, "latency": 0.15}
WIND = {"velocity": [2, -1, 0]}


def fly(scenario, steps, *, world=None, deaf=()):
    """Yield one drone's planner and plant at each step. ``world`` is the scenario that the plant obeys."""
    planner, plant = make_planner(scenario, 0, "steering"), make_plant("model", world or scenario, 0, 0)
    for step in range(steps):
        control = planner.observe(step, None if step in deaf else plant.measurement)
        yield step, planner, plant
        if control is None:
            control = planner.plan.control(step, plant.state)
        for round_ in range(planner.rounds + 1 if planner.replanning else 0):
            planner.take_turn(round_, [])
        plant.step(control)


def test_the_lagging_model_is_the_exact_sampling_of_a_first_order_lag():
    A, B = zero_order_hold(np.array([[0, 1, 0], [0, 0, 1], [0, 0, -5.0]]), np.array([[0], [0], [5.0]]), 0.1)
    response = response_of(double_integrator(0.1, 1), np.array([0.2]), drag=0.0)
    assert np.c_[response.A, response.B] == pytest.approx(np.c_[A, B])


@pytest.mark.parametrize("latency", [0, 0.03, 0.1, 0.27])
def test_a_late_sensor_reads_a_parabola_where_it_was(latency):
    def state(time):
        return [1 + 2 * time + 1.5 * time**2, 2 + 3 * time]

    reading = Sensor(np.arange(2), np.zeros(2), latency).reading(double_integrator(0.1, 1))
    history = np.concatenate([state(-0.1 * age) for age in range(reading.shape[1] // 2)])
    assert reading @ history == pytest.approx(state(-latency))


def test_the_filter_settles_where_scipy_solves_its_riccati_equation(scenario_of):
    system = beliefs(scenario_of(HOVER, sensor=ODOMETRY, wind=WIND, inner_loop={"lag": 0.1}))[0].system
    expected = solve_discrete_are(system.A.T, system.C.T, system.noise, system.sensor_noise)
    assert system.predicted(system.steady().error) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"sensor": ODOMETRY},
        {"sensor": {"position": 0.02}},
        {"sensor": ODOMETRY, "inner_loop": {"lag": 0.15}, "wind": WIND | {"drift": 0.02}},
        {
            "sensor": {"position": 0.02, "velocity": 0.05, "bias": {"position": 0.05, "time": 1}},
            "inner_loop": {"lag": 0.1},
            "wind": WIND | {"drift": 0.02, "gusts": {"std": 1.5, "time": 1}},
            "limits": {"acceleration": 8},
        },
    ],
    ids=["late odometry", "position alone", "with lag and wind", "with gusts and a bias"],
)
def test_the_sampled_error_of_the_true_state_matches_the_planned_covariance(scenario_of, keys):
    """Each plan is flown for eight steps, so that its feedback is tested too."""
    scenario = scenario_of(HOVER, planner={"replan_every": 8, "rounds": 1}, **keys)
    whitened, states = [[] for _ in range(8)], set()
    for step, planner, plant in fly(scenario, 3200):
        plan = planner.plan
        states.add(planner.report.state)
        if step > 100:
            root = np.linalg.cholesky(plan.covariance[step - plan.step])
            whitened[step - plan.step].append(np.linalg.solve(root, plant.state - plan.state(step)))
    for samples in map(np.array, whitened):
        assert samples.T @ samples / len(samples) == pytest.approx(np.eye(6), abs=0.25)
        assert (samples**2).mean() == pytest.approx(1, abs=0.1)
    assert State.DISTURBED not in states


def test_a_drone_pressed_against_a_wall_crosses_it_with_the_chosen_risk(scenario_of):
    limits = {"workspace": {"min": [-5, -5], "max": [1, 5]}}
    scenario = scenario_of(
        [([0.8, 0], [1, 0])], sensor={"position": 0.05}, limits=limits, safety={"risk": 0.1}
    )
    beyond = [plant.state[0] > 1 for step, _, plant in fly(scenario, 600) if step > 30]
    assert 0 < np.mean(beyond) < 0.1
    gap = [1 - planner.plan.mean[-1, 0] for _, planner, _ in fly(scenario, 30)][-1]
    assert gap > norm.isf(0.1) * np.sqrt(beliefs(scenario)[0].error[0, 0])


@pytest.mark.parametrize(
    "keys",
    [{}, {"inner_loop": {"lag": 0.2}, "sensor": {"position": 0.002}}, {"model": {"type": "quadrotor"}}],
    ids=["point", "lagging, with position alone", "quadrotor"],
)
def test_a_steady_wind_is_rejected_and_still_is_once_odometry_stops(scenario_of, keys):
    calm = {"noise": {"position": 1e-4, "velocity": 3e-3}, **keys}
    offsets = [
        np.linalg.norm(plant.state[:3] - [0, 0, 1])
        for _, _, plant in fly(scenario_of(HOVER, wind=WIND, **calm), 130, deaf=range(60, 130))
    ]
    assert max(offsets[40:]) < 0.05


def test_a_wind_that_is_not_estimated_pushes_the_drone_off_and_raises_the_warning(scenario_of):
    scenario = scenario_of(HOVER, wind={"velocity": [4, 0, 0], "allowance": 0, "drift": 0})
    *_, (_, planner, plant) = fly(scenario, 30)
    assert plant.state[0] > 0.2
    assert planner.report.state is State.DISTURBED
    assert "velocity x" in planner.report.detail


def test_a_plan_holds_against_the_wind_in_a_message_that_has_no_trim(scenario_of):
    *_, (_, planner, plant) = fly(scenario_of(HOVER, wind=WIND), 30)
    plan, sent = planner.plan, planner.plan.without_trim()
    assert plan.trim == pytest.approx(-0.25 * np.array(WIND["velocity"]), abs=0.15)
    for step in range(plan.step, plan.step + 20):
        assert sent.control(step, plant.state) == pytest.approx(plan.control(step, plant.state))


@pytest.mark.parametrize("sensor", [{"position": 0.005, "latency": 0.1}, {"latency": 0.25}])
def test_the_filter_takes_up_again_after_short_and_long_gaps_without_a_warning(scenario_of, sensor):
    scenario = scenario_of([([0, 0, 1], [9, 0, 1])], sensor=sensor, wind=WIND)
    flown = fly(scenario, 150, deaf={10, 11, *range(20, 26), *range(35, 60)})
    states = [planner.report.state for _, planner, _ in flown]
    assert states[11] is states[59] is State.NO_ODOMETRY
    assert State.DISTURBED not in states
    assert states[-1] is State.AT_GOAL


@pytest.mark.parametrize("method", ["steering", "cbf", "consensus"])
def test_drones_with_noisy_sensors_swap_places(scenario_of, method):
    scenario = scenario_of(SWAP, sensor={"position": 0.01, "velocity": 0.03})
    assert simulate(scenario, method=method).status == "arrived"


def test_one_drone_of_a_team_may_lag_and_sense_differently(scenario_of):
    own = {"sensor": {"position": 0.005}, "inner_loop": {"lag": 0.2}}
    scenario = scenario_of([SWAP[0], (*SWAP[1], own)])
    flight = simulate(scenario)
    assert is_wrapped(scenario, "steering")
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)


def test_blocks_with_no_effect_leave_the_flight_as_it_was(scenario_of):
    plain, same = scenario_of(SWAP), scenario_of(SWAP, inner_loop={"lag": 0})
    assert not is_wrapped(same, "steering")
    assert simulate(scenario_of(SWAP, sensor={})).positions == pytest.approx(
        simulate(plain).positions, abs=1e-4
    )


def test_the_warning_never_rings_for_the_models_noise_and_soon_does_for_twice_that():
    rng, variances = np.random.default_rng(0), np.array([1e-6, 1e-3])
    evidence, louder = np.zeros((500, 2)), np.arange(500) < 100

    def flags(factor):
        errors = rng.normal(0, np.sqrt(variances), (500, 2)) * np.where(louder, factor, 1)[:, None]
        return weigh_errors(evidence, errors, variances)

    assert not any(flags(1).any() for _ in range(1000))
    rung = np.array([flags(2) for _ in range(80)])
    assert np.array_equal(rung.any(axis=0), louder)
    assert np.median(rung[:, louder].argmax(axis=0)) < 30
    assert not [flags(1) for _ in range(80)][-1].any()


@pytest.mark.parametrize(
    ("settings", "method", "message"),
    [
        (["sensor.velocity=0.1"], "steering", "sensor.position: missing"),
        (["sensor.latency=30"], "steering", "Give it in seconds"),
        (["sensor.position=0.01", "model.type=quadrotor"], "steering", "Measure more of them"),
        (["inner_loop.lag=0.1", "model.type=quadrotor"], "steering", "only a double_integrator"),
        (["wind.velocity=[1, 2]"], "steering", "wind.velocity"),
        (["wind.allowance=20"], "steering", "would break limits.acceleration"),
        (["wind.gusts={std: 5, time: 2}"], "steering", "wind.gusts: to hover .* limits.acceleration"),
        (["sensor.bias={position: 1, time: 0.01}"], "steering", "sensor.bias.time: .* is noise"),
        (["limits.jerk=20"], "cbf", "limits.jerk: the barriers"),
        (["limits.jerk=20", "model.type=quadrotor"], "steering", "limits.jerk: only a double_integrator"),
        (["wind.drag=0.2"], "cbf", "wind: the barriers"),
        (
            ["drones.cf2.inner_loop.lag=0.1", "planner.safety_filter=true"],
            "steering",
            r"\[1\].inner_loop: the",
        ),
        (["wind.drag=0.2", "model.type=quadrotor"], "consensus", "nonlinear quadrotor"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(settings, method, message):
    with pytest.raises(InputError, match=message):
        check_flight(load_scenario("circle8", settings), method)


def test_a_plan_from_start_to_goal_refuses_a_sensor():
    with pytest.raises(InputError, match="sensor: only flights"):
        dcs_ros.plan(load_scenario("plan_crossing", ["sensor.position=0.01"]))
