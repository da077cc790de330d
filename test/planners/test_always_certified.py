"""A drone that was once certified stays so: in a crowd, through silence, at first contact, and for ever."""

import itertools

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks import risk, scenes
from dcs_ros import load_scenario, simulate
from dcs_ros.planners.base import State
from dcs_ros.planners.methods import make_planner
from dcs_ros.sim.flight import BatchSimulation

HOLD = 40  # steps past the end of a plan
ANGLES = np.linspace(0, 2 * np.pi, 1500)
NORMALS = np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def for_ever(scenario, plan, step):
    """The mean and the covariance of the position from ``step`` on, with the hold worked out step by step."""
    drone = scenario.drones[0]
    closed, covariances = drone.model.A + drone.model.B @ plan.hold_gain, list(plan.covariance)
    while len(covariances) < step - plan.step + scenario.horizon + HOLD:
        covariances.append(closed @ covariances[-1] @ closed.T + drone.noise)
    means = np.array([plan.state(plan.step + k) for k in range(len(covariances))])
    return means[step - plan.step :, :2], np.array(covariances)[step - plan.step :, :2, :2]


def least_deviations(scenario, plans, step):
    """By how many deviations the plans keep the distance and the walls, in the best direction for each
    pair."""
    futures, least = [for_ever(scenario, plan, step) for plan in plans], np.inf
    for (ours, our_spread), (theirs, their_spread) in itertools.combinations(futures, 2):
        close = np.linalg.norm(ours - theirs, axis=1) < 0.8
        variances = np.einsum(
            "ni,kij,nj->kn", NORMALS, (our_spread + their_spread)[close], NORMALS, optimize=True
        )
        gaps = (ours - theirs)[close] @ NORMALS.T - 0.3
        least = min(least, (gaps / np.sqrt(variances)).max(axis=1).min(initial=np.inf))
    low, high = scenario.drones[0].limits.workspace[:, :2]
    for means, covariances in futures:
        deviations = np.sqrt(np.einsum("kii->ki", covariances))
        least = min(least, (np.minimum(means - low, high - means) / deviations).min())
    return least


def fly_on_any_network(scenario, seed, loss, delay, overruns, steps):
    """Yields each step's planners. Messages are lost, delayed and reordered, and solves dropped, at random.

    The noise is as unlucky as it can be without leaving the model: two deviations at every step.
    """
    rng, model, count = np.random.default_rng(seed), scenario.drones[0].model, len(scenario.drones)
    planners, queues = (
        [make_planner(scenario, i, "steering") for i in range(count)],
        [{} for _ in range(count)],
    )
    states, noise = (
        np.array([drone.start for drone in scenario.drones]),
        2 * np.sqrt(scenario.drones[0].noise.diagonal()),
    )
    for step in range(steps):
        controls = np.array([p.observe(step, state) for p, state in zip(planners, states, strict=True)])
        yield step, planners
        for round_, (sender, planner) in itertools.product(range(3), enumerate(planners)):
            slot = 3 * step + round_
            inbox = queues[sender].pop(slot, [])
            sent = [] if round_ == 2 and rng.random() < overruns else planner.take_turn(round_, inbox)
            for message, receiver in itertools.product(sent, range(count)):
                if receiver != sender and rng.random() >= loss:
                    queues[receiver].setdefault(slot + 1 + rng.integers(delay + 1), []).append(message)
        states = states @ model.A.T + controls @ model.B.T + noise * rng.choice([-1, 1], states.shape)


def packed(scenario_of, seed, count, noise, risk):
    """Drones that fill a small room, and trade places at random."""
    rng = np.random.default_rng(seed)
    cells = 0.46 * np.array(list(itertools.product(range(3), range(3))))
    starts, goals = (rng.permutation(cells)[:count] for _ in range(2))
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-0.1] * 2, "max": [1.02] * 2}}
    noises = {"position": noise, "velocity": 0.03}
    return scenario_of(
        list(zip(starts, goals, strict=True)), limits=limits, noise=noises, safety={"risk": risk}
    )


