"""``trajectory.csv``, written a step at a time so that an interrupted flight leaves a whole table."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from dcs_ros.arrays import Matrix
from dcs_ros.planners.base import FlightPlan, Report
from dcs_ros.scenario import Scenario

COLUMNS = ("t", "drone", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "certified", "state", "detail")


class TrajectoryLog:
    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._names, self._dt = [drone.name for drone in scenario.drones], scenario.dt
        self._file = path.open("wb", buffering=0)
        self._append([COLUMNS])

    def write(
        self,
        step: int,
        motion: Matrix,
        plans: Sequence[FlightPlan | None],
        reports: Sequence[Report],
        goals: Matrix,
    ) -> None:
        """``motion`` has a row of position, velocity and commanded acceleration for each drone."""
        self._append(
            [
                (
                    f"{step * self._dt:.9g}",
                    name,
                    *(f"{v:.9g}" for v in row),
                    int(r.certified),
                    r.state.value,
                    _text(r.detail),
                )
                for name, row, r in zip(self._names, motion.tolist(), reports, strict=True)
            ]
        )

    def _append(self, rows: Sequence[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        data, whole = text.getvalue().encode(), self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._file.truncate(whole)
            raise

    def close(self) -> None:
        self._file.close()


def _text(value: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
