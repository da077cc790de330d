"""Judges a vehicle's own estimate: whether the plan allows for its error, and whether it drifts or jumps.

An estimator that has lost its source of position may go on stating a small error, and not all state one. So
on the ground, where the vehicle stands still, its estimate must stand still too.
"""

import math
from collections import deque

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.vehicles.link import Sample
from dcs_ros.vehicles.tracking_check import pose_std_of
from dcs_ros.vehicles.uncertainty import planned_std

WINDOW = 1.5  # s for which the estimate must have been steady
STEADY_SPEED = 0.07  # m/s, over that window
MEMORY = 10.0  # s, the longest that a drift is averaged over
DRIFT_SPEED = 0.015  # m/s, over the window or else over the memory
SETTLED_SLACK = 2.0  # times those speeds, once it has settled, so that the checks do not flicker
UNPLANNED_STD = 0.03  # m of uncertainty that is accepted beyond what the plan allows for
HEADROOM = 0.8  # of the allowed uncertainty that it must settle within, to leave some for the flight
UNANNOUNCED_JUMP = 0.3  # m
LONGEST_GAP = 0.25  # s between two samples, beyond which their velocities do not tell the way between them
RESET_DELAY = 1.0  # s by which word of a reset may come after the jump
DEVIATIONS = 6.0  # of the scenario's sensor errors, which neither a drift nor a jump may be mistaken for


def allowed_std(drone: Drone) -> Vector:
    """Return the standard deviation [m] that a lasting error of its position may have, on each axis."""
    return np.hypot(planned_std(drone), UNPLANNED_STD)


class EstimateCheck:
    """Watches the samples that the tracker has accepted."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        drone = scenario.drones[index]
        self._noise = pose_std_of(drone)
        self._bias = drone.sensor.bias if drone.sensor else None
        self._allowed = allowed_std(drone)
        self._tolerance = scenario.monitor.pose_tolerance
        self._samples: deque[Sample] = deque()  # since the last reset, as far back as the memory
        self._jumps: deque[tuple[float, float]] = deque()  # the time and size [m] of each recent one
        self._jump = ""  # the last one. In flight it is for good, since the floor may have moved too.
        self._white = np.zeros(3)  # m of the stated deviation that was seen to be white noise
        self._settled = False

    def update(self, sample: Sample) -> None:
        samples = self._samples
        jumps = self._jumps
        jumps.append((sample.time, self._unexplained(samples[-1], sample) if samples else 0.0))
        while jumps[0][0] < sample.time - RESET_DELAY:
            jumps.popleft()
        # Resets that move it little are routine, as when PX4 aligns its heading after take-off.
        jump = max(size for _, size in jumps) if sample.reset else jumps[-1][1]
        jumped = jump - DEVIATIONS * self._noise > (self._tolerance if sample.reset else UNANNOUNCED_JUMP)
        if jumped:
            self._jump = f"its estimate has jumped by {jump:.1f} m"
        if jumped or sample.reset:
            samples.clear()
        samples.append(sample)
        while samples[0].time < sample.time - MEMORY:
            samples.popleft()

    def check_on_ground(self) -> str:
        """Say why the estimate of a vehicle that stands still is not yet fit to fly on, or return ""."""
        self._jump = ""
        problem = self._unsettled()
        self._settled = not problem
        return problem

    def fault_in_flight(self) -> str:
        """Say why the estimate is no longer fit to fly on, or return an empty string."""
        return self._jump or (self._too_uncertain([self._samples[-1]], 1.0) if self._samples else "")

    def _unsettled(self) -> str:
        samples = list(self._samples)
        if not samples or samples[-1].time - samples[0].time < WINDOW:
            return "its estimate is still settling"
        if samples[-1].std_unknown and not self._bias:
            return "its autopilot does not say how uncertain its estimate is: state that in sensor.bias"
        first = max(i for i, sample in enumerate(samples) if sample.time <= samples[-1].time - WINDOW)
        recent = samples[first:]
        steps = np.diff([sample.position for sample in recent], axis=0)
        # Twice the scatter that is seen, as a few samples may show far less than there is.
        self._white = np.minimum(2 * np.sqrt((steps**2).mean(axis=0) / 2), self._noise)
        if problem := self._too_uncertain(recent, 1.0 if self._settled else HEADROOM):
            return f"{problem}. Wait for it to settle, or raise sensor.bias"
        slack = SETTLED_SLACK if self._settled else 1.0
        speed, least = self._speed(recent)
        if least > slack * STEADY_SPEED:
            return f"its estimate is still settling: it moves at {speed:.2f} m/s"
        if least > slack * DRIFT_SPEED and self._speed(samples)[1] > slack * DRIFT_SPEED:
            return f"its estimate drifts at {speed:.2f} m/s. Wait for it to settle, or raise sensor.bias"
        return ""

    def _speed(self, samples: list[Sample]) -> tuple[float, float]:
        """Return the samples' mean speed [m/s], and how much of it the sensor's errors do not explain."""
        positions = np.array([sample.position for sample in samples])
        half = len(positions) // 2
        seconds = (samples[-1].time - samples[0].time) / 2
        moved = math.dist(positions[:half].mean(axis=0), positions[half:].mean(axis=0))
        wander = self._bias.renewal(seconds).max() if self._bias else 0.0
        explained = DEVIATIONS * math.hypot(self._noise / math.sqrt(half), wander)
        return moved / seconds, (moved - explained) / seconds

    def _too_uncertain(self, samples: list[Sample], share: float) -> str:
        """Say so if the samples state more uncertainty than this share of what is allowed."""
        stated = np.max([np.broadcast_to(sample.position_std, 3) for sample in samples], axis=0)
        lasting = np.sqrt((stated**2 - self._white**2).clip(0))
        axis = (lasting / self._allowed).argmax()
        if lasting[axis] <= share * self._allowed[axis]:
            return ""
        return (
            f"its estimate is uncertain by {lasting[axis]:.3f} m in {'xyz'[axis]}, "
            f"over the {share * self._allowed[axis]:.3f} m that the plan allows for"
        )

    @staticmethod
    def _unexplained(before: Sample, after: Sample) -> float:
        """Return the distance [m] between two samples that their velocities cannot account for."""
        gap = after.time - before.time
        if before.velocity is None or after.velocity is None or gap > LONGEST_GAP:
            return 0.0
        way: Vector = gap * (before.velocity + after.velocity) / 2
        return math.dist(after.position - before.position, way) - math.hypot(*way)  # The stamps may jitter.
