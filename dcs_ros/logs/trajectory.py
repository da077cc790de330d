"""A flight's log, written a step at a time so that an interrupted flight leaves whole tables."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.logs.journal import Journal
from dcs_ros.logs.plans import PlanLog
from dcs_ros.logs.references import REFERENCES, ReferenceLog
from dcs_ros.planners.base import FlightPlan, Report, State
from dcs_ros.reading.cells import as_text, as_written
from dcs_ros.scenario import Scenario

COLUMNS = ("t", "drone", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "certified", "state", "detail")
# These files lie beside the trajectory. Step times are kept apart, as they alone differ between runs of one
# seed.
PLANS = "plans.bin"
TIMING = "timing.csv"
_ROW = "%s,%s," + "%.9g," * 9 + "%s"


class TrajectoryLog:
    """Writes a flight's trajectory, plans, references and step times, each to its own file."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._names = [drone.name for drone in scenario.drones]
        self._dt = scenario.dt
        self._trajectory = Journal(path)
        self._timing = Journal(path.with_name(TIMING))
        self._trajectory.append(",".join(COLUMNS).encode() + b"\n")
        self._timing.append(b"t,mean_ms,max_ms\n")
        self._plans = PlanLog(path.with_name(PLANS), scenario)
        self.references = ReferenceLog(path.with_name(REFERENCES), self._names)

    def write(
        self,
        step: int,
        motion: Matrix,
        plans: Sequence[FlightPlan | None],
        reports: Sequence[Report],
        goals: Matrix,
        cpu_seconds: Vector,
    ) -> None:
        """``motion`` has a row of position, velocity and commanded acceleration for each drone."""
        time = f"{step * self._dt:.9g}"
        rows = [
            _ROW % (time, name, *row, _report_cells(report.certified, report.state, report.detail))
            for name, row, report in zip(self._names, motion.tolist(), reports, strict=True)
        ]
        self._trajectory.append("".join(rows).encode())
        self._plans.write(step, motion[:, :3], plans, reports, goals)
        spent = 1e3 * cpu_seconds
        self._timing.append(f"{time},{spent.mean():.4g},{spent.max():.4g}\n".encode())

    def close(self) -> None:
        for file in (self._trajectory, self._plans, self._timing, self.references):
            file.close()


@lru_cache(maxsize=4096)
def _report_cells(certified: bool, state: State, detail: str) -> str:
    """Format the last three cells of a row, with the line ending."""
    text = io.StringIO()
    cell = as_text(detail).replace("\0", "")
    # With both characters in the terminator, every Python quotes a cell that holds either.
    csv.writer(text, lineterminator="\r\n").writerow([int(certified), state.value, cell])
    return text.getvalue()[:-2] + "\n"


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The contents of ``trajectory.csv`` as arrays, indexed by step, then by drone."""

    times: Vector
    positions: Array
    velocities: Array
    accelerations: Array
    certified: Mask
    states: Sequence[Sequence[str]]
    details: Sequence[Sequence[str]]


def read_trajectory(path: Path, names: Sequence[str]) -> Trajectory:
    """Read every complete step. The last may be cut short, by a kill or because it is being written."""
    text = path.read_bytes().decode("utf-8-sig", errors="replace").replace("\0", "")
    try:
        header, *rows = [*csv.reader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))] or [[*COLUMNS]]
        if tuple(header[: len(COLUMNS)]) != COLUMNS:
            raise ValueError(f"its first line should be {','.join(COLUMNS)}")
        count = len(names)
        rows = [row for row in rows if row]
        del rows[len(rows) // count * count :]
        for index, row in enumerate(rows):
            if len(row) < len(COLUMNS) or row[1] != names[index % count]:
                raise ValueError(f"row {index + 2} should be a whole row for {names[index % count]}")
        times = np.array([row[0] for row in rows[::count]], float)
        motion = np.array([row[2:11] for row in rows], float).reshape(-1, count, 3, 3)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read as the log of the scenario beside it: {error}.") from None
    steps = [rows[first : first + count] for first in range(0, len(rows), count)]
    return Trajectory(
        times,
        positions=motion[:, :, 0],
        velocities=motion[:, :, 1],
        accelerations=motion[:, :, 2],
        certified=np.array([row[11] == "1" for row in rows], bool).reshape(-1, count),
        states=[[row[12] for row in step] for step in steps],
        details=[[as_written(row[13]) for row in step] for step in steps],
    )


def read_timing(path: Path) -> Matrix:
    """Read the mean and the greatest CPU time [ms] of a drone, for each complete line."""
    lines = path.read_bytes().split(b"\n")[1:-1] if path.exists() else []
    try:
        return np.array([line.split(b",")[1:3] for line in lines], float).reshape(-1, 2)
    except ValueError:
        raise InputError(f"{path}: is damaged. Move it away to open the run without step times.") from None
