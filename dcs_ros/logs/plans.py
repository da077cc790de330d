"""``plans.bin``: what each drone intended at each step. docs/viewing.md gives the layout."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcs_ros.arrays import Array, Indices, Matrix
from dcs_ros.errors import InputError
from dcs_ros.logs.journal import Journal
from dcs_ros.planners.base import FlightPlan, Report
from dcs_ros.scenario import Scenario

FORMAT = 1
# Each plan is kept at between 4 and 10 of its steps: as many as this allows the whole team.
TEAM_SAMPLES = 600
_INDEX = np.dtype("<u4")
_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def spaced(first: int, last: int, most: int) -> Indices:
    """Return at most ``most`` evenly spread steps, including both ends."""
    return np.linspace(first, last, max(min(most, last - first + 1), 1)).round().astype(np.int64)


def _row(samples: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("goal", "<f8", 3),
            ("offsets", "<f4", (samples, 3)),
            ("covariances", "<f4", (samples, 6)),
            ("residuals", "<f4", 2),
            ("neighbours", _INDEX),
        ]
    )


@dataclass(frozen=True, eq=False)
class Intentions:
    """The logged plans of a flight.

    Arrays are indexed by step, then by drone, and hold NaN where a drone had no plan.
    """

    ahead: Indices  # how many steps on each sample of a plan lies; the first is 1
    goals: Array
    offsets: Array  # m, from the drone's position to each sample's mean
    packed_covariances: Array  # m², the upper triangles
    residuals: Array  # m, ADMM's primal and dual residuals
    neighbour_counts: NDArray[np.integer[Any]]
    neighbour_lists: Sequence[NDArray[np.integer[Any]]]  # for each step, all drones' lists end to end

    def covariances(self, *index: Any) -> Array:
        """Return the full 3 × 3 covariances [m²] of the steps, drones and samples that ``index`` picks."""
        return np.asarray(self.packed_covariances[index][..., _SYMMETRIC], float)

    def neighbours(self, step: int) -> list[tuple[int, ...]]:
        joined = iter(self.neighbour_lists[step].tolist())
        return [tuple(itertools.islice(joined, count)) for count in self.neighbour_counts[step].tolist()]


def pack(covariances: Array) -> Array:
    """Return the upper triangle of each 3 × 3 covariance, as six numbers."""
    return covariances[..., _UPPER[0], _UPPER[1]]


class PlanLog:
    """Writes ``plans.bin``: a few samples of every drone's plan at each step."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        count = len(scenario.drones)
        self._dimension = scenario.dimension
        self._ahead = spaced(1, scenario.horizon, min(max(TEAM_SAMPLES // count, 4), 10))
        self._journal = Journal(path)
        header = {"format": FORMAT, "drones": count, "ahead": self._ahead.tolist()}
        self._journal.append(json.dumps(header).encode() + b"\n")

    def write(
        self,
        step: int,
        positions: Matrix,
        plans: Sequence[FlightPlan | None],
        reports: Sequence[Report],
        goals: Matrix,
    ) -> None:
        shape = (len(plans), len(self._ahead))
        d = self._dimension
        means = np.zeros((*shape, 3))
        covariances = np.zeros((*shape, 3, 3))
        for index, plan in enumerate(plans):
            if plan is None:
                means[index] = covariances[index] = np.nan
                continue
            steps = self._ahead if plan.step == step else self._ahead + (step - plan.step)
            means[index, :, :d] = plan.mean.take(steps, 0, mode="clip")[:, :d]
            covariances[index, :, :d, :d] = plan.covariance.take(steps, 0, mode="clip")[:, :d, :d]
        rows = np.zeros(len(plans), _row(len(self._ahead)))
        with np.errstate(over="ignore", invalid="ignore"):  # A flight that diverges is logged too.
            rows["goal"] = goals
            rows["offsets"] = means - positions[:, None]
            rows["covariances"] = pack(covariances)
            rows["residuals"] = [(report.primal_residual, report.dual_residual) for report in reports]
        rows["neighbours"] = [len(report.neighbours) for report in reports]
        neighbours = np.concatenate([np.asarray(report.neighbours, _INDEX) for report in reports])
        self._journal.append(rows.tobytes() + neighbours.tobytes())

    def close(self) -> None:
        self._journal.close()


def read_plan_log(path: Path, count: int) -> Intentions | None:
    """Read every complete step of the log of ``count`` drones. Return None if there is none."""
    first_line, ended, data = path.read_bytes().partition(b"\n") if path.exists() else (b"", b"", b"")
    if not ended:
        return None
    ahead = _read_header(path, first_line, count)
    row = _row(len(ahead))
    steps = []
    lists = []
    start = 0
    while (middle := start + count * row.itemsize) <= len(data):
        rows = np.frombuffer(data, row, count, start)
        links = int(rows["neighbours"].sum())
        if (start := middle + links * _INDEX.itemsize) > len(data):
            break
        neighbours = np.frombuffer(data, _INDEX, links, middle)
        if (neighbours >= count).any():
            break
        steps.append(rows)
        lists.append(neighbours)
    if not steps:
        return None
    table = np.stack(steps)
    goals, offsets, covariances, residuals, counts = (table[name] for name in row.names or ())
    return Intentions(ahead, goals, offsets, covariances, residuals, counts, lists)


def _read_header(path: Path, line: bytes, count: int) -> Indices:
    try:
        header = json.loads(line)
        if (version := header["format"]) != FORMAT:
            problem = f"this dcs_ros reads its format {FORMAT}, not {version}. Upgrade it."
        elif header["drones"] != count:
            problem = f"it has {header['drones']} drones, but the scenario beside it has {count}."
        else:
            return np.array([int(steps) for steps in header["ahead"]] or [1])
    except (ValueError, KeyError, TypeError):
        problem = "its first line is damaged. Move the file away to open the run without its plans."
    raise InputError(f"{path}: {problem}")
