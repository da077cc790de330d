"""RotorPy's Crazyflie, as a vehicle and as a plant."""

import numpy as np
import pytest
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.models.quadrotor import GRAVITY
from dcs_ros.sim.plant import make_plant
from dcs_ros.sim.rotorpy_vehicle import TICK, RotorpyVehicle


def test_the_vehicle_moves_as_under_rotorpys_own_integrator():
    vehicle, wind, command = RotorpyVehicle(np.zeros(3)), np.array([2.0, -1, 0]), np.array([3.0, 1, 1])
    twin = Multirotor(quad_params, control_abstraction="cmd_acc")
    state = {"x": np.zeros(3), "v": np.zeros(3), "q": vehicle.orientation, "w": np.zeros(3)}
    state |= {"wind": wind, "rotor_speeds": vehicle.rotor_speeds}
    vehicle.step(command, 60 * TICK, wind=wind)
    for _ in range(60):
        state = twin.step(state, {"cmd_acc": np.add(command, [0, 0, GRAVITY])}, TICK)
    assert vehicle.position == pytest.approx(state["x"], abs=1e-3)
    assert vehicle.velocity == pytest.approx(state["v"], abs=3e-3)
    assert vehicle.orientation == pytest.approx(state["q"], abs=1e-3)


def test_the_vehicle_takes_off_turns_its_nose_and_falls_back_to_the_ground():
    vehicle, goal = RotorpyVehicle(np.array([0, 0, 0.5]), yaw=1.0, ground=0.5), np.array([1, 0, 1.5])
    vehicle.step(None, 1.0)
    assert vehicle.on_ground
    for _ in range(80):
        vehicle.step(4 * (goal - vehicle.position) - 3 * vehicle.velocity, 0.05, yaw=-2.0)
    assert [*vehicle.position, vehicle.yaw] == pytest.approx([*goal, -2.0], abs=0.02)
    vehicle.step(None, 1.0)
    assert vehicle.position[2] == 0.5
    assert not vehicle.velocity.any()


def test_eight_drones_that_know_nothing_of_rotorpy_arrive_within_their_limits():
    flight = simulate(load_scenario("circle8"), seed=0, plant="rotorpy")
    assert flight.status == "arrived"
    assert np.abs(flight.velocities).max() < 1.5 + 3 * 0.03


def test_a_planar_drone_flies_on_rotorpy(scenario_of):
    assert simulate(scenario_of([([0, 0], [2, 1])]), plant="rotorpy").status == "arrived"


def test_rotorpy_refuses_a_drone_that_commands_its_rotors():
    with pytest.raises(InputError, match="follows an acceleration"):
        make_plant("rotorpy", load_scenario("circle8", ["model.type=quadrotor"]), 0, 0)
