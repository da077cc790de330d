"""The folder that a command leaves its results in. docs/commands.md describes the files."""

import itertools
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcs_ros.errors import InputError
from dcs_ros.scenario import Scenario, save_scenario

if TYPE_CHECKING:
    from dcs_ros.planners.offline import Plan
    from dcs_ros.sim.result import Flight

FORMAT = 1
_FLIGHT_FIGURES = (
    "status",
    "reason",
    "seed",
    "arrival_time",
    "min_separation",
    "min_clearance",
    "missed_waypoints",
    "steps",
    "uncertified_steps",
    "uncertified_by_cause",
    "cpu_ms_per_drone_step",
)


@dataclass(frozen=True)
class ResultFolder:
    path: Path

    @property
    def scenario(self) -> Path:
        return self.path / "scenario.yaml"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def trajectory(self) -> Path:
        return self.path / "trajectory.csv"

    @property
    def plan(self) -> Path:
        return self.path / "plan.npz"

    @property
    def picture(self) -> Path:
        return self.path / "picture.png"

    @property
    def _files(self) -> list[Path]:
        return [self.summary, self.trajectory, self.plan, self.picture, self.scenario]

    @classmethod
    def check_free(cls, path: Path | None, overwrite: bool) -> None:
        """Refuse before any work is done, and before anything is deleted."""
        if path and not overwrite and (file := next(filter(Path.exists, cls(path)._files), None)):
            raise InputError(f"{file} already exists. Choose another --out, or add --overwrite.")

    @classmethod
    def create(cls, scenario: Scenario, path: Path | None, overwrite: bool = False) -> "ResultFolder":
        """Make the folder, by default a new one under ``runs``, and save the scenario in it."""
        cls.check_free(path, overwrite)
        try:
            folder = cls(new_folder(scenario.name) if path is None else path)
            folder.path.mkdir(parents=True, exist_ok=True)
            for file in folder._files:
                file.unlink(missing_ok=True)
            save_scenario(scenario, folder.scenario)
        except OSError as error:
            raise InputError(f"{error.filename or path}: cannot hold results: {error.strerror}.") from None
        return folder

    def save_plan(self, scenario: Scenario, plan: "Plan", **settings: Any) -> None:
        from dcs_ros.planners.offline.result import save_plan

        if plan.status == "solved":
            save_plan(plan, self.plan)
        figures = {
            name: getattr(plan, name) for name in ("status", "reason", "cost", "rounds", "solver_seconds")
        }
        self._save_summary({**figures, **settings, "residuals": plan.residuals})
        if plan.status == "solved":
            from dcs_ros.view.picture import draw_plan

            draw_plan(scenario, plan, self.picture)

    def save_flight(self, scenario: Scenario, flight: "Flight", **settings: Any) -> None:
        self._save_summary({name: getattr(flight, name) for name in _FLIGHT_FIGURES} | settings)
        if len(flight.times):
            from dcs_ros.view.picture import draw_flight

            draw_flight(scenario, flight, self.picture)

    def time_logged(self) -> float | None:
        """The time of the last row of a trajectory that may still be growing."""
        try:
            with self.trajectory.open("rb") as file:
                file.seek(max(file.seek(0, 2) - 4096, 0))
                return float(file.read().split(b"\n")[-2].split(b",")[0])
        except (OSError, ValueError, IndexError):
            return None

    def read_summary(self) -> dict[str, Any]:
        return dict(json.loads(self.summary.read_text(encoding="utf-8")))

    def _save_summary(self, figures: dict[str, Any]) -> None:
        self.summary.write_text(json.dumps({"format": FORMAT, **figures}, indent=2) + "\n", encoding="utf-8")


def new_folder(name: str) -> Path:
    """A folder under ``runs`` that did not exist before."""
    plain = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:64].lstrip("-")
    stem = f"{plain}-{time.strftime('%Y%m%d-%H%M%S')}"
    Path("runs").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path
