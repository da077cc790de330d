"""Flight by ``go_to``, against the rig's Crazyflie, with no ROS."""

import math

import numpy as np
import pytest

from dcs_ros.hil.control import TICK
from dcs_ros.hil.fleet import make_vehicle
from dcs_ros.links.crazyflie.go_to import DURATION, GoToFollower
from dcs_ros.vehicles.leg import Leg
from dcs_ros.vehicles.link import Sample
from support.hil_rig import EXACT, PROMPT, tuned

pytest.importorskip("rotorpy")
TOP = np.array([0.0, 0.0, 0.5])


def test_a_crazyflie_that_is_cut_off_at_speed_hovers_and_does_not_dart_when_the_backlog_comes(scenario_of):
    vehicle = make_vehicle(scenario_of([(TOP, TOP, {"vehicle": {"link": "crazyswarm2"}})]), 0)
    body = vehicle.airframe.body
    chaser = GoToFollower()
    leg = Leg(TOP, TOP + np.array([3, 0, 0]), 1.0)
    backlog = []
    tuned(vehicle, EXACT | PROMPT).arm(True)
    vehicle.takeoff(TOP[2], 1.0)

    def fly(until, radio):
        speeds = []
        while (now := vehicle.time) < until:
            if now >= 1 and vehicle.ticks % round(0.1 / TICK) == 0:
                if radio:
                    chaser.see(Sample(now, body.position.copy(), None), now)
                backlog.append(chaser.goal(leg.setpoint(now - 1), now))
                while radio and backlog:
                    goal = backlog.pop(0)
                    vehicle.go_to(goal.position, 0.0, DURATION, goal.relative)
            vehicle.step()
            speeds.append(math.hypot(*body.velocity))
        return speeds

    fly(2.5, radio=True)
    cut = body.position.copy()
    assert math.dist(cut, leg.setpoint(1.5).position) < 0.05

    assert fly(5.5, radio=False)[-1] < 0.05
    assert vehicle.armed and math.dist(body.position, cut) < 0.5
    assert math.dist(body.position, leg.end) > 1.3

    while backlog:  # The server delivers all that it kept, before any pose is back.
        goal = backlog.pop(0)
        vehicle.go_to(goal.position, 0.0, DURATION, goal.relative)
    assert max(fly(5.9, radio=False) + fly(10, radio=True)) < 0.8
    assert math.dist(body.position, leg.end) < 0.1
