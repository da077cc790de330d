"""References in time, for one drone or for each place of a moving formation."""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.errors import InputError

MAX_POINTS = 100_000
FARTHEST = 1e6  # m from the origin, and s from the start of the flight to the end of a reference
TURN_STEP = 0.05  # rad by which a formation turns between two points of a place's reference


@dataclass(frozen=True, eq=False)
class Reference:
    """Where a drone should be at each time [s]. It moves evenly from each of the ``positions`` [m] to the
    next, and stands still before the first and after the last.
    """

    times: Vector  # increasing
    positions: Matrix

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def covers(self, time: float) -> bool:
        """Whether it has not yet ended."""
        return time < self.end + 1e-9

    def at(self, times: float | Vector) -> Array:
        return np.stack([np.interp(times, self.times, axis) for axis in self.positions.T], axis=-1)

    def bends(self, time: float, spans: Vector) -> Matrix:
        """r(t − s) − 2r(t) + r(t + s) for each of the ``spans`` s [s], with r as straight as can be before it
        began. One that is replaced at every step would otherwise seem to be always starting from rest.
        """
        first = self.times[0]
        early = np.maximum(first - (time - spans), 0.0) * (time > first - 1e-6)
        before = self.at(time - spans) + self.positions[0] - self.at(first + early)
        return np.asarray(before - 2 * self.at(time) + self.at(time + spans))

    def joined_from(self, time: float, position: Vector, soon: float = 0.0) -> "Reference":
        """Return it with a first leg from ``position`` at ``time``, unless it begins ``soon`` [s] after."""
        if self.times[0] <= time + soon + 1e-6:
            return self
        return Reference(np.r_[time, self.times], np.vstack([position, self.positions]))


def check_timed(times: Vector, values: Matrix) -> None:
    """Raise InputError unless these ``times`` [s] and rows of ``values`` can make a reference."""
    if not 0 < len(times) <= MAX_POINTS:
        raise InputError(f"a reference needs from 1 to {MAX_POINTS:,} points, and has {len(times):,}.")
    if len(values) != len(times):
        raise InputError(f"there are {len(values)} positions for {len(times)} times. Give one for each.")
    for number in np.flatnonzero(~(np.abs(np.c_[times, values]) < FARTHEST).all(axis=1))[:1]:
        raise InputError(f"point {number} of the reference has a time or a position that is not usable.")
    for number in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise InputError(f"point {number} of the reference is not after the one before. Put them in order.")


def formation_references(path: Reference, yaws: Vector, offsets: Matrix) -> list[Reference]:
    """The reference of each place, at its offset [m] from the ``path`` in a frame that turns by the ``yaws``.

    Each yaw [rad] belongs to a point of the path. Between two, the formation turns the shorter way.
    """
    yaws = np.unwrap(yaws)
    parts = np.ceil(np.abs(np.diff(yaws)) / TURN_STEP).clip(1, max(MAX_POINTS // len(yaws), 1))
    numbers = np.r_[0, np.cumsum(parts)]
    times = np.interp(np.arange(numbers[-1] + 1), numbers, path.times)
    turns = np.exp(1j * np.interp(times, path.times, yaws))
    centres = path.at(times)
    references = []
    for x, y, z in offsets.tolist():
        turned = turns * complex(x, y)
        references.append(Reference(times, centres + np.c_[turned.real, turned.imag, np.full(len(times), z)]))
    return references


def offsets_from(centre: Vector, yaw: float, places: Matrix) -> Matrix:
    """The offsets that put a formation's drones at these ``places`` when it is at that pose."""
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return np.asarray((places - centre) @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]))
