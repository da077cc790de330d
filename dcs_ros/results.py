"""The folder that a command leaves its results in. docs/commands.md describes the files."""

import itertools
import json
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcs_ros.errors import InputError
from dcs_ros.logs.plans import read_plan_log
from dcs_ros.logs.references import REFERENCES, read_references
from dcs_ros.logs.trajectory import PLANS, TIMING, read_timing, read_trajectory
from dcs_ros.scenario import Scenario, load_scenario, save_scenario

if TYPE_CHECKING:
    from dcs_ros.planners.offline import Plan
    from dcs_ros.sim.result import Flight
    from dcs_ros.view.recording import Recording

FORMAT = 1
_FLIGHT_FIGURES = (
    "status",
    "reason",
    "seed",
    "arrival_time",
    "min_separation",
    "min_clearance",
    "missed_waypoints",
    "tracking_error_rms",
    "tracking_error_max",
    "tracking_misses",
    "steps",
    "uncertified_steps",
    "uncertified_by_cause",
    "surprises",
    "cpu_ms_per_drone_step",
)


@dataclass(frozen=True)
class ResultFolder:
    """Names, writes and reads the files of one run or plan."""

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
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def bag(self) -> Path:
        return self.path / "bag"

    @property
    def _files(self) -> list[Path]:
        """Every file that a run replaces, including the reports and bags made from an earlier run."""
        beside = [self.path / name for name in (PLANS, TIMING, REFERENCES, "vehicles.csv")]
        made = [self.report, self.bag / "bag.mcap", self.bag / "metadata.yaml"]
        return [self.summary, self.trajectory, self.plan, self.picture, self.scenario, *beside, *made]

    @classmethod
    def check_free(cls, path: Path | None, overwrite: bool) -> None:
        """Raise InputError if results are in the way. Call it before any work is done or anything deleted."""
        if path:
            check_free(cls(path)._files, overwrite)

    @classmethod
    def create(cls, scenario: Scenario, path: Path | None, overwrite: bool = False) -> "ResultFolder":
        """Make the folder, by default a new one under ``runs``, and save the scenario in it."""
        cls.check_free(path, overwrite)
        try:
            folder = cls(new_folder(scenario.name) if path is None else path)
            folder.path.mkdir(parents=True, exist_ok=True)
            for file in folder._files:
                file.unlink(missing_ok=True)
            with suppress(OSError):
                folder.bag.rmdir()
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
        self._save_summary(
            {**figures, **_risks(scenario.for_one_plan()), **settings, "residuals": plan.residuals}
        )
        if plan.status == "solved":
            from dcs_ros.view.picture import draw_plan

            draw_plan(scenario, plan, self.picture)

    def save_flight(self, scenario: Scenario, flight: "Flight", **settings: Any) -> None:
        figures = {name: getattr(flight, name) for name in _FLIGHT_FIGURES}
        self._save_summary(
            {**figures, "goal_tolerance": scenario.goal_tolerance, **_risks(scenario), **settings}
        )
        if len(flight.times):
            from dcs_ros.view.picture import draw_flight

            with written_whole(self.picture) as draft:
                draw_flight(scenario, flight, draft)
            if self.trajectory.exists():
                recording = self._read_flight(scenario)
                whole = len(flight.separations) == recording.steps
                self.save_report(replace(recording, separations=flight.separations if whole else None))

    def save_report(self, recording: "Recording", path: Path | None = None) -> None:
        from dcs_ros.view.report.document import report_of

        with written_whole(path or self.report) as draft:
            draft.write_text(report_of(recording), encoding="utf-8", errors="replace")

    @classmethod
    def find(cls, path: Path) -> "ResultFolder":
        """Find the folder that a user means, by its own path or by that of a file in it."""
        folder = cls(path.parent if path.is_file() else path)
        if not path.exists():
            raise InputError(f"{path}: no such folder. Give one that dcs sim, launch or plan wrote.")
        if not (folder.scenario.exists() and (folder.trajectory.exists() or folder.summary.exists())):
            raise InputError(
                f"{path}: is not a run's folder, which has scenario.yaml beside trajectory.csv or plan.npz. "
                "Give one that dcs sim, launch or plan wrote."
            )
        return folder

    def read(self) -> "Recording":
        """Read all that the run left, however it ended."""
        self._summary_if_any()  # A later format is the likely cause of whatever else would fail.
        scenario = load_scenario(self.scenario)
        return self._read_flight(scenario) if self.trajectory.exists() else self._read_plan(scenario)

    def _read_flight(self, scenario: Scenario) -> "Recording":
        from dcs_ros.view.recording import Recording

        trajectory = read_trajectory(self.trajectory, list(scenario.indices))
        if not len(trajectory.times):
            raise InputError(f"{self.trajectory}: has no whole step. The run ended before the flight began.")
        intentions = read_plan_log(self.path / PLANS, len(scenario.drones))
        step_times = read_timing(self.path / TIMING)
        references = read_references(
            self.path / REFERENCES, scenario.indices, scenario.dt, len(trajectory.times)
        )
        return Recording(
            scenario, self._summary_if_any(), trajectory, intentions, step_times, references=references
        )

    def _read_plan(self, scenario: Scenario) -> "Recording":
        from dcs_ros.planners.offline.result import load_plan
        from dcs_ros.view.recording import Recording

        summary = self._summary_if_any()
        if not self.plan.exists():
            ending = f" It ended as {summary['status']}." if "status" in summary else ""
            raise InputError(f"{self.path}: has neither trajectory.csv nor plan.npz.{ending}")
        if not scenario.dimension:
            raise InputError(f"{self.path}: its model has no position in space. See {self.picture}.")
        policies = load_plan(self.plan)
        shapes = {drone.name: (scenario.horizon + 1, drone.model.states) for drone in scenario.drones}
        if {name: policy.mean.shape for name, policy in policies.items()} != shapes:
            raise InputError(f"{self.plan}: is not a plan for the scenario beside it.")
        return Recording.of_plan(scenario, summary, policies)

    def _summary_if_any(self) -> dict[str, Any]:
        try:
            summary = self.read_summary()
        except (FileNotFoundError, ValueError, TypeError):
            return {}
        if (version := summary.get("format", FORMAT)) != FORMAT:
            raise InputError(
                f"{self.summary}: this dcs_ros reads format {FORMAT}, not {version}. Upgrade it."
            )
        return summary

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
        with written_whole(self.summary) as draft:
            draft.write_text(json.dumps({"format": FORMAT, **figures}, indent=2) + "\n", encoding="utf-8")


def _risks(scenario: Scenario) -> dict[str, float | None]:
    return {"risk": scenario.risk, "flight_risk": scenario.flight_risk}


def check_free(files: Iterable[Path], overwrite: bool) -> None:
    """Raise InputError if one of ``files`` exists, unless it is a plain file and ``overwrite`` is set."""
    for file in filter(Path.exists, files):
        if not file.is_file():
            raise InputError(f"{file} already exists, and is not a file. Choose another --out.")
        if not overwrite:
            raise InputError(f"{file} already exists. Choose another --out, or add --overwrite.")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which becomes ``path`` only if all goes well: a disk may fill."""
    draft = path.with_name(f".{path.name[-60:]}.part")  # The name may be as long as a name can be.
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def new_folder(name: str) -> Path:
    """Make a new folder under ``runs``, named after ``name`` and the time."""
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
