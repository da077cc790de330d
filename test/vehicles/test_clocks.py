"""A flight's time when a computer's clock is set, or a vehicle's stalls."""

import threading
import time

import pytest

from dcs_ros.bringup.description import Options, describe_drones
from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.ros.clock import FlightClock, when_set_back
from dcs_ros.ros.outside_clock import OutsideClock

BOOT = 1000.0  # s
DELAY = 0.004  # s


def ages(clock, times, *, stalled=0.0, backlog=0.0):
    """Return how old a vehicle's messages look, when it has lost some time or the line holds them up."""
    for now in times:
        yield now - clock.date(now - DELAY - backlog - BOOT - stalled, now)
        if question := clock.question(now):
            clock.answer(question, round((now + DELAY - BOOT - stalled) * 1e9))


def ticks(first, last):
    return [BOOT + tick / 30 for tick in range(first, last)]


@pytest.fixture
def tied():
    clock = BootClock()
    assert max(ages(clock, ticks(300, 330))) < 1e-6 and clock.question(BOOT + 11) is None
    return clock


def test_messages_look_fresh_again_soon_after_the_vehicles_clock_has_stalled(tied):
    first, *later = ages(tied, ticks(345, 360), stalled=0.35)
    assert first == pytest.approx(0.35, abs=0.01) and max(later) < 0.01


def test_messages_that_are_held_up_on_the_line_go_on_looking_late(tied):
    assert min(ages(tied, ticks(345, 400), backlog=0.35)) > 0.33


def test_a_timesync_that_answers_no_question_of_ours_is_ignored(tied):
    tied.answer(round((BOOT + 12) * 1e9), 10**9)
    tied.answer(0, 10**9)
    assert tied.date(11.0, BOOT + 11.3) == pytest.approx(BOOT + 11, abs=0.01)


def test_a_reboot_starts_the_count_again(tied):
    assert tied.date(0.5, BOOT + 20) == BOOT + 20


class Computer:
    """A computer whose clocks stand still until they are moved."""

    def __init__(self, monkeypatch):
        self.steady = 5 * 10**9
        self.lead = 1000 * 10**9
        monkeypatch.setattr(time, "clock_gettime_ns", lambda _: self.steady)
        monkeypatch.setattr(time, "time_ns", lambda: self.steady + self.lead)


@pytest.mark.parametrize("jump", [-3600, -0.35, 0.35, 3600])
def test_a_flights_time_runs_on_when_the_system_clock_is_set(monkeypatch, jump):
    computer = Computer(monkeypatch)
    clock = FlightClock(steady=True)
    queued = time.time_ns() * 1e-9
    computer.lead += round(jump * 1e9)
    computer.steady += 20_000_000
    assert clock.now() == pytest.approx(1005.02)
    assert clock.to_system(clock.now()) == pytest.approx(1005.02 + jump)
    assert [clock.from_system(queued), clock.from_system(1005.01 + jump)] == pytest.approx([1005, 1005.01])
    computer.steady += 10**9  # By now, a stamp that is off by the jump is just that.
    assert clock.from_system(1006.02) == pytest.approx(1006.02 - jump)


def test_simulated_time_is_left_as_it_is(monkeypatch):
    computer = Computer(monkeypatch)
    clock = FlightClock(steady=True, outside=OutsideClock(lambda: [(7 * 10**9, 0)]))
    computer.lead += 10**9
    assert [clock.now(), clock.from_system(6.9), clock.to_system(7)] == pytest.approx([7, 6.9, 7])


def test_a_sleeper_is_woken_when_the_system_clock_is_set_back(monkeypatch):
    computer = Computer(monkeypatch)
    woken = threading.Event()
    with when_set_back(woken.set):
        computer.steady += 10**9
        assert not woken.wait(0.2)
        computer.lead -= 10**9
        assert woken.wait(30)


def test_a_launch_waits_for_a_landing_on_a_slow_simulators_clock_and_no_longer_on_its_own(scenario_of):
    scenario = scenario_of([((0, 0, 1), (1, 0, 1), {"vehicle": {"link": "ros"}})])
    own, simulated = (
        describe_drones(scenario, "lab.yaml", ["cf1"], Options(sim_time=each))[-1] for each in (False, True)
    )
    assert own.role == "pilot" and own.grace == 120
    assert simulated.grace / 100 >= own.grace  # Crazyswarm2's can be a hundred times slower than real time.
