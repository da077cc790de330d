import numpy as np
import pytest

from dcs_ros.scenario.hardware import MonitorSpec
from dcs_ros.vehicles.leg import Leg
from dcs_ros.vehicles.link import Sample
from dcs_ros.vehicles.tracker import Tracker

HERE = np.array([1.0, 2.0, 1.0])


def test_slow_poses_with_jittery_stamps_give_a_smooth_velocity():
    leg = Leg(HERE, HERE + np.array([4, 0, 0]), 1.0)
    random = np.random.default_rng(0)
    tracker = Tracker(MonitorSpec())
    errors = []
    by_differences = []
    last = None
    for tick in range(240):
        now = tick / 50
        truth = leg.setpoint(tick / 50)
        if tick % 5 == 0:
            sample = Sample(now, leg.setpoint(now - random.uniform(0, 0.04)).position, None)
            tracker.update(sample, now, moving=False)
            if last:
                errors.append(tracker.at(now)[1] - truth.velocity)
                by_differences.append((sample.position - last.position) / 0.1 - truth.velocity)
            last = sample
        tracker.push(now, truth.acceleration)
    assert np.abs(errors).max() < 0.1 < np.abs(by_differences).max() / 3


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (Sample(1.0, HERE * np.nan, None), "not finite"),
        (Sample(1.0, HERE + 1, np.zeros(3), position_std=0.5), "uncertain by 0.50 m"),
        (Sample(9.0, HERE + 1, None), "8.0 s ahead"),
        (Sample(1.0, HERE, None), "frozen"),
        (Sample(0.0, HERE + 1, None), "1.0 s old"),
    ],
)
def test_a_sample_that_is_no_use_does_not_keep_the_pose_fresh(sample, cause):
    tracker = Tracker(MonitorSpec())
    tracker.update(Sample(0.0, HERE, None), 0.0, moving=False)
    tracker.update(sample, 1.0, moving=True)
    assert cause in tracker.fault(1.0) and np.array_equal(tracker.at(1.0)[0], HERE)


def faults(period, latency, silence=(0, 0)):
    """Return the tracker's fault at each tick of three seconds."""
    tracker = Tracker(MonitorSpec())
    for tick in range(150):
        now = tick / 50
        if tick % round(period * 50) == 0 and not silence[0] < now < silence[1]:
            tracker.update(Sample(now - latency, HERE, None), now, moving=False)
        tracker.watch(now)
        yield tracker.fault(now)


@pytest.mark.parametrize(("period", "latency"), [(0.02, 0.35), (0.1, 0.2), (0.4, 0)])
def test_poses_that_are_never_stale_but_often_too_old_to_steer_by_are_a_fault(period, latency):
    assert all("too late or too few" in fault for fault in list(faults(period, latency))[75:])


def test_a_short_gap_is_no_fault_and_a_long_one_is_over_with_the_next_pose():
    assert not any(faults(0.1, 0.05, silence=(1, 1.35)))
    told = list(faults(0.1, 0.05, silence=(0.5, 2)))
    assert told[99] and not any(told[100:])
