"""What the report's charts show. ``charts.js`` draws them."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY
from dcs_ros.view.recording import Recording
from dcs_ros.view.report.spread import ROLLOUTS, spread_of
from dcs_ros.view.separation import safety_distance, separations

NOT_LOGGED = "This run did not log them."


@dataclass(frozen=True)
class Series:
    name: str
    x: list[float | None]
    y: list[float | None]  # None leaves a gap


@dataclass(frozen=True)
class Chart:
    """One chart of the report. With no series, only its title and note are shown."""

    title: str
    note: str
    unit: str = ""
    series: tuple[Series, ...] = ()
    limit: tuple[str, float] | None = None
    logarithmic: bool = False
    by_round: bool = False  # and not by time


def charts_of(recording: Recording) -> list[Chart]:
    charts = [chart(recording) for chart in (_separation, _spread, _residuals, _step_times)]
    return charts if recording.references is None else [_tracking(recording, recording.references), *charts]


def _series(name: str, x: Vector, y: Array) -> Series:
    def plain(values: Array) -> list[float | None]:
        return [float(f"{v:.6g}") if np.isfinite(v) else None for v in values[: min(len(x), len(y))].tolist()]

    return Series(name, plain(x), plain(y))


def _separation(recording: Recording) -> Chart:
    title = "Separation"
    scenario = recording.scenario
    trajectory = recording.trajectory
    if len(scenario.drones) < 2:
        return Chart(title, "A single drone has no one to keep apart from.")
    note = "The least distance between two centres, between steps too."
    if scenario.scale[2] != 1:
        note += f" Heights are divided by the downwash factor, {1 / scenario.scale[2]:g}."
    known = recording.separations
    distances = separations(scenario, trajectory.positions) if known is None else known
    closest = _series("closest pair", trajectory.times, distances)
    return Chart(title, note, "m", (closest,), safety_distance(scenario))


def _tracking(recording: Recording, references: Array) -> Chart:
    trajectory = recording.trajectory
    errors = np.ma.masked_invalid(np.linalg.norm(trajectory.positions - references, axis=2))
    lines = [_series("furthest drone", trajectory.times, errors.max(axis=1).filled(np.nan))]
    if errors.count(axis=1).max() > 1:
        lines.append(_series("team, rms", trajectory.times, np.sqrt((errors**2).mean(axis=1)).filled(np.nan)))
    limit = "goal tolerance", recording.scenario.goal_tolerance
    return Chart("Tracking error", "The distance from each drone to its reference.", "m", tuple(lines), limit)


def _spread(recording: Recording) -> Chart:
    title = "Planned and realised spread"
    times = recording.trajectory.times[1:]
    if not (spread := spread_of(recording)):
        return Chart(title, "No plans were logged to compare the positions with.")
    source = f"in {ROLLOUTS} rollouts of the plan" if recording.policies else "planned one step before"
    note = (
        f"RMS distance from the mean {source}. {100 * spread.inside:.1f}% of {spread.samples:,} positions "
        f"lay inside their {100 * DEFAULT_PROBABILITY:g}% ellipsoids."
    )
    lines = _series("planned", times, 1e3 * spread.planned), _series("realised", times, 1e3 * spread.realised)
    return Chart(title, note, "mm", lines)


def _residuals(recording: Recording) -> Chart:
    title = "ADMM residuals"
    by_round = bool(recording.policies)
    if by_round:
        largest = np.reshape(recording.summary.get("residuals", ()), (-1, 2))
        x = np.arange(1.0, len(largest) + 1)
    elif recording.intentions:
        x = recording.trajectory.times
        largest = recording.intentions.residuals.max(axis=1)
    else:
        return Chart(title, NOT_LOGGED)
    if not (largest > 0).any():
        return Chart(title, "All are zero: there was nothing to negotiate, or the method does not use ADMM.")
    note = f"The team's largest at each {'round' if by_round else 'step'}. A gap is a residual of zero."
    lines = _series("primal", x, largest[:, 0]), _series("dual", x, largest[:, 1])
    return Chart(title, note, "m", lines, logarithmic=True, by_round=by_round)


def _step_times(recording: Recording) -> Chart:
    title = "Step times"
    times = recording.trajectory.times
    spent = recording.step_times
    if recording.policies:
        return Chart(title, "A plan is solved once, before the flight.")
    if not (spent > 0).any():
        return Chart(title, NOT_LOGGED)
    lines = [_series("mean", times, spent[:, 0])]
    if not np.allclose(spent[:, 0], spent[:, 1], rtol=2e-3):  # One process times only the whole team.
        lines.append(_series("slowest drone", times, spent[:, 1]))
    limit = "control period", 1e3 * recording.scenario.dt
    return Chart(title, "CPU time of a drone's planning in each step.", "ms", tuple(lines), limit, True)
