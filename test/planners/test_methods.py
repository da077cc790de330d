"""What every method promises, and what the three predictive ones add."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.planners.base import State
from dcs_ros.planners.methods import METHODS, check_flight, make_planner
from dcs_ros.planners.mpc.course import Track
from dcs_ros.sim.flight import Simulation

PREDICTIVE = ["consensus", "hierarchical", "hierarchical-barrier", "centralized"]
# The plain hierarchical form shares all but its z-step with the barrier form, and is much slower.
QUICK = [method for method in PREDICTIVE if method != "hierarchical"]


def swap(here, there):
    return f"drones=[{{name: a, start: {here}, goal: {there}}}, {{name: b, start: {there}, goal: {here}}}]"


VARIANTS = {
    "vertical": [swap([0, 0, 0.6], [0, 0, 2]), "safety.downwash=2", "noise={position: 0, velocity: 0}"],
    "planar and free": [swap([-1, 0], [1, 0]), "model.dimension=2", "limits={}"],
    "mixed": ["drones.0.model={type: quadrotor}", "drones.1.radius=0.3"],
    "seldom": ["planner.replan_every=2"],
    "filtered": ["planner.safety_filter=true"],
    "alone": ["drones=[{name: a, start: [-1, 0, 1], goal: [1, 0, 1]}]"],
}


def pair(*overrides):
    return load_scenario("circle8", [swap([-1, 0, 1], [1, 0, 1]), "horizon=10", "duration=12", *overrides])


def flying(method, steps, *overrides):
    simulation = Simulation(pair(*overrides), 0, method, "model")
    for _ in range(steps):
        simulation.step()
    return simulation


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize("plant", ["model", "quadrotor"])
    def test_passes_head_on_within_the_limits(self, method, plant):
        flight = simulate(pair(), method=method, plant=plant)
        assert flight.status == "arrived", flight.reason
        assert flight.min_separation >= 0.3
        assert np.abs(flight.accelerations).max() <= 4 + 1e-9
        assert np.abs(flight.velocities).max() <= 1.5 + 3 * 0.03

    def test_repeats_a_flight_from_its_seed(self, method):
        first, again, other = (simulate(pair("duration=0.5"), seed, method=method) for seed in (1, 1, 2))
        assert np.array_equal(first.positions, again.positions)
        assert not np.array_equal(first.positions, other.positions)

    def test_gives_no_command_and_says_why_without_a_usable_state(self, method):
        fresh, flown = make_planner(pair(), 0, method), flying(method, 3).planners[0]
        for planner, state in ((fresh, None), (flown, np.full(6, np.nan))):
            assert planner.observe(3, state) is None
            assert (planner.report.state, planner.report.certified) == (State.NO_ODOMETRY, False)

    def test_still_commands_when_its_last_step_was_cut_short(self, method):
        simulation = flying(method, 3)
        planner, state = simulation.planners[0], simulation.world.plants[0].state
        state = simulation.world.scenario.drones[0].model.step(state, planner.observe(3, state))
        assert np.abs(planner.observe(4, state)).max() <= 4 + 1e-9
        # The barriers have no plan that could be late.
        assert planner.report.state is (State.FLYING if method == "cbf" else State.OVERRUN)

    def test_follows_a_new_goal_and_refuses_one_outside_the_workspace(self, method):
        simulation, goal = flying(method, 2), np.array([-1.0, 0.6, 1.0])
        with pytest.raises(InputError, match=r"limits\.workspace"):
            simulation.planners[0].set_goal(np.array([9.0, 0, 1]))
        simulation.planners[0].set_goal(goal)
        simulation.world.referee.move_goal(0, goal)
        flight = simulation.run()
        assert flight.status == "arrived", flight.reason
        assert flight.positions[-1, 0] == pytest.approx(goal, abs=0.1)


@pytest.mark.parametrize("method", QUICK)
class TestEveryPredictiveMethod:
    @pytest.mark.parametrize("variant", VARIANTS)
    def test_flies_other_kinds_of_team(self, method, variant):
        flight = simulate(pair(*VARIANTS[variant]), method=method)
        assert flight.status == "arrived", flight.reason

    def test_visits_a_waypoint_at_its_time(self, method):
        flight = simulate(pair("drones.0.waypoints=[{time: 3, position: [-1, 1, 1.5]}]"), method=method)
        assert flight.status == "arrived", flight.reason
        assert flight.positions[30, 0] == pytest.approx([-1, 1, 1.5], abs=0.15)

    def test_keeps_more_room_for_a_smaller_risk(self, method):
        bold, wary = (simulate(pair(f"safety.risk={risk}"), method=method) for risk in (1e-2, 1e-12))
        assert wary.min_separation > bold.min_separation + 0.02

    def test_holds_station_and_says_so_when_its_solver_has_no_time(self, method):
        flight = simulate(
            pair(f"planner.{method.split('-')[0]}.time_limit=1e-9", "duration=1"), method=method
        )
        assert flight.uncertified_by_cause["overrun"] >= 10
        assert np.abs(flight.positions - flight.positions[0]).max() < 0.15

    def test_comes_to_rest_apart_when_the_radio_dies(self, method):
        simulation = flying(method, 6, "duration=4")
        simulation.broadcast = lambda sent: None
        for planner in simulation.planners:
            planner.take_turn = lambda round_, inbox: []
        flight = simulation.run()
        assert flight.status == "timeout"
        assert np.abs(flight.velocities[6]).max() > 0.5 > 2 * np.abs(flight.velocities[-1]).max()

    def test_goes_round_a_drone_that_it_never_hears(self, method):
        simulation = flying(method, 0, "drones.1.start=[0, 0, 1]", "drones.1.goal=[0, 0, 1]")
        simulation.receivers[0].hear = lambda messages, position: None
        flight = simulation.run()
        assert flight.status == "arrived", flight.reason
        assert simulation.planners[0].report.detail == "b is silent"

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            ({"committed": Track(2, np.zeros((4, 3)))}, "wrong shape"),
            ({"committed": Track(2, np.full((11, 3), np.nan))}, "not finite"),
            ({"step": 10**6}, "yet to come"),
            ({"sender": 7}, "not in the team"),
        ],
    )
    def test_refuses_a_bad_message_and_flies_on(self, method, change, words):
        simulation = flying(method, 2)
        planner, receiver = simulation.planners[0], simulation.receivers[0]
        (good,), deliver = simulation.planners[1].commit(), receiver.deliver
        receiver.deliver = lambda step, round_: [replace(good, **change), *deliver(step, round_)]
        simulation.step()
        simulation.step()
        assert planner.report.state is State.BAD_MESSAGE
        assert words in planner.report.detail
        assert planner.plan.step == 4


@pytest.mark.parametrize("method", PREDICTIVE)
@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("obstacles=[{type: sphere, center: [0, 2, 1], radius: 0.2}]", "obstacles"),
        ("network.loss=0.1", r"network\.loss"),
        ("network.delay=0.1", r"network\.delay"),
        ("network.jitter=0.1", r"network\.jitter"),
        ("drones.0.goal_std={position: 0.05}", "goal_std"),
        ("noise.velocity=1", "leaves no room within limits"),
    ],
)
def test_a_key_that_a_method_cannot_honour_is_refused(method, override, words):
    with pytest.raises(InputError, match=words):
        check_flight(pair(override), method)


@pytest.mark.parametrize(
    ("method", "overrides", "words"),
    [
        ("consensus", ["network.range=5"], "hear every other"),
        ("centralized", ["network.range=5"], "hear every other"),
        ("centralized", ["planner.rounds=1"], r"planner\.rounds"),
        ("hierarchical", ["network.range=3", "drones.0.goal=[2.9, 0, 1]"], "a and b end 3.9 m apart"),
    ],
)
def test_a_network_that_a_method_cannot_use_is_refused(method, overrides, words):
    with pytest.raises(InputError, match=words):
        check_flight(pair(*overrides), method)


@pytest.mark.parametrize("method", ["hierarchical", "hierarchical-barrier"])
def test_the_range_holds_a_drone_back_from_a_waypoint_beyond_it(method):
    tether = ["network.range=2.6", "drones.1.goal=[1, 0, 1]", "drones.0.goal=[-1, 0, 1]", "duration=2"]
    tether.append("drones.0.waypoints=[{time: 2, position: [-2.6, 0, 1]}]")

    def farthest(keep):
        flight = simulate(pair(*tether, f"planner.hierarchical.keep_in_range={keep}"), method=method)
        return np.linalg.norm(flight.positions[:, 0] - flight.positions[:, 1], axis=1).max()

    assert 2.3 < farthest(True) < 2.6 < 3 < farthest(False)


def test_present_positions_lose_the_distance_that_predictions_keep():
    held = load_scenario("hierarchical_circle8", ["planner.hierarchical.neighbours=positions"])
    assert simulate(held, method="hierarchical-barrier").status == "collision"


def test_more_rounds_bring_the_consensus_copies_closer():
    few, many = (flying("consensus", 8, f"planner.rounds={n}").planners[0].report for n in (1, 12))
    assert many.primal_residual < few.primal_residual / 3


def test_a_drone_whose_state_the_coordinator_missed_keeps_its_plan():
    simulation = flying("centralized", 4)
    simulation.receivers[0].hear = lambda messages, position: None
    simulation.step()
    assert [planner.plan.step for planner in simulation.planners] == [5, 4]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("consensus_waypoints", method) for method in QUICK),
        ("hierarchical_circle8", "hierarchical-barrier"),
        ("hierarchical_circle8", "steering"),
    ],
)
def test_the_shipped_quadrotors_arrive_and_keep_their_distance(name, method):
    scenario = load_scenario(name)
    flight = simulate(scenario, method=method)
    assert flight.status == "arrived", flight.reason
    assert flight.min_separation >= 2 * scenario.radii[0]


def test_the_papers_frozen_model_flies_the_nonlinear_quadrotor():
    flights = [
        simulate(
            pair(
                "model={type: quadrotor}",
                "dt=0.05",
                "horizon=25",
                "noise.velocity=0.005",
                f"planner.hierarchical.model={model}",
            ),
            method="hierarchical-barrier",
        )
        for model in ("frozen", "scheduled")
    ]
    assert [flight.status for flight in flights] == ["arrived"] * 2
    assert np.abs(flights[0].positions[20] - flights[1].positions[20]).max() > 1e-3


def test_casadi_stays_unloaded_until_a_method_needs_it():
    code = (
        "import sys, dcs_ros; s = dcs_ros.load_scenario('consensus_waypoints', ['duration=0.1']);"
        "dcs_ros.simulate(s, method='hierarchical-barrier'); "
        "print({'casadi', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
