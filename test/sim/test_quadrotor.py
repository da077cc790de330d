"""The quadrotor's dynamics, and what every plant promises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import solve_ivp
from transforms3d.euler import euler2mat

from dcs_ros import InputError, load_scenario
from dcs_ros.models.quadrotor import ATTITUDE, GRAVITY, RATE, VELOCITY, Quadrotor, runge_kutta
from dcs_ros.models.response import response_of
from dcs_ros.sim.plant import PLANTS, make_plant

FRAME = Quadrotor(0.8, (0.005, 0.007, 0.009), 0.17, 3.924, 0.016)
TUMBLING = np.array([0, 0, 0, 1, -2, 0.5, 0.3, -0.4, 0.8, 1.0, -0.7, 1.5])
STATES = arrays(float, 12, elements=st.floats(-1.2, 1.2))
WRENCHES = arrays(float, 4, elements=st.floats(-1, 1))
MODELS = [
    "{type: double_integrator}",
    "{type: linear_quadrotor}",
    "{type: quadrotor}",
    "{type: quadrotor, input: rotors}",
]
ROTORPY_LAGS = {"rotorpy": [0.04, 0.04, 0.01], "rotorpy-stock": [0.18, 0.18, 0.07]}  # s
QUIET = "noise={position: 0, velocity: 0}"


def slope(state, wrench):
    return np.array(FRAME.derivative(state, wrench))


@settings(derandomize=True, deadline=None)
@given(STATES, WRENCHES)
def test_thrust_and_rates_turn_with_the_rotation_matrix_of_transforms3d(state, wrench):
    change, rotation = slope(state, wrench), euler2mat(*state[ATTITUDE])
    lift = GRAVITY + wrench[0] / FRAME.mass
    assert change[VELOCITY] == pytest.approx(lift * rotation[:, 2] - [0, 0, GRAVITY], abs=1e-9)
    ahead, behind = (euler2mat(*state[ATTITUDE] + sign * 1e-6 * change[ATTITUDE]) for sign in (1, -1))
    assert (ahead - behind) / 2e-6 == pytest.approx(rotation @ np.cross(np.eye(3), state[RATE]), abs=1e-6)


@settings(derandomize=True, deadline=None)
@given(STATES, WRENCHES)
def test_the_state_dependent_factors_give_the_dynamics_exactly(state, wrench):
    A, B = FRAME.factorised(state)
    assert A @ state + B @ wrench == pytest.approx(slope(state, wrench), abs=1e-9)


def test_free_tumbling_keeps_the_angular_momentum():
    def momentum(state):
        return euler2mat(*state[ATTITUDE]) @ (FRAME.inertia * state[RATE])

    assert momentum(FRAME.advance(TUMBLING, np.zeros(4), 0.4)) == pytest.approx(momentum(TUMBLING), abs=1e-8)


def test_halving_the_step_cuts_the_error_as_a_fourth_order_method_does():
    wrench = np.array([1.0, 0.01, -0.02, 0.005])

    def error(dt):
        exact = solve_ivp(lambda _, x: slope(x, wrench), (0, dt), TUMBLING, rtol=1e-12, atol=1e-14).y[:, -1]
        return np.linalg.norm(runge_kutta(lambda x: slope(x, wrench), TUMBLING, dt) - exact)

    assert error(0.04) / error(0.02) == pytest.approx(2**5, rel=0.15)


@pytest.mark.parametrize("kind", ["wrench", "rotors"])
def test_the_linearisation_is_the_derivative_of_the_nonlinear_step_at_hover(kind):
    model = load_scenario("hierarchical_circle8", [f"model.input={kind}"]).drones[0].model
    nudges = 1e-7 * np.eye(16)
    columns = [(model.step(d[:12], d[12:]) - model.step(-d[:12], -d[12:])) / 2e-7 for d in nudges]
    assert np.transpose(columns) == pytest.approx(np.hstack([model.A, model.B]), abs=1e-7)


def test_each_state_dependent_model_predicts_a_tilted_step_as_well_as_its_order_allows():
    model, control = load_scenario("hierarchical_circle8").drones[0].model, np.array([0.3, 0.2, 0.25, 0.3])
    after = model.step(TUMBLING, control)
    (A,), (B,) = model.scheduled_on(np.array([TUMBLING, after]))
    scheduled, frozen, hover = (
        np.abs(A @ TUMBLING + B @ control - after).max()
        for A, B in ((A, B), model.frozen_at(TUMBLING), (model.A, model.B))
    )
    assert 10 * scheduled < frozen < hover / 3


def test_the_mixer_sums_the_moments_of_rotors_on_an_x():
    places = FRAME.arm_length / np.sqrt(2) * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
    assert FRAME.mixer[1:3] == pytest.approx(np.cross(places, [0, 0, 1]).T[:2])
    assert FRAME.mixer @ np.ones(4) == pytest.approx([4, 0, 0, 0])


def test_the_quadrotor_plant_gives_no_more_than_its_rotors_can():
    plant = make_plant("quadrotor", load_scenario("consensus_waypoints", [QUIET]), 0, 0)
    plant.step(np.array([100.0, 0, 0, 0]))
    frame = Quadrotor()
    assert plant.state[5] == pytest.approx(0.1 * (4 * frame.max_rotor_thrust / frame.mass - GRAVITY))


def test_the_inner_loop_lags_at_first_and_then_gives_the_commanded_acceleration():
    plant, command = make_plant("quadrotor", load_scenario("circle8", [QUIET]), 0, 0), np.array([3, -2, 1.0])
    gains = []
    for _ in range(5):
        before = plant.state[3:].copy()
        plant.step(command)
        gains.append((plant.state[3:] - before) / 0.1)
    assert 0.5 < gains[0][0] / command[0] < 0.95
    assert gains[-1] == pytest.approx(command, abs=0.01)


def test_the_quadrotor_plant_refuses_a_linear_model_that_it_cannot_stand_for(tmp_path):
    file = tmp_path / "odd.yaml"
    model = f"{{type: linear, dimension: 2, A: {np.eye(5).tolist()}, B: {np.ones((5, 1)).tolist()}}}"
    file.write_text(f"model: {model}\ndrones: [{{name: a, start: [0, 0], goal: [1, 1]}}]")
    with pytest.raises(InputError, match="states other than position and velocity"):
        make_plant("quadrotor", load_scenario(file), 0, 0)


def test_an_unknown_plant_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="model, quadrotor"):
        make_plant("blimp", load_scenario("circle8"), 0, 0)


@pytest.mark.parametrize(
    ("name", "model"),
    [(name, model) for name in PLANTS for model in (MODELS[:1] if "rotorpy" in name else MODELS)],
)
class TestEveryPlant:
    def plant(self, name, model, *overrides, seed=0):
        return make_plant(name, load_scenario("circle8", [f"model={model}", *overrides]), 1, seed)

    def test_hovers_where_it_starts_with_no_input(self, name, model):
        plant = self.plant(name, model, QUIET)
        for _ in range(5):
            plant.step(np.zeros(plant.drone.model.inputs))
        assert plant.state == pytest.approx(plant.drone.start, abs=1e-9)

    def test_follows_the_linear_model_near_hover(self, name, model):
        plant = self.plant(name, model, QUIET)
        linear, expected = plant.drone.model, plant.drone.start
        if "rotorpy" in name:
            linear = response_of(linear, np.array(ROTORPY_LAGS[name]), drag=0.2)
            expected = linear.lifted(expected)
        control = np.linalg.pinv(plant.drone.model.acceleration_map[:, -linear.inputs :]) @ [
            2e-3,
            -1e-3,
            3e-3,
        ]
        for _ in range(5):
            plant.step(control)
            expected = linear.A @ expected + linear.B @ control
        moved, predicted = (plant.state - plant.drone.start)[:6], expected[:6] - plant.drone.start[:6]
        assert np.linalg.norm(moved - predicted) < 0.06 * np.linalg.norm(predicted)

    def test_is_blown_along_by_the_wind(self, name, model):
        plant = self.plant(name, model, QUIET, "wind.velocity=[0, 2, 0]")
        for _ in range(5):
            plant.step(np.zeros(plant.drone.model.inputs))
        assert plant.state[VELOCITY] == pytest.approx([0, 2 * (1 - np.exp(-0.25 * 0.5)), 0], abs=0.06)

    def test_draws_the_noise_of_its_seed_whatever_the_plant(self, name, model):
        plants = [self.plant(name, model), self.plant("model", model), self.plant(name, model, seed=1)]
        for plant in plants:
            plant.step(np.zeros(plant.drone.model.inputs))
        assert plants[0].state == pytest.approx(plants[1].state, abs=1e-12)
        assert np.abs(plants[0].state - plants[2].state).max() > 1e-3