@settings(max_examples=15, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**16),
    count=st.integers(5, 8),
    noise=st.sampled_from([0.002, 0.012]),
    risk=st.sampled_from([0.05, 1e-3, 1e-5]),
    loss=st.sampled_from([0.0, 0.3, 0.8]),
    delay=st.integers(0, 6),
    overruns=st.sampled_from([0.0, 0.3]),
)
def test_no_crowd_noise_or_message_schedule_leaves_a_drone_without_a_certified_policy(
    scenario_of, seed, count, noise, risk, loss, delay, overruns
):
    scenario = packed(scenario_of, seed, count, noise, risk)
    for step, planners in fly_on_any_network(scenario, seed, loss, delay, overruns, 30):
        assert all(p.report.certified or p.report.state is State.OVERRUN for p in planners)
        if step % 3 == 0:
            assert (
                least_deviations(scenario, [p.plan for p in planners], step + 1) >= scenario.quantile - 0.03
            )


def test_such_a_crowd_does_keep_older_policies(scenario_of):
    """Otherwise the property above would say nothing of them."""
    flight = fly_on_any_network(packed(scenario_of, 0, 8, 0.012, 0.05), 0, 0.0, 0, 0.0, 30)
    older = [p.report.certified for step, planners in flight for p in planners if p.plan.step < step]
    assert len(older) >= 10 and all(older)


def test_the_jam_that_once_collided_is_certified_throughout():
    flight = simulate(load_scenario(scenes.jam(80), ["duration=6"]), seed=1)
    assert flight.min_separation >= 0.3 and flight.uncertified_steps == 0


def mirrored_grid(scenario_of, columns, spacing, **blocks):
    """Each row flies through itself, with the wide margins of a flight's risk."""
    places = [(spacing * (1 + x), spacing * y) for x in range(columns) for y in range(columns)]
    return scenario_of(
        [([-x, y, 1.5], [x, y, 1.5]) for x, y in places],
        model={"type": "double_integrator", "dimension": 3},
        noise={"position": 0.002, "velocity": 0.03},
        limits={"velocity": 1.5, "acceleration": 4},
        safety={"distance": 0.3, "flight_risk": 1e-3},
        duration=40,
        **blocks,
    )


def test_gains_that_a_meeting_stiffened_relax_after_it(scenario_of):
    simulation = BatchSimulation(mirrored_grid(scenario_of, 3, 1.0), 0, "model", stay=True)
    for _ in range(130):
        simulation.step()
    assert min(plan.covariance[-1, 0, 0] for plan in simulation.swarm.plans) > 0.015**2


def test_no_drone_is_left_on_an_old_plan_by_a_short_range(scenario_of):
    assert simulate(mirrored_grid(scenario_of, 6, 1.5, network={"range": 6}), seed=0).status == "arrived"


def test_violations_in_a_jam_are_rarer_than_the_risk_on_older_policies_too():
    fresh, older = risk.measure_jam(risk=0.1, runs=2, drones=20)
    assert older.exposures > 100 and fresh.violations + older.violations > 0
    assert fresh.violations <= 0.1 * fresh.exposures and older.violations <= 0.1 * older.exposures


@pytest.mark.parametrize("network", [{"range": 2.3}, {"range": 3, "loss": 0.3, "delay": 0.1}])
@pytest.mark.parametrize("seed", range(2))
def test_the_plans_of_strangers_never_meet(scenario_of, network, seed):
    ends = [([2.5, 0], [-2.5, 0]), ([-2.5, 0], [2.5, 0]), ([0, 3], [0, -3])]
    scenario = scenario_of(ends, network=network)
    simulation = BatchSimulation(scenario, seed, "model")
    while not simulation.world.over:
        simulation.step()
        assert (
            least_deviations(scenario, simulation.swarm.plans, simulation.world.step + 1)
            >= scenario.quantile - 0.03
        )
    flight = simulation.world.finish()
    assert (flight.status, flight.uncertified_steps) == ("arrived", 0)


def test_steered_gains_pass_a_tunnel_that_fixed_ones_cannot():
    steered, fixed = (
        simulate(load_scenario("tunnel", ["duration=7", f"planner.gains={g}"])) for g in ("steered", "fixed")
    )
    assert steered.status == "arrived" and fixed.positions[:, 0, 0].max() < -1
    assert steered.uncertified_steps == fixed.uncertified_steps == 0
