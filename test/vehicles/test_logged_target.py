"""What a Crazyflie's logged target tells of it."""

import numpy as np
import pytest

from dcs_ros.links.crazyflie.logged_target import LoggedTargetCheck
from dcs_ros.vehicles.link import Setpoint

BLANK = Setpoint(np.zeros(3))


def cruising(time, braking=0.0):
    return Setpoint(np.array([1.5 * time, 0, 1]), acceleration=np.array([-braking, 0, 0]))


def listen(logged, seconds=1.0):
    echo = LoggedTargetCheck()
    for now in np.arange(0, seconds, 0.05):
        echo.expect(cruising(now), now)
        echo.hear(logged(now), now)
    return echo


@pytest.mark.parametrize(
    ("logged", "deaf"),
    [
        (cruising, False),
        (lambda now: cruising(now - 0.15), False),
        (lambda now: cruising(min(now, 0.5)), True),
        (lambda now: cruising(now, braking=2.0), True),
        (lambda now: cruising(now, braking=np.nan), True),
    ],
    ids=["prompt", "late", "stuck", "braking", "not finite"],
)
def test_a_target_that_was_not_lately_sent_shows_a_deaf_vehicle(logged, deaf):
    echo = listen(logged)
    assert echo.deaf(1.0) == deaf and not echo.overridden
    assert not echo.deaf(2.0)


def test_what_it_followed_before_our_first_setpoint_is_not_held_against_it():
    assert not listen(lambda _: BLANK, seconds=0.19).deaf(0.19)


def test_a_target_that_goes_blank_is_a_take_over_unless_it_was_never_right_or_comes_straight_back():
    assert listen(lambda now: BLANK if now > 0.87 else cruising(now)).overridden
    assert not listen(lambda now: BLANK if now > 0.92 else cruising(now)).overridden
    never_right = listen(lambda _: BLANK)
    assert never_right.deaf(1.0) and not never_right.overridden
