"""What a calibration needs of a flight: each drone's states and commands, a step apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.planners.base import State
from dcs_ros.reading.table import read_table

SHORTEST_STRETCH = 10  # steps
LEAST_STEPS = 50  # in all; from fewer, the noise would be known to no better than a tenth
STEP_TOLERANCE = 0.1  # the share of a step by which a row may be early or late
LARGEST = 1e7  # m, m/s or m/s²; more than this is no measurement
# In these states the vehicle followed something other than the planner, as it does to take off or land.
NOT_IN_COMMAND = (State.NO_ODOMETRY.value, State.NO_COMMAND.value)


@dataclass(frozen=True, eq=False)
class Track:
    """One drone's rows, in three dimensions, with NaN for what is missing."""

    name: str
    times: Vector
    positions: Matrix
    velocities: Matrix
    commands: Matrix  # the acceleration commanded from each time to the next


@dataclass(frozen=True, eq=False)
class Log:
    """The usable stretches of a flight, none of which has a gap.

    A stretch is indexed by step; by position, velocity and command; and by axis.
    """

    dt: float
    names: tuple[str, ...]
    stretches: tuple[Array, ...]
    has_velocity: bool

    @property
    def dimension(self) -> int:
        return int(self.stretches[0].shape[2])

    @property
    def steps(self) -> int:
        return sum(len(stretch) - 1 for stretch in self.stretches)


def read_csv(path: Path) -> list[Track]:
    required = ["t", "drone", "x", "y", "ax", "ay"]
    table = read_table(path, required, aliases={"time": "t"}, unfinished=True, max_bytes=2**30)

    def vectors(prefix: str, unit: str | None) -> Matrix:
        if prefix + "x" not in table:
            return np.full((len(table), 3), np.nan)
        axes = "xyz" if "z" in table else "xy"
        columns = [table.numbers(prefix + axis, unit, gaps=True) for axis in axes]
        return np.column_stack([*columns, np.zeros(len(table))])[:, :3]

    names = np.array(table.texts("drone"))
    times = table.numbers("t", "s")
    commands = vectors("a", None)
    if "state" in table:
        commands[np.isin(table.texts("state"), NOT_IN_COMMAND)] = np.nan
    parts = times, vectors("", "m"), vectors("v", "m/s"), commands
    return [Track(name, *(part[names == name] for part in parts)) for name in dict.fromkeys(names.tolist())]


def cut(tracks: Sequence[Track], origin: Path, start: float = 0.0, end: float = np.inf) -> Log:
    """The usable stretches from ``start`` to ``end``, which are seconds after the first row."""
    gaps = np.concatenate([[], *(np.diff(np.unique(track.times)) for track in tracks)])
    dt = float(f"{np.median(gaps):.4g}") if gaps.size else 0.0
    # A sensor that has no velocity gives none, or leaves it at zero.
    has_velocity = any(np.nan_to_num(track.velocities).any() for track in tracks)
    first = min((track.times.min() for track in tracks if len(track.times)), default=0.0)
    stretches = [
        stretch
        for track in tracks
        for stretch in _stretches(track, dt, has_velocity, first + start, first + end)
    ]
    if not any(stretch[:, :, 2].any() for stretch in stretches):
        stretches = [stretch[:, :, :2] for stretch in stretches]
    log = Log(dt, tuple(track.name for track in tracks), tuple(stretches), has_velocity)
    if log.steps < LEAST_STEPS:
        raise InputError(
            f"{origin}: only {log.steps} steps have a position and a command, in evenly timed runs of "
            f"{SHORTEST_STRETCH} or more. A fit needs {LEAST_STEPS}: fly for longer, as --stay does."
        )
    return log


def _stretches(track: Track, dt: float, has_velocity: bool, start: float, end: float) -> Iterator[Array]:
    times, rows = np.unique(track.times, return_index=True)
    velocities = track.velocities if has_velocity else np.zeros_like(track.positions)
    motion = np.stack([track.positions, velocities, track.commands], axis=1)[rows]
    usable = (np.abs(motion) < LARGEST).all(axis=(1, 2)) & (start <= times) & (times <= end)
    breaks = np.flatnonzero(np.abs(np.diff(times[usable]) - dt) > STEP_TOLERANCE * dt) + 1
    return (stretch for stretch in np.split(motion[usable], breaks) if len(stretch) > SHORTEST_STRETCH)
