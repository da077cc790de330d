"""The barrier method and the safety filter, without ROS."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import load_scenario, simulate
from dcs_ros.errors import InputError
from dcs_ros.planners.base import State
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.messages import Term
from dcs_ros.planners.cbf.planner import BarrierPlanner
from dcs_ros.planners.cbf.program import Program
from dcs_ros.planners.cbf.safety_filter import SafetyFilter
from dcs_ros.planners.cbf.walls import Motion, fixed_walls
from dcs_ros.planners.methods import check_flight
from dcs_ros.sim.flight import Simulation
from dcs_ros.sim.plant import ModelPlant

LIMITS = {"velocity": 1.5, "acceleration": 4}
FILTERED = ["planner.safety_filter=true"]


def scenario_of(folder, routes, **keys):
    drones = [{"name": f"cf{i + 1}", "start": start, "goal": goal} for i, (start, goal) in enumerate(routes)]
    base = {"limits": LIMITS, "safety": {"distance": 0.3, "risk": 1e-5}, "duration": 25, "drones": drones}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(base | keys))
    return load_scenario(folder / "scenario.yaml")


def swap(folder, **keys):
    return scenario_of(folder, [([-1.5, 0, 1], [1.5, 0, 1]), ([1.5, 0, 1], [-1.5, 0, 1])], **keys)


def walls_named(planner, text):
    walls = planner.walls
    return np.c_[walls.normals, walls.offsets][[text in name for name in walls.names]]


def assert_walls_add_up(scenario, planners):
    """Each pair has two walls that face each other a safety distance apart; the shares make up the region."""
    for i, j in itertools.combinations(range(len(planners)), 2):
        own = walls_named(planners[i], f"to {scenario.drones[j].name}")
        other = walls_named(planners[j], f"to {scenario.drones[i].name}")
        assert np.abs(own[:, None] + other - [0, 0, 0, 0.3]).max(axis=2).min() < 1e-12
    shares = np.mean([walls_named(planner, "centroid")[:, 3] for planner in planners], axis=0)
    assert (shares >= (scenario.centroid_region * [[1], [-1]]).ravel() - 1e-12).all()


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    routes = [([-1, 0, 1], [1, 0, 1]), ([1, 0.1, 1], [-1, 0, 1]), ([0, -1, 1.2], [0, -0.6, 1])]
    region = {"min": [-0.3, -0.6, 0.8], "max": [0.3, 0, 1.4]}
    safety = {"distance": 0.3, "downwash": 2, "risk": 1e-5, "centroid": region}
    return scenario_of(tmp_path_factory.mktemp("crossing"), routes, safety=safety)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    seed=st.integers(0, 2**16),
    losses=st.lists(st.sampled_from([0, 0.3, 0.7, 1]), min_size=9, max_size=9),
    longest_delay=st.integers(1, 12),
    copies=st.integers(1, 3),
)
def test_both_ends_keep_the_same_y_under_any_schedule(crossing, seed, losses, longest_delay, copies):
    chance, team = random.Random(seed), range(3)
    planners = [BarrierPlanner(crossing, i) for i in team]
    plants = [ModelPlant(crossing.drones[i], i, seed) for i in team]
    in_flight, slots = {}, itertools.count()
    for step in range(25):
        for planner, plant in zip(planners, plants, strict=True):
            plant.step(planner.observe(step, plant.state))
        assert_walls_add_up(crossing, planners)
        for round_, slot in zip(range(planners[0].rounds + 1), slots, strict=False):
            for i in team:
                inbox = in_flight.pop((i, slot), [])
                chance.shuffle(inbox)
                (message,) = planners[i].take_turn(round_, inbox)
                for j, _ in itertools.product(team, range(copies)):
                    if j != i and chance.random() >= losses[3 * i + j]:
                        in_flight.setdefault((j, slot + chance.randint(1, longest_delay)), []).append(message)


@pytest.mark.parametrize("name", ["circle8", "circle8_lossy"])
@pytest.mark.parametrize("method", ["cbf", "steering"])
def test_the_symmetric_swap_arrives_certified(name, method):
    flight = simulate(load_scenario(name, FILTERED), method=method)
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
    assert flight.min_separation >= 0.3


def test_the_swap_needs_no_noise_to_break_its_symmetry():
    flight = simulate(load_scenario("circle8", ["noise={position: 0, velocity: 0}"]), method="cbf")
    assert flight.status == "arrived"


def test_drones_cross_among_every_shape_of_obstacle(tmp_path):
    obstacles = [
        {"type": "cylinder", "center": [0, 0], "radius": 0.2},
        {"type": "box", "center": [0.9, 0.3, 1], "size": [0.2, 1, 1]},
        {"type": "sphere", "center": [0, -0.9, 1], "radius": 0.3},
    ]
    routes = [([x, y, 1], [-x, -y, 1]) for x, y in ((2, 0), (0, 2), (-2, 0), (0, -2))]
    flight = simulate(scenario_of(tmp_path, routes, obstacles=obstacles), method="cbf")
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
    assert flight.min_separation >= 0.3 and 0.15 <= flight.min_clearance < 0.3


@pytest.mark.parametrize("loss", [0.9, 1])
def test_nobody_collides_when_almost_nothing_arrives(loss):
    flight = simulate(load_scenario("circle8_lossy", [f"network.loss={loss}", "duration=6"]), method="cbf")
    assert flight.status == "timeout"
    assert 0.3 <= flight.min_separation < 0.6


@pytest.mark.parametrize(("method", "loss"), [("cbf", 0), ("cbf", 0.5), ("steering", 0.5)])
def test_the_centroid_stays_in_a_region_that_the_free_flight_leaves(method, loss):
    lossy = [f"network.loss={loss}"]
    free = simulate(load_scenario("centroid4", [*lossy, "safety.centroid=null"]), method=method)
    scenario = load_scenario("centroid4", lossy)
    kept = simulate(scenario, method=method)
    (least, most), centroid = scenario.centroid_region, kept.positions.mean(axis=1)
    assert free.positions.mean(axis=1)[:, 0].max() > most[0] + 0.1
    assert (kept.status, kept.uncertified_steps) == ("arrived", 0)
    assert ((least <= centroid) & (centroid <= most)).all()


@pytest.mark.parametrize(
    ("routes", "keys"),
    [
        ([([0, 0, 0], [0, 0, 2]), ([0, 0, 2], [0, 0, 0])], {"safety": {"downwash": 2, "risk": 1e-5}}),
        ([([-1, 0], [1, 0]), ([1, 0], [-1, 0])], {"model": {"type": "double_integrator", "dimension": 2}}),
        ([([-1, 0, 0], [1, 0, 0]), ([0, 0, 0], [0, 0, 0])], {"planner": {"rounds": 1, "replan_every": 2}}),
        ([([-1, 0, 0], [1, 0, 0]), ([1, 0, 0], [-1, 0, 0])], {"limits": {}}),
        ([([-4, 0, 0], [4, 0, 0]), ([4, 0, 0], [-4, 0, 0])], {"network": {"range": 4, "loss": 0.3}}),
    ],
    ids=["vertical", "planar", "parked", "unlimited", "out of range at first and last"],
)
def test_two_drones_pass_each_other(tmp_path, routes, keys):
    flight = simulate(scenario_of(tmp_path, routes, **keys), method="cbf")
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)


def test_a_parked_drone_dodges_a_moving_obstacle(tmp_path):
    ball = {
        "type": "sphere",
        "center": [-3, 0, 1],
        "radius": 0.3,
        "velocity": [0.8, 0, 0],
        "position_std": 0.03,
    }
    scenario = scenario_of(tmp_path, [([0, 0, 1], [0, 0, 1])], obstacles=[ball], duration=9)
    flight = simulate(scenario, method="cbf", stay=True)
    assert flight.uncertified_steps == 0
    assert 0.15 <= flight.min_clearance < 0.6
    assert np.linalg.norm(flight.positions[-1, 0] - [0, 0, 1]) < 0.1


class Reckless(BarrierPlanner):
    """Whatever its goal, the inner planner asks for far more than full thrust towards +x, +y and +z."""

    def __init__(self, scenario):
        super().__init__(scenario, 0)
        self._inner.observe = lambda step, state: np.full(3, 50.0)


def test_the_filter_keeps_the_limits_against_a_reckless_command(tmp_path):
    limits = LIMITS | {
        "workspace": {"min": [-1, -1, 0], "max": [4, 3, 2]},
        "input": {"max": [None, 2.5, None]},
        "state": {"max": [None, None, 1.5, 1.0, None, None]},
    }
    scenario = scenario_of(tmp_path, [([0, 0, 1], [0, 0, 1])], limits=limits)
    planner, plant, rows = Reckless(scenario), ModelPlant(scenario.drones[0], 0, 0), scenario.drones[0].limits
    for step in range(80):
        control = planner.observe(step, plant.state)
        assert planner.report.certified
        assert (rows.directions @ np.r_[plant.state, control] <= rows.bounds + 1e-9).all()
        plant.step(control)
    margins = Braking(scenario, scenario.drones[0]).margins(np.eye(3))[1:].sum(axis=0)
    assert plant.state[:3] == pytest.approx([4, 3, 1.5] - margins, abs=0.05)


def test_the_measured_rate_of_crossing_a_wall_is_within_the_risk(tmp_path):
    """All the noise is on the position, where the margin is tightest, and the drone leans on three walls."""
    limits = LIMITS | {"workspace": {"min": [-1, -1, -1], "max": [0.2, 0.2, 0.2]}}
    keys = {"limits": limits, "noise": {"position": 0.003, "velocity": 0}, "safety": {"risk": 0.1}}
    scenario = scenario_of(tmp_path, [([0, 0, 0], [0, 0, 0])], **keys)
    planner, plant, crossed = Reckless(scenario), ModelPlant(scenario.drones[0], 0, 0), []
    for step in range(1000):
        plant.step(planner.observe(step, plant.state))
        crossed.append(plant.state[:3] > 0.2)
    assert 0.01 < np.mean(crossed) <= 0.1


def test_braking_stays_feasible_among_any_walls_that_the_drone_is_inside_of(tmp_path):
    scenario, random_ = swap(tmp_path), np.random.default_rng(0)
    drone = scenario.drones[0]
    braking = Braking(scenario, drone)
    program = Program(scenario, drone, braking)
    for _ in range(20):
        state = np.r_[0, 0, 0, random_.uniform(*braking.velocities)]
        normals = random_.standard_normal((8, 3))
        motion = Motion(state[:3], braking.stop(state), braking.stop(state))
        walls = fixed_walls("abcdefgh", normals, braking.reach(normals, motion))
        for _ in range(5):
            command = program.solve(state, random_.uniform(-9, 9, 3), walls)
            state = drone.model.step(state, command.control)
            assert command.missed is None
            assert (normals @ state[:3] >= walls.offsets).all()


def test_a_vehicle_left_with_the_plan_comes_to_rest_at_the_stopping_point(tmp_path):
    scenario = swap(tmp_path)
    model, braking = scenario.drones[0].model, Braking(scenario, scenario.drones[0])
    state, control = np.array([0, 0, 1, 1.2, -0.5, 0.3]), np.array([1.0, 2, -1])
    plan, stop = braking.plan(7, state, control), braking.stop(model.step(state, control))
    for step in range(7, 70):
        if step < 7 + scenario.horizon:
            assert state == pytest.approx(plan.state(step))
        state = model.step(state, plan.control(step, state))
    assert state == pytest.approx(np.r_[stop, 0, 0, 0], abs=1e-4)


def test_a_program_that_the_input_limits_make_infeasible_is_reported(tmp_path):
    planner = BarrierPlanner(swap(tmp_path), 0)
    control = planner.observe(0, np.array([-0.4, 0, 1, 1.4, 0, 0]))
    assert (planner.report.state, planner.report.certified) == (State.INFEASIBLE, False)
    assert "plane to cf2" in planner.report.detail
    assert control[0] == pytest.approx(-4, abs=1e-3)


def test_a_drone_that_gets_no_answer_stays_on_its_side_and_says_so(tmp_path):
    scenario = swap(tmp_path)
    planner, plant = BarrierPlanner(scenario, 0), ModelPlant(scenario.drones[0], 0, 0)
    for step in range(60):
        plant.step(planner.observe(step, plant.state))
        assert plant.state[0] <= -0.15
    report = planner.report
    assert (report.state, report.detail, report.certified) == (
        State.NEIGHBOUR_SILENT,
        "no word from cf2",
        True,
    )


@pytest.mark.parametrize("index", [0, 2], ids=["leader", "follower"])
def test_a_drone_that_restarts_holds_and_then_recovers_every_y(crossing, index):
    simulation = Simulation(crossing, 0, "cbf", "model")
    for _ in range(10):
        simulation.step()
    simulation.planners[index] = restarted = BarrierPlanner(crossing, index)
    simulation.step()
    assert (restarted.report.state, restarted.report.certified) == (State.JOINING, False)
    for _ in range(20):
        simulation.step()
    assert restarted.report.certified
    assert_walls_add_up(crossing, simulation.planners)
    assert simulation.run().status == "arrived"


@pytest.mark.parametrize("state", [None, np.full(6, np.nan)])
def test_without_odometry_there_is_no_command_and_no_new_wall(tmp_path, state):
    scenario = swap(tmp_path, planner={"rounds": 1})
    leader, follower = (BarrierPlanner(scenario, i) for i in range(2))
    for planner, drone in zip((leader, follower), scenario.drones, strict=True):
        planner.observe(0, drone.start)
    leader.observe(1, np.array([-0.7, 0, 1, 0, 0, 0]))
    (offer,) = leader.take_turn(0, follower.take_turn(0, []))
    assert offer.planes[1].value is not None
    assert follower.observe(1, state) is None
    assert (follower.report.state, follower.report.certified) == (State.NO_ODOMETRY, False)
    assert follower.take_turn(0, [offer])[0].planes[0].stance.held == 0


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda m: replace(m, motion=replace(m.motion, stop=np.full(3, np.nan))), "not finite"),
        (lambda m: replace(m, prices=np.zeros(2)), "wrong shape"),
        (lambda m: replace(m, planes={1: Term(m.planes[1].stance, np.zeros(3))}), "wrong shape"),
        (lambda m: replace(m, planes={1: Term(m.planes[1].stance, np.zeros(4))}), "not valid"),
        (lambda m: replace(m, step=500), "stale"),
        (lambda m: replace(m, sender=9), "wrong name"),
    ],
)
def test_a_bad_message_is_named_and_changes_no_wall(tmp_path, spoil, reason):
    scenario = swap(tmp_path)
    sender, receiver = (BarrierPlanner(scenario, i) for i in range(2))
    for planner, drone in zip((sender, receiver), scenario.drones, strict=True):
        planner.observe(0, drone.start)
    before = walls_named(receiver, "cf1")
    receiver.take_turn(1, [spoil(sender.take_turn(0, [])[0])])
    receiver.observe(1, scenario.drones[1].start)
    assert receiver.report.state is State.BAD_MESSAGE and reason in receiver.report.detail
    assert np.array_equal(walls_named(receiver, "cf1"), before)


def test_the_filter_sends_on_both_channels_and_leaves_a_safe_command_alone(tmp_path):
    simulations = [
        Simulation(swap(tmp_path, planner={"safety_filter": on}), 0, "steering", "model")
        for on in (True, False)
    ]
    filtered, plain = (simulation.planners[0] for simulation in simulations)
    assert isinstance(filtered, SafetyFilter)
    state = np.array([-1.5, 0, 1, 0.3, 0.1, 0])
    assert filtered.observe(0, state) == pytest.approx(plain.observe(0, state))
    assert tuple(m.channel for m in filtered.take_turn(0, [])) == filtered.channels == ("steering", "cbf")


def test_a_drone_visits_its_waypoint_and_takes_a_new_goal(tmp_path):
    waypoints = [{"time": 3, "position": [0, 1, 1]}]
    drones = [{"name": "cf1", "start": [0, 0, 1], "goal": [1, 0, 1], "waypoints": waypoints}]
    scenario = scenario_of(tmp_path, [], drones=drones)
    planner, plant, path = BarrierPlanner(scenario, 0), ModelPlant(scenario.drones[0], 0, 0), []
    for step in range(90):
        if step == 40:
            planner.set_goal(np.array([-1.0, 0, 1]))
        plant.step(planner.observe(step, plant.state))
        path.append(plant.state[:3])
    assert path[29] == pytest.approx([0, 1, 1], abs=0.1)
    assert path[-1] == pytest.approx(planner.goal, abs=0.1) and planner.goal[0] == -1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": {"type": "linear_quadrotor"}}, "need a double_integrator"),
        ({"limits": {"acceleration": 1}}, "needs more than 1.28 m/s²"),
        ({"limits": {"velocity": 0.1}}, "over its speed limit"),
        ({"cost": {"position": 0}}, "nothing draws cf1"),
        (
            {"drones": [{"name": "a", "start": [0, 0, 0], "goal": [1, 0, 0], "goal_std": {"position": 0.1}}]},
            "does not steer covariances",
        ),
    ],
)
def test_what_the_barriers_cannot_honour_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        check_flight(swap(tmp_path, **keys), "cbf")
