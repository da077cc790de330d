"""What is asked of a vehicle's own estimate, on made-up samples."""

import numpy as np
import pytest

from dcs_ros.vehicles.estimate_check import EstimateCheck, allowed_std
from dcs_ros.vehicles.link import Sample

RATE = 30  # Hz


class Source:
    """Feeds a check with the samples of a vehicle that stands still."""

    def __init__(self, scenario):
        self.check = EstimateCheck(scenario, 0)
        self.allowed = allowed_std(scenario.drones[0])
        self._random = np.random.default_rng(0)
        self._time = 0.0
        self._error = np.zeros(3)

    def run(self, seconds, *, stated=0.0, drift=0.0, white=0.0):
        """Return the verdicts on the ground, one for each sample."""
        verdicts = []
        for _ in range(round(seconds * RATE)):
            self.send(stated, drift, white)
            verdicts.append(self.check.check_on_ground())
        return verdicts

    def send(self, stated, drift=0.0, white=0.0):
        self._time += 1 / RATE
        self._error = self._error + np.array([drift / RATE, 0, 0])
        position = self._error + white * self._random.standard_normal(3)
        self.check.update(Sample(self._time, position, np.zeros(3), position_std=stated))


@pytest.fixture
def source(scenario_of):
    return lambda **keys: Source(scenario_of([((0, 0, 1), (1, 0, 1))], **keys))


def bias(position):
    return {"position": 0, "velocity": 0.1, "bias": {"position": position, "time": 600}}


def test_white_noise_in_the_scenario_covers_a_noisy_source_but_not_an_error_that_lasts(source):
    keys = {"sensor": {"position": 0.09, "velocity": 0.01}, "noise": {"position": 0.002, "velocity": 0.02}}
    assert source(**keys).run(2, stated=0.09, white=0.09)[-1] == ""
    assert "uncertain by 0.090 m in x" in source(**keys).run(2, stated=0.09)[-1]


def test_a_bias_in_the_scenario_covers_an_error_that_lasts_on_its_own_axis(source):
    stated = np.array([0.3, 0.3, 0.6])
    assert source(sensor=bias([0.5, 0.5, 1.2])).run(2, stated=stated)[-1] == ""
    assert "uncertain by 0.600 m in z" in source(sensor=bias(0.5)).run(2, stated=stated)[-1]


def test_an_uncertainty_that_outgrows_the_plans_in_flight_is_a_fault(source):
    made = source(sensor=bias(0.05))
    allowed = made.allowed.min()
    assert made.run(2, stated=0.9 * allowed)[-1] and not made.run(2, stated=0.7 * allowed)[-1]
    made.send(0.99 * allowed)
    assert made.check.fault_in_flight() == ""
    made.send(1.05 * allowed)
    assert "that the plan allows for" in made.check.fault_in_flight()


def test_a_slow_drift_never_passes_unless_the_scenario_states_it(source):
    verdicts = source().run(12, drift=0.03)
    assert all(verdicts) and "drifts at 0.03 m/s" in verdicts[-1]
    assert source(sensor=bias(0.5)).run(2, drift=0.03)[-1] == ""


def test_a_vehicle_that_was_carried_to_its_place_soon_passes(source):
    made = source()
    assert "moves at 0.5" in made.run(3, drift=0.5)[-1]
    assert made.run(1.6)[-1] == ""


def test_an_estimate_that_has_settled_is_not_failed_for_a_wobble_at_the_limit(source):
    made = source()
    assert made.run(2)[-1] == ""
    assert not any(made.run(4, drift=0.02, stated=0.028))


@pytest.mark.parametrize("time", [10, 60, 600])
@pytest.mark.parametrize("position", [0.02, 0.5, 3])
def test_a_bias_needs_no_white_noise_beside_it(source, position, time):
    keys = {"bias": {"position": position, "time": time}}
    nearly = source(sensor=keys | {"position": position / 300, "velocity": 0}).allowed
    assert source(sensor=keys).allowed == pytest.approx(nearly, rel=0.01)
