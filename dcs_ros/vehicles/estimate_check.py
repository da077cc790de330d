"""Judges a vehicle's own estimate by how it behaves: whether it has settled, and whether it jumps.

An estimator that has lost its source of position may go on stating a small error, and not all state one. So
on the ground, where the vehicle stands still, its estimate must stand still too.
"""

import math
from collections import deque

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.link import Sample
from dcs_ros.vehicles.tracking_check import pose_std_of

WINDOW = 1.5  # s for which the estimate must have been steady
STEADY_SPEED = 0.07  # m/s
UNSTATED_STD = 0.03  # m of stated uncertainty that is accepted with no `sensor` to allow for it
UNANNOUNCED_JUMP = 0.3  # m
LONGEST_GAP = 0.25  # s between two samples, beyond which their velocities do not tell the way between them
RESET_DELAY = 1.0  # s by which word of a reset may come after the jump
DEVIATIONS = 6.0  # of the scenario's sensor noise, which neither a drift nor a jump may be mistaken for


class EstimateCheck:
    """Watches the samples that the tracker has accepted."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._noise = pose_std_of(scenario.drones[index])
        self._tolerance = scenario.monitor.pose_tolerance
        self._samples: deque[Sample] = deque()  # since the last reset, and reaching just beyond the window
        self._jumps: deque[tuple[float, float]] = deque()  # the time and size [m] of each recent one
        self.fault = ""  # the last jump. In flight it is for good, since the floor may have moved too.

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
            self.fault = f"its estimate has jumped by {jump:.1f} m"
        if jumped or sample.reset:
            samples.clear()
        samples.append(sample)
        while len(samples) > 2 and samples[1].time < sample.time - WINDOW:
            samples.popleft()

    def unsettled(self) -> str:
        """Say why the estimate of a vehicle on the ground is not yet fit to fly on, or return ""."""
        samples = self._samples
        if len(samples) < 2 or samples[-1].time - samples[0].time < WINDOW:
            return "its estimate is still settling"
        positions = np.array([sample.position for sample in samples])
        half = len(positions) // 2
        moved = math.dist(positions[:half].mean(axis=0), positions[half:].mean(axis=0))
        if moved > STEADY_SPEED * WINDOW / 2 + DEVIATIONS * self._noise / math.sqrt(half):
            return f"its estimate is still settling: it moves at {2 * moved / WINDOW:.2f} m/s"
        if (std := samples[-1].position_std) > (allowed := math.hypot(self._noise, UNSTATED_STD)):
            return (
                f"its estimate is uncertain by {std:.2f} m, and the plan allows for {allowed:.2f} m: "
                "wait for it to settle, or state that in sensor.position"
            )
        return ""

    @staticmethod
    def _unexplained(before: Sample, after: Sample) -> float:
        """Return the distance [m] between two samples that their velocities cannot account for."""
        gap = after.time - before.time
        if before.velocity is None or after.velocity is None or gap > LONGEST_GAP:
            return 0.0
        way: Vector = gap * (before.velocity + after.velocity) / 2
        return math.dist(after.position - before.position, way) - math.hypot(*way)  # The stamps may jitter.
