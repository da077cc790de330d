"""What a calibration needs of a flight: each drone's states and commands, a step apart."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.calibration.ground import not_flight
from dcs_ros.errors import InputError
from dcs_ros.planners.base import State
from dcs_ros.reading.table import read_table

SHORTEST_STRETCH = 10  # steps
LEAST_STEPS = 50  # in all; from fewer, the noise would be known to no better than a tenth
STEP_TOLERANCE = 0.25  # the share of a step by which the interval between two rows may differ from it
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
    left_out: Mapping[str, Mask] = field(default_factory=dict)  # the rows that the file marks, by cause


@dataclass(frozen=True, eq=False)
class Log:
    """The usable stretches of a flight, none of which has a gap.

    A stretch is indexed by step; by position, velocity and command; and by axis.
    """

    dt: float
    names: tuple[str, ...]
    stretches: tuple[Array, ...]
    has_velocity: bool
    times: tuple[Vector, ...]  # of each stretch's rows, in seconds from the log's first row
    drones: tuple[str, ...]  # whose each stretch is
    left_out: Mapping[str, int]  # how many rows are in no stretch, by cause

    @property
    def dimension(self) -> int:
        return int(self.stretches[0].shape[2])

    @property
    def steps(self) -> int:
        return sum(len(stretch) - 1 for stretch in self.stretches)

    @property
    def omissions(self) -> str:
        """A sentence on the rows that were left out, if any were."""
        counts = [f"{count} row{'s' * (count > 1)} {cause}" for cause, count in self.left_out.items()]
        return f"Left out {', '.join(counts)}." if counts else ""

    def place(self, row: int) -> str:
        """Say whose row this is, and when. Rows are counted through all the stretches."""
        drone = np.repeat(self.drones, [len(times) for times in self.times])[row]
        return f"{drone}'s at {np.concatenate(self.times)[row]:.2f} s"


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


def cut(
    tracks: Sequence[Track], origin: Path, start: float = 0.0, end: float = np.inf, *, airborne: bool = False
) -> Log:
    """Return the stretches of flight from ``start`` to ``end``, which are seconds after the first row.

    With ``airborne``, the rows are known to be flight, as those of a simulation are.
    """
    dt = _nominal_step(tracks)
    # A sensor that has no velocity gives none, or leaves it at zero.
    has_velocity = any(np.nan_to_num(track.velocities).any() for track in tracks)
    first = min((track.times.min() for track in tracks if len(track.times)), default=0.0)
    left_out: Counter[str] = Counter()
    pieces = []
    for track in tracks if dt else ():
        times, rows = np.unique(track.times - first, return_index=True)
        velocities = track.velocities if has_velocity else np.zeros_like(track.positions)
        motion = np.stack([track.positions, velocities, track.commands], axis=1)[rows]
        causes = [(cause, marked[rows]) for cause, marked in track.left_out.items()]
        causes += [] if airborne else not_flight(motion[:, 0], motion[:, 2], dt).items()
        causes += [("with no state or no command", ~(np.abs(motion) < LARGEST).all(axis=(1, 2)))]
        usable = (start <= times) & (times <= end)
        for cause, marked in causes:
            left_out[cause] += int((usable & marked).sum())
            usable &= ~marked
        for run in _even_runs(np.flatnonzero(usable), times, dt):
            if len(run) > SHORTEST_STRETCH:
                pieces.append((motion[run], times[run], track.name))
            else:
                left_out["between gaps"] += len(run)
    stretches, clocks, drones = zip(*pieces, strict=True) if pieces else ((), (), ())
    if not any(stretch[:, :, 2].any() for stretch in stretches):
        stretches = tuple(stretch[:, :, :2] for stretch in stretches)
    log = Log(dt, tuple(track.name for track in tracks), stretches, has_velocity, clocks, drones, +left_out)
    if log.steps < LEAST_STEPS:
        raise InputError(
            f"{origin}: only {log.steps} steps of flight have a position and a command, in evenly timed runs "
            f"of {SHORTEST_STRETCH} or more. A fit needs {LEAST_STEPS}: fly for longer, as --stay does. "
            f"{log.omissions}".strip()
        )
    return log


def _nominal_step(tracks: Sequence[Track]) -> float:
    """The mean interval [s] between rows, gaps aside, with no more digits than its jitter warrants."""
    intervals = np.concatenate([[], *(np.diff(np.unique(track.times)) for track in tracks)])
    if not intervals.size:
        return 0.0
    usual = np.quantile(intervals, 0.5, method="lower")
    intervals = intervals[np.abs(intervals - usual) < 0.75 * usual]
    mean = intervals.mean()
    roundings = [float(f"{mean:.{digits}g}") for digits in (1, 2, 3, 4)]
    error = 2 * intervals.std() / np.sqrt(len(intervals))
    return next((step for step in roundings if abs(step - mean) <= error), roundings[-1])


def _even_runs(rows: Indices, times: Vector, dt: float) -> list[Indices]:
    """Split the rows wherever one is missing, or the interval is far from ``dt``."""
    uneven = np.abs(np.diff(times[rows]) - dt) > STEP_TOLERANCE * dt
    return np.split(rows, np.flatnonzero(uneven | (np.diff(rows) > 1)) + 1)
