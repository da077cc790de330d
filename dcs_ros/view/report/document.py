"""Puts the report together. Users' text enters it only escaped, or inside JSON."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from html import escape
from importlib.resources import files
from string import Template

import numpy as np

from dcs_ros.logs.trajectory import Trajectory
from dcs_ros.sim.result import misses_in
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY
from dcs_ros.view.recording import Recording
from dcs_ros.view.report.charts import charts_of
from dcs_ros.view.report.film import film_of

UNFINISHED = "The run left no summary: it was killed, the disk was full, or it is still going."
# The summary's keys that get a tile, with the tile's name and format.
_FIGURES = {
    "arrival_time": ("Arrival", "{:g} s"),
    "min_separation": ("Least separation", "{:.3f} m"),
    "min_clearance": ("Least clearance", "{:.3f} m"),
    "tracking_error_rms": ("Tracking error, rms", "{:.3f} m"),
    "tracking_error_max": ("Tracking error, worst", "{:.3f} m"),
    "cpu_ms_per_drone_step": ("CPU per drone-step", "{:.2f} ms"),
    "cost": ("Cost", "{:.6g}"),
    "rounds": ("Rounds", "{:g}"),
    "solver_seconds": ("Solver time", "{:.3g} s"),
}


@dataclass(frozen=True, order=True)
class Lapse:
    """Consecutive steps at which one drone had no certificate, for one cause."""

    first: int
    drone: int
    steps: int
    state: str
    detail: str


def lapses_of(trajectory: Trajectory) -> list[Lapse]:
    lapses = []
    for drone, certified in enumerate(trajectory.certified.T):
        # Less its rank, a step is constant along a run of consecutive ones.
        causes = [
            (step - rank, trajectory.states[step][drone], trajectory.details[step][drone], step)
            for rank, step in enumerate(np.flatnonzero(~certified).tolist())
        ]
        for (_, state, detail), group in itertools.groupby(causes, key=lambda cause: cause[:3]):
            steps = [step for *_, step in group]
            lapses.append(Lapse(steps[0], drone, len(steps), state, detail))
    return sorted(lapses)


def report_of(recording: Recording) -> str:
    def asset(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    summary = recording.summary
    data = {"film": film_of(recording), "charts": [asdict(chart) for chart in charts_of(recording)]}
    remarks = [summary.get("reason") if summary else UNFINISHED, *misses_in(summary)]
    remarks += summary.get("surprises", ())
    return Template(asset("report.html")).substitute(
        name=escape(recording.scenario.name),
        outcome=escape(recording.outcome),
        verdict="good" if summary.get("status") in ("arrived", "solved") else "bad",
        settings=escape(" · ".join(_settings(recording))),
        remarks="".join(f'<p class="remark">{escape(str(remark))}</p>' for remark in remarks if remark),
        figures="".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in _figures(recording)),
        probability=f"{100 * DEFAULT_PROBABILITY:g}",
        lapses=_lapses(recording),
        style=asset("report.css"),
        # Without a "<", nothing in it can close the script element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(map(asset, ("charts.js", "film.js", "report.js"))),
    )


def _settings(recording: Recording) -> Iterator[str]:
    scenario = recording.scenario
    summary = recording.summary
    yield f"{len(scenario.drones)} drone{'s' * (len(scenario.drones) > 1)}"
    yield from (f"{key} {summary[key]}" for key in ("method", "plant", "solver", "seed") if key in summary)
    yield f"flight risk {scenario.flight_risk:g}" if scenario.flight_risk else f"risk {scenario.risk:g}"
    yield f"{recording.steps - 1} steps of {scenario.dt:g} s"


def _figures(recording: Recording) -> Iterator[tuple[str, str]]:
    for key, (name, form) in _FIGURES.items():
        if isinstance(value := recording.summary.get(key), int | float):
            yield name, form.format(value)
    if not recording.policies:
        certified = recording.trajectory.certified
        yield "Uncertified steps", f"{(~certified).sum():,} of {certified.size:,}"


def _lapses(recording: Recording) -> str:
    if not (lapses := lapses_of(recording.trajectory)):
        whole = "A solved plan keeps its risk bound at every step." if recording.policies else ""
        return f'<p class="note">None. {whole or "Every command came from a certified plan."}</p>'
    times = recording.trajectory.times.tolist()
    drones = recording.scenario.drones
    causes = Counter[str]()
    rows = []
    for lapse in lapses:
        causes[lapse.state] += lapse.steps
        start, end = times[lapse.first], times[lapse.first + lapse.steps - 1]
        when = f"{start:g}" if lapse.steps == 1 else f"{start:g} to {end:g}"
        texts = drones[lapse.drone].name, str(lapse.steps), lapse.state, lapse.detail
        cells = "".join(f"<td>{escape(text)}</td>" for text in texts)
        rows.append(f'<tr><td><button data-time="{start}">{when}</button></td>{cells}</tr>\n')
    totals = ", ".join(f"{count:,} {state}" for state, count in causes.most_common())
    heading = "".join(f"<th>{name}</th>" for name in ("Time, s", "Drone", "Steps", "Cause", "Detail"))
    return (
        f'<p class="note">{escape(totals)}. Click a time to see it in the animation.</p>'
        f'<div class="scroll"><table><thead><tr>{heading}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )
