"""Safety on any network: the agreement, the certificate that rests on it, and the faults."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from dcs_ros import load_scenario, simulate
from dcs_ros.distributed.agreement import Agreement, Contract
from dcs_ros.planners.base import State
from dcs_ros.planners.methods import make_planner
from dcs_ros.planners.steering.messages.packet import HEAD, VERSION
from dcs_ros.sim.flight import Simulation

SQUARE = [([1.5, 0], [-1.5, 0]), ([0, 1.5], [0, -1.5]), ([-1.5, 0], [1.5, 0]), ([0, -1.5], [0, 1.5])]


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.sampled_from(["send", "send", "take", "take", "act"]), st.booleans(), st.integers(0, 7)),
        min_size=30,
        max_size=120,
    )
)
def test_two_ends_always_hold_a_contract_in_common(events):
    first = Contract(0, "first")
    ends, sent, seen, numbers = (
        [Agreement(True, first), Agreement(False, first)],
        [[], []],
        [-1, -1],
        itertools.count(1),
    )
    for event, second, choice in events:
        end = ends[second]
        if event == "send":
            sent[second].append((end.stance, end.offer.body if end.leads and end.offer else None))
        elif event == "take" and (index := len(sent[not second]) - 1 - choice // 3) > seen[second]:
            seen[second] = index
            end.receive(*sent[not second][index])
        elif event == "act" and end.leads and not end.offer:
            end.propose(Contract(next(numbers), "later"))
        elif event == "act" and not end.leads and end.offer:
            end.answer(accept=choice > 1)
        assert {c.number for c in ends[0].binding} & {c.number for c in ends[1].binding}


def least_sigmas(scenario, first, second, step):
    """By how many standard deviations two plans keep their distance, along the best of many directions."""
    angles = np.linspace(0, 2 * np.pi, 2000)
    normals, least = np.c_[np.cos(angles), np.sin(angles)], np.inf
    for now in range(step, min(plan.step for plan in (first, second)) + scenario.horizon + 1):
        gap = (first.state(now) - second.state(now))[:2]
        covariance = sum(plan.covariance[now - plan.step, :2, :2] for plan in (first, second))
        spreads = np.sqrt(((normals @ covariance) * normals).sum(1))
        least = min(least, ((normals @ gap - 0.3) / spreads).max())
    return least


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**16),
    loss=st.sampled_from([0.0, 0.2, 0.5, 0.8]),
    delay=st.integers(0, 8),
    overruns=st.sampled_from([0.0, 0.2]),
    rounds=st.integers(1, 3),
)
def test_no_message_schedule_makes_two_certified_plans_break_their_bound(
    scenario_of, seed, loss, delay, overruns, rounds
):
    """Each message is lost, delayed, reordered and repeated at random, and solves are dropped."""
    scenario = scenario_of(
        [(np.multiply(a, 0.6), np.multiply(b, 0.6)) for a, b in SQUARE[:3]], planner={"rounds": rounds}
    )
    rng, world = np.random.default_rng(seed), Simulation(scenario, seed, "steering", "model").world
    planners, queues, slot = [make_planner(scenario, i, "steering") for i in range(3)], [{}, {}, {}], 0
    checked = []
    for step in range(25):
        controls = [p.observe(step, plant.state) for p, plant in zip(planners, world.plants, strict=True)]
        plans, reports = [p.plan for p in planners], [p.report for p in planners]
        for i, j in itertools.combinations(range(3), 2):
            if reports[i].certified and reports[j].certified:
                checked.append(least_sigmas(scenario, plans[i], plans[j], step + 1))
        for round_ in range(rounds + 1):
            slot += 1
            for sender, planner in enumerate(planners):
                inbox = queues[sender].pop(slot, [])
                if round_ == rounds and rng.random() < overruns:
                    continue
                for message, receiver, _ in itertools.product(
                    planner.take_turn(round_, inbox), range(3), range(2)
                ):
                    if receiver != sender and rng.random() >= loss**0.5:
                        queues[receiver].setdefault(slot + 1 + rng.integers(delay + 1), []).append(message)
        world.advance(controls, plans, reports, 0.0)
        assert world.referee.status != "collision"
    assert min(checked) >= norm.isf(scenario.risk) - 0.05


@pytest.mark.parametrize("changes", [["network.loss=0.9"], ["network.loss=1"], ["network.delay=0.4"]])
def test_nobody_collides_on_a_hopeless_network(changes):
    flight = simulate(load_scenario("circle8_lossy", ["duration=12", "planner.rounds=1", *changes]))
    assert flight.min_separation >= 0.3


def test_the_measured_rate_of_violations_is_under_a_risk_large_enough_to_count():
    from benchmarks.risk import measure_violations

    rate = measure_violations("corridor", risk=0.3, runs=20)
    assert 0 < rate.violations <= 0.3 * rate.exposures
    assert rate.worst <= 0.3 * 20


class Faulty(Simulation):
    """``link(step, sender, receiver, message)`` gives what arrives, and ``alive(step, index)`` who runs."""

    def __init__(self, scenario, link=None, alive=None):
        super().__init__(scenario, 0, "steering", "model")
        self.link, self.alive = link or (lambda *args: args[-1]), alive or (lambda step, index: True)
        self.states = [set() for _ in self.planners]

    def step(self):
        world, step, count = self.world, self.world.step, len(self.planners)
        live = [index for index in range(count) if self.alive(step, index)]
        controls = [
            self.planners[i].observe(step, world.plants[i].state) if i in live else None for i in range(count)
        ]
        plans, reports = [getattr(p, "plan", None) for p in self.planners], [p.report for p in self.planners]
        for round_ in range(self.planners[0].rounds + 1):
            sent = [
                m
                for i in live
                for m in self.planners[i].take_turn(round_, self.receivers[i].deliver(step, round_))
            ]
            for message, index in itertools.product(sent, live):
                if index != message.sender and (heard := self.link(step, message.sender, index, message)):
                    self.receivers[index].hear([heard], message.position)
        for index in live:
            self.states[index].add(reports[index].state)
        world.advance(controls, plans, reports, 0.0)


def distances_left(scenario, flight):
    return np.linalg.norm(flight.positions[-1] - scenario.goals, axis=1)


@pytest.mark.parametrize("when", [8, 14])
def test_the_rest_fly_round_a_drone_that_was_killed(when):
    scenario = load_scenario("circle8", ["duration=14"])
    simulation = Faulty(scenario, alive=lambda step, index: index != 0 or step < when)
    flight = simulation.run()
    assert flight.min_separation >= 0.3
    assert (distances_left(scenario, flight)[1:] < 0.1).all(), flight.reason
    assert {State.NEIGHBOUR_SILENT, State.NEIGHBOUR_LOST} <= simulation.states[4]


def test_a_drone_finds_its_way_round_one_that_died_right_in_its_path(scenario_of):
    scenario = scenario_of([([-2, 0], [2, 0]), ([0, 0], [0, 0])], noise={"position": 0, "velocity": 0})
    flight = Faulty(scenario, alive=lambda step, index: index == 0 or step < 2).run()
    assert flight.status == "arrived", flight.reason
    assert flight.min_separation > 0.3 + 0.45


@pytest.mark.parametrize("side", [{3}, {2, 3}])
def test_only_one_side_of_a_split_flies_on_and_all_arrive_when_it_heals(scenario_of, side):
    def link(step, sender, receiver, message):
        return None if 3 <= step < 60 and (sender in side) != (receiver in side) else message

    simulation = Faulty(scenario_of(SQUARE), link)
    flight = simulation.run()
    assert flight.status == "arrived", flight.reason
    assert State.CUT_OFF in simulation.states[3] and State.NEIGHBOUR_LOST in simulation.states[0]
    assert np.linalg.norm(flight.positions[59, 3] - flight.positions[30, 3]) < 0.6


@pytest.mark.parametrize("when", range(2, 14, 2))
def test_a_drone_that_is_where_a_lost_one_may_be_keeps_its_contract_until_it_is_out(scenario_of, when):
    simulation = Faulty(scenario_of(SQUARE, duration=8), alive=lambda step, index: index != 3 or step < when)
    flight = simulation.run()
    assert State.NEIGHBOUR_LOST in simulation.states[2]
    assert flight.min_separation >= 0.3 and "infeasible" not in flight.uncertified_by_cause


def test_a_drone_that_joins_late_holds_until_it_has_listened(scenario_of):
    simulation = Faulty(scenario_of(SQUARE), alive=lambda step, index: index != 1 or step >= 40)
    flight = simulation.run()
    assert flight.status == "arrived", flight.reason
    assert State.JOINING in simulation.states[1]
    assert np.linalg.norm(flight.positions[:50, 1] - flight.positions[0, 1], axis=1).max() < 0.15


def test_a_pair_whose_own_link_fails_keeps_its_contract(scenario_of):
    scenario = scenario_of([*SQUARE[::2], ([0, 1.5], [0, 1.5])], network={"range": 4}, duration=8)
    simulation = Faulty(scenario, lambda step, i, j, message: None if step and i + j == 1 else message)
    assert simulation.run().min_separation >= 0.3
    assert State.NEIGHBOUR_SILENT in simulation.states[0] and State.NEIGHBOUR_LOST not in simulation.states[0]


def test_a_drone_that_restarts_learns_where_another_died(scenario_of):
    waits = {"waypoints": [{"time": 7, "position": [-2, 0]}]}
    scenario = scenario_of([([-2, 0], [2, 0], waits), ([0, 2], [0, 0]), ([0, -2], [0, -2])])
    simulation = Faulty(scenario, alive=lambda step, index: index != 1 or step < 35)
    for _ in range(60):
        simulation.step()
    simulation.planners[0] = make_planner(scenario, 0, "steering")
    flight = simulation.run()
    assert flight.status == "arrived" and flight.min_separation > 0.7


def test_a_parked_drone_that_dies_at_the_edge_of_the_range_is_remembered(scenario_of):
    scenario = scenario_of([([-4.6, 0], [2, 0]), ([0, 0], [0, 0])], network={"range": 5})
    flight = Faulty(scenario, alive=lambda step, index: index == 0 or step < 1).run()
    assert flight.status == "arrived" and flight.min_separation > 0.7


@pytest.mark.parametrize("keys", [{"network": {"range": 2.4, "loss": 0.9}}, {"limits": {}}])
def test_strangers_slow_down_enough_to_hear_each_other(scenario_of, keys):
    scenario = scenario_of(
        SQUARE[::2], **{"network": {"range": 2}, "planner": {"rounds": 1}, "duration": 12} | keys
    )
    assert min(simulate(scenario, seed).min_separation for seed in range(6)) >= 0.3


def test_starts_with_no_room_for_noise_are_not_certified(scenario_of):
    scenario = scenario_of([([0, 0], [0, 1]), ([0.3, 0], [1, 0])], noise={"position": 0.01})
    planner = make_planner(scenario, 0, "steering")
    planner.observe(0, scenario.drones[0].start)
    assert not planner.report.certified and "cf2" in planner.report.detail


def test_a_drone_that_restarts_rejoins(scenario_of):
    simulation = Faulty(scenario_of(SQUARE), alive=lambda step, index: index != 0 or not 8 <= step < 11)
    for _ in range(11):
        simulation.step()
    simulation.planners[0] = make_planner(simulation.world.scenario, 0, "steering")
    assert simulation.run().status == "arrived"
    assert State.JOINING in simulation.states[0]


def with_head(place, value):
    """Changes one field of a packet's head."""

    def spoil(message):
        head = list(HEAD.unpack_from(message.packet))
        head[place] = value
        return replace(message, packet=HEAD.pack(*head) + message.packet[HEAD.size :])

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (with_head(0, VERSION + 1), "another release"),
        (with_head(1, 128), "wrong shape"),
        (with_head(2, 200), "round"),
        (with_head(3, 12345), "different scenario"),
        (with_head(4, 99), "wrong name"),
        (with_head(5, -500), "stale"),
        (with_head(6, np.nan), "not finite"),
        (lambda m: replace(m, packet=m.packet[:60]), "wrong shape"),
        (lambda m: replace(m, packet=m.packet + bytes(1)), "wrong shape"),
        (lambda m: replace(m, packet=b""), "wrong shape"),
    ],
)
def test_a_bad_message_is_named_and_has_no_effect(scenario_of, spoil, cause):
    def flown(replacement):
        simulation = Faulty(
            scenario_of(SQUARE), lambda step, i, j, m: replacement(m) if step == 5 and i == 0 else m
        )
        for _ in range(8):
            simulation.step()
        return simulation.planners[1]

    spoilt, dropped = flown(spoil), flown(lambda message: None)
    assert spoilt.report.state is State.BAD_MESSAGE
    assert "cf1" in spoilt.report.detail and cause in spoilt.report.detail
    assert np.array_equal(spoilt.plan.mean, dropped.plan.mean)


def test_a_late_solve_leaves_the_last_policy_and_its_feedback(scenario_of):
    scenario = scenario_of([([0, 0], [2, 0])])
    planner, state = make_planner(scenario, 0, "steering"), scenario.drones[0].start
    planner.observe(0, state)
    for round_ in range(planner.rounds + 1):
        planner.take_turn(round_, [])
    plan = planner.plan
    planner.observe(1, state)
    nudge = np.array([0, 0.01, 0, 0.02])
    control = planner.observe(2, plan.state(2) + nudge)
    assert (planner.report.state, planner.report.certified) == (State.OVERRUN, False)
    assert np.allclose(control, plan.feedforward[1] + plan.feedback[1] @ nudge) and control[1] < -0.01
