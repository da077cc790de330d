"""Trips, without ROS."""

import math

import numpy as np
import pytest

from dcs_ros.missions.dispatcher import Dispatcher
from dcs_ros.missions.pose_forecast import PoseForecast
from dcs_ros.missions.trip import Snapshot
from dcs_ros.models.heading import TURN_RATE, Nose
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Report, State


class Puppets:
    """Two drones that are wherever the test puts them, and take a goal unless it is lost."""

    def __init__(self, scenario_of):
        scenario = scenario_of([([0, 0, 1], None), ([0, 2, 1], None)])
        self.positions = scenario.starts.copy()
        self.goals = scenario.goals.copy()
        self.report = Report(State.BLOCKED, True, "held back by a wall")
        self.losses = 0
        self.held = frozenset()
        self.step = 0
        self.dispatcher = Dispatcher(scenario, self.send)

    def send(self, index, goal):
        self.losses -= 1
        if self.losses < 0:
            self.goals[index] = goal.positions[-1] if isinstance(goal, Reference) else goal

    def fly(self, steps, path=None):
        for _ in range(steps):
            self.step += 1
            if path:
                self.positions[0] = path(0.1 * self.step)
            team = Snapshot(
                self.step, self.positions.copy(), self.goals.copy(), [self.report] * 2, [None] * 2, self.held
            )
            self.dispatcher.watch(team)


@pytest.fixture
def team(scenario_of):
    return Puppets(scenario_of)


FAR = {0: np.array([9.0, 0, 1])}


def test_a_lost_goal_is_sent_again_and_one_that_is_never_taken_is_blocked(team):
    team.losses = 2
    trip = team.dispatcher.fly(FAR)
    team.fly(11)
    assert team.goals[0, 0] == 9 and trip.status is None
    team.losses = math.inf
    trip = team.dispatcher.fly({0: team.positions[0].copy()}, patience=2)
    team.fly(30)
    assert (trip.status, trip.reason) == ("blocked", "cf1's planner has not taken the goal.")


def test_a_detour_is_progress_and_circling_is_not(team):
    trip = team.dispatcher.fly(FAR, patience=3)
    team.fly(100, lambda t: [-t, 0, 1])
    assert trip.status is None
    team.fly(200, lambda t: [math.cos(t * math.pi), math.sin(t * math.pi), 1])
    assert trip.status == "blocked" and "held back by a wall" in trip.reason
    assert team.goals[0, 0] < 1.1 and not team.dispatcher.busy


def test_a_hold_does_not_use_up_the_patience_and_having_landed_does(team):
    trip = team.dispatcher.fly(FAR, patience=1)
    team.held = frozenset({0})
    team.report = Report(State.NO_ODOMETRY, False, "landed")
    team.fly(50)
    team.held = frozenset()
    team.fly(5)
    assert trip.status is None
    team.fly(10)
    assert trip.status == "blocked" and "landed" in trip.reason


def test_the_rest_of_a_formation_goes_on_when_one_drone_is_taken_from_it(team):
    targets = team.dispatcher.assign(np.array([[5.0, 2, 1], [5, 0, 1]]), [])
    trip = team.dispatcher.fly(targets)
    team.dispatcher.fly(FAR)
    team.fly(10)
    assert list(targets) == [1, 0] and trip.status == "cancelled"
    assert team.goals.tolist() == [[9, 0, 1], [5, 2, 1]]


def test_the_nose_turns_the_shorter_way_at_its_rate_and_ignores_drift():
    nose = Nose()
    nose.yaw = 3.0
    assert nose.turn(0.0, np.ones(3)) == 3.0
    nose.point(-2.0)
    assert nose.turn(0.5, np.zeros(3)) == pytest.approx(3.0 + TURN_RATE / 2 - math.tau)
    assert nose.turn(1.0, np.zeros(3)) == pytest.approx(-2.0)
    nose.point(None)
    assert nose.turn(5.0, np.array([0.1, 0.1, 2])) == pytest.approx(-2.0)
    assert nose.turn(9.0, np.array([0, 1.0, 0])) == pytest.approx(math.pi / 2)


def test_a_trip_along_laps_is_judged_only_when_they_have_ended(team):
    def lap(time):
        return np.array([math.sin(time * math.pi), 0, 1])

    times = np.arange(81) / 10
    trip = team.dispatcher.follow({0: Reference(times, np.array([lap(time) for time in times]))}, patience=1)
    team.fly(80, lap)
    assert trip.status is None and trip.distances[0] < 1e-9
    team.fly(1)
    assert trip.status == "arrived"


def test_a_cancelled_reference_is_replaced_even_at_its_own_end(scenario_of):
    sent = []
    dispatcher = Dispatcher(scenario_of([([0, 0, 1], None)]), lambda _, order: sent.append(order))
    there_and_back = Reference(np.array([0.0, 5, 10]), np.array([[0.0, 0, 1], [3, 0, 1], [0, 0, 1]]))
    dispatcher.cancel(dispatcher.follow({0: there_and_back}))
    assert sent[-1].tolist() == [0, 0, 1]


def test_offsets_go_to_the_nearest_drones_as_the_pose_has_turned(team):
    centre = np.array([0.0, 1, 1])
    offsets = team.dispatcher.assign_offsets(centre, math.pi / 2, np.array([[1.0, 0, 0], [-1, 0, 0]]), [])
    assert list(offsets) == [1, 0] and offsets[1] == pytest.approx([1, 0, 0])
    kept = team.dispatcher.assign_offsets(centre, math.pi / 2, np.zeros((0, 3)), ["cf1"])
    assert kept[0] == pytest.approx([-1, 0, 0])


def test_a_pose_is_expected_to_go_on_unless_it_jumps_or_falls_silent(scenario_of):
    forecast = PoseForecast(scenario_of([([0, 0, 1], None)]))
    assert forecast.path(0.0) is None
    for time in np.arange(11) / 10:
        forecast.add(time, np.array([time / 2, 0, 1]), math.remainder(2.9 + 0.3 * time, math.tau))
    forecast.add(1.0, np.array([math.nan, 0, 1]), 0.0)
    path, yaws = forecast.path(1.0)
    assert path.at(2.0) == pytest.approx([1, 0, 1]) and np.diff(yaws) == pytest.approx(
        0.3 * np.diff(path.times)
    )
    assert forecast.path(1.6)[0].positions[-1] == pytest.approx([0.5, 0, 1])
    assert forecast.path(1.7) is None
    forecast.add(2.0, np.array([0.5, 0, 1]), 0.0)
    forecast.add(2.1, np.array([5, 0, 1]), 0.0)
    assert forecast.path(2.1)[0].positions[-1] == pytest.approx([5, 0, 1])
