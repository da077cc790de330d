"""One flight of a campaign. Text goes to a worker and text comes back, so no object of ours is pickled."""

import threading
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

from pydantic import TypeAdapter

from dcs_ros.campaign.cases import Case, Setup
from dcs_ros.campaign.violations import Count, count_violations
from dcs_ros.errors import InfeasibleError
from dcs_ros.sim.flight import simulate
from dcs_ros.version import __version__
from dcs_ros.view.comparison import Figures

Status = Literal["arrived", "timeout", "collision", "aborted", "infeasible", "error"]
Identity = tuple[frozenset[tuple[str, str]], int]


# A Dask worker may have several threads, and the planners' solvers are not made to be shared.
_ONE_FLIGHT = threading.Lock()


@dataclass(frozen=True)
class Run:
    """What is kept of a flight. It is ``infeasible`` if it could not start, and an ``error`` if it raised."""

    swept: dict[str, str]
    seed: int
    status: Status
    reason: str = ""
    arrival_time: float | None = None  # s
    effort: float | None = None  # m²/s³, as in dcs compare; only if the team arrived
    min_separation: float | None = None  # m
    min_clearance: float | None = None  # m
    steps: int = 0
    uncertified_steps: int = 0
    cpu_ms_per_drone_step: float | None = None
    violations: dict[str, Count] = field(default_factory=dict)
    version: str = __version__  # of the dcs_ros that flew it

    @property
    def identity(self) -> Identity:
        return frozenset(self.swept.items()), self.seed

    def to_json(self) -> str:
        return _RUN.dump_json(self).decode()

    @staticmethod
    def from_json(text: str | bytes) -> "Run":
        """Raises ValueError unless the text is a whole run."""
        return _RUN.validate_json(text)


_RUN = TypeAdapter(Run)


def identity_of(case: Case, seed: int) -> Identity:
    return frozenset(case.swept.items()), seed


def job_of(case: Case, seed: int) -> tuple[str, str, str, dict[str, str], int]:
    """The arguments of :func:`fly`."""
    return case.setup.scenario, case.setup.method, case.setup.plant, dict(case.swept), seed


_load = lru_cache(maxsize=16)(Setup.load)


def fly(scenario: str, method: str, plant: str, swept: dict[str, str], seed: int) -> str:
    """Fly one seed, and return its :class:`Run` as JSON. An exception is recorded in the run, so that the
    campaign keeps its other flights.
    """
    run = Run(swept, seed, "error")
    try:
        with _ONE_FLIGHT:
            loaded = _load(Setup(scenario, method, plant))
            flight = simulate(loaded, seed, method=method, plant=plant)
        arrived = flight.status == "arrived"
        run = Run(
            swept,
            seed,
            flight.status,
            flight.reason,
            arrival_time=flight.arrival_time if arrived else None,
            effort=Figures.of(method, flight, loaded.dt, 0).effort if arrived else None,
            min_separation=flight.min_separation,
            min_clearance=flight.min_clearance,
            steps=flight.steps,
            uncertified_steps=flight.uncertified_steps,
            cpu_ms_per_drone_step=flight.cpu_ms_per_drone_step,
            violations=count_violations(loaded, flight),
        )
    except InfeasibleError as error:
        run = replace(run, status="infeasible", reason=str(error))
    except Exception as error:
        run = replace(run, reason=f"{type(error).__name__}: {error}")
    return run.to_json()
