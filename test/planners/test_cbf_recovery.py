"""What the barriers do when the model does not hold, and when the noise takes most of the input."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import load_scenario, simulate
from dcs_ros.planners.base import State
from dcs_ros.planners.cbf.planner import BarrierPlanner
from dcs_ros.sim.plant import ModelPlant

ROOM = np.array([[-1.5, -1.5, 0.2], [1.5, 1.5, 2]])
PARKED = np.array([[0.5, 0.5, 1], [-0.2, 0.6, 1.3]])
BRAKE = np.array([4, 3, 2.0])
DT = 0.1
KEYS = {
    "limits": {
        "velocity": 1.5,
        "acceleration": BRAKE.tolist(),
        "workspace": {"min": ROOM[0].tolist(), "max": ROOM[1].tolist()},
    },
    "safety": {"distance": 0.3, "downwash": 2, "risk": 1e-5},
    "planner": {"rounds": 1},
    "obstacles": [
        {"type": "cylinder", "center": [0.6, -0.5], "radius": 0.05},
        {"type": "box", "center": [-0.8, -0.3, 1], "size": [0.2, 1, 0.8]},
        {"type": "sphere", "center": [0, -0.6, 1.2], "radius": 0.25},
    ],
}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """One drone flies to a corner, past three obstacles and two parked drones."""
    routes = [([0, 0, 1], [1.2, -1.2, 0.5]), *((place, place) for place in PARKED.tolist())]
    drones = [{"name": f"cf{i + 1}", "start": start, "goal": goal} for i, (start, goal) in enumerate(routes)]
    path = tmp_path_factory.mktemp("room") / "room.yaml"
    path.write_text(yaml.safe_dump(KEYS | {"drones": drones}))
    return load_scenario(path)


def spare(scenario, points):
    """The distance beyond the required one from each wall, obstacle and parked drone, for each point."""
    obstacles = [obstacle.distance(points) - 0.15 for obstacle in scenario.obstacles]
    drones = np.linalg.norm((points[:, None] - PARKED) * [1, 1, 0.5], axis=2) - 0.3
    return np.column_stack([points - ROOM[0], ROOM[1] - points, *obstacles, drones])


def fly(state, policy, steps):
    """Fly with no noise. Return four points of each step, and the last state."""
    points = []
    times = DT * np.arange(1, 5)[:, None] / 4
    for step in range(steps):
        control = policy(step, state)
        points += list(state[:3] + times * state[3:] + times**2 / 2 * control)
        state = np.r_[points[-1], state[3:] + DT * control]
    return np.array(points), state


def brake(step, state):
    return np.clip(-state[3:] / DT, -BRAKE, BRAKE)


class Team:
    """The room's planners, on a perfect radio. Calling it gives the first drone's command."""

    def __init__(self, scenario):
        self.planners = [BarrierPlanner(scenario, index) for index in range(3)]
        self.parked = [drone.start for drone in scenario.drones[1:]]
        self.step = 0
        self.sent = []

    def __call__(self, _, state):
        states = [state, *self.parked]
        controls = [each.observe(self.step, x) for each, x in zip(self.planners, states, strict=True)]
        for round_ in range(self.planners[0].rounds + 1):
            inboxes = [[message for message in self.sent if message.sender != index] for index in range(3)]
            turns = zip(self.planners, inboxes, strict=True)
            self.sent = [message for each, inbox in turns for message in each.take_turn(round_, inbox)]
        self.step += 1
        return controls[0]


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    seed=st.integers(0, 2**16),
    speed=st.sampled_from([0, 1.0, 2.0, 3.5]),
    steps_before=st.sampled_from([0, 0, 2, 6]),
    reckless=st.booleans(),
)
def test_no_recovery_comes_or_ends_nearer_to_anything_than_braking(room, seed, speed, steps_before, reckless):
    """The drone starts, or is shoved, anywhere and at any velocity. Where braking keeps the required distance
    from a thing, so must the drone. Where it does not, the drone must keep what braking keeps.
    """
    chance = np.random.default_rng(seed)
    team = Team(room)
    if reckless:
        push = chance.uniform(-20, 20, 3)
        team.planners[0]._inner.observe = lambda step, state: push
    _, state = fly(room.drones[0].start, team, steps_before)
    position = state[:3] + chance.uniform(-0.5, 0.5, 3) if steps_before else chance.uniform(*ROOM)
    state = np.r_[position, chance.uniform(-speed, speed, 3)]
    flown, braked = (spare(room, fly(state, policy, 20)[0]) for policy in (team, brake))
    assert (flown.min(axis=0) >= np.minimum(braked.min(axis=0), 0) - 1e-6).all()
    assert (flown[-1] >= np.minimum(braked[-1], 0) - 1e-6).all()


@pytest.mark.parametrize(
    "state",
    [[1.3, 0, 1, 2.5, 0, 0], [0.45, 0.4, 1, 0, 0, 0], [0.5, -0.4, 1, 0.5, -0.5, 0], [0, 0, 1, 0, 0, 2.5]],
    ids=["through a wall", "against a neighbour", "against an obstacle", "too fast"],
)
def test_a_shoved_drone_says_so_and_then_gets_clear_and_certified(room, state):
    team = Team(room)
    planner = team.planners[0]
    _, state = fly(np.array(state, float), team, 1)
    assert (planner.report.state, planner.report.certified) == (State.INFEASIBLE, False)
    points, _ = fly(state, team, 30)
    assert planner.report.certified
    assert (spare(room, points[-1:]) > 0).all()


def test_a_step_over_the_speed_limit_is_not_certified():
    scenario = load_scenario("circle8")
    planner = BarrierPlanner(scenario, 0)
    control = planner.observe(0, scenario.drones[0].start + np.array([0, 0, 0, 0, 0, 1.8]))
    assert not planner.report.certified and "speed limit" in planner.report.detail
    assert control[2] == pytest.approx(-4)


@pytest.mark.parametrize("method", ["cbf", "steering"])
def test_a_team_whose_noise_takes_most_of_its_input_arrives_certified(method):
    flight = simulate(load_scenario("vehicles4", ["planner.safety_filter=true"]), method=method)
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
    assert flight.min_separation >= 0.5


def test_the_buffer_keeps_a_drone_certified_when_one_step_cannot_undo_the_noise():
    """At this risk, the noise takes 93 % of the input. The drone leans on the ceiling throughout."""
    scenario = load_scenario("vehicles4", ["safety.risk=0.01", "limits.acceleration=1.25"])
    planner, plant = BarrierPlanner(scenario, 0), ModelPlant(scenario.drones[0], 0, 0)
    planner._inner.observe = lambda step, state: np.array([-state[3], -state[4], 5.0])
    heights, certified = [], []
    for step in range(600):
        plant.step(planner.observe(step, plant.state))
        heights.append(plant.state[2])
        certified.append(planner.report.certified)
    assert np.mean(certified) >= 0.99
    assert np.median(heights) > 1.9 and max(heights) < 2.2


def test_a_swap_takes_as_long_at_any_size(tmp_path):
    times = []
    for size in (1, 0.1, 40):
        starts = (size * np.array([[2, 0, 1], [0, 2, 1], [-2, 0, 1], [0, -2, 1.0]])).tolist()
        keys = {
            "goal_tolerance": 0.1 * size,
            "noise": {"position": 0.002 * size, "velocity": 0.03 * size},
            "limits": {"velocity": 1.5 * size, "acceleration": 4.0 * size},
            "safety": {"distance": 0.3 * size, "risk": 1e-5},
            "drones": [{"name": f"cf{i}", "start": starts[i], "goal": starts[i - 2]} for i in range(4)],
        }
        (tmp_path / "swap.yaml").write_text(yaml.safe_dump(keys))
        flight = simulate(load_scenario(tmp_path / "swap.yaml"), method="cbf")
        assert (flight.status, flight.uncertified_steps) == ("arrived", 0)
        times.append(flight.arrival_time)
    assert times == pytest.approx([times[0]] * 3, abs=0.11)
