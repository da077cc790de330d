"""Flights of one scenario by several methods, side by side as a table and as a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcs_ros.scenario import Scenario
from dcs_ros.sim.result import Flight
from dcs_ros.view.palette import drone_colour
from dcs_ros.view.separation import safety_distance
from dcs_ros.view.tables import aligned


@dataclass(frozen=True)
class Figures:
    """One method's row in the comparison."""

    method: str
    status: str
    min_separation: float | None  # m
    arrival_time: float | None  # s
    effort: float  # m²/s³: the integral of the squared commanded acceleration, a mean over the drones
    cpu_ms_per_drone_step: float
    bytes_per_drone_step: float
    uncertified_steps: int

    @classmethod
    def of(cls, method: str, flight: Flight, dt: float, bytes_sent: int) -> "Figures":
        rows, drones = flight.positions.shape[:2]
        return cls(
            method=method,
            status=flight.status,
            min_separation=flight.min_separation,
            arrival_time=flight.arrival_time,
            effort=float((flight.accelerations[:-1] ** 2).sum() * dt / drones),
            cpu_ms_per_drone_step=flight.cpu_ms_per_drone_step,
            bytes_per_drone_step=bytes_sent / max(rows * drones, 1),
            uncertified_steps=flight.uncertified_steps,
        )


# Each figure's heading and format.
_COLUMNS = {
    "min_separation": ("Separation, m", ".3f"),
    "arrival_time": ("Arrival, s", ".2f"),
    "effort": ("Effort, m²/s³", ".1f"),
    "cpu_ms_per_drone_step": ("CPU, ms", ".1f"),
    "bytes_per_drone_step": ("Sent, bytes", ".0f"),
    "uncertified_steps": ("Uncertified", "d"),
}


def _cell(row: Figures, name: str) -> str:
    value = getattr(row, name)
    return "-" if value is None else format(value, _COLUMNS[name][1])


def table(rows: Sequence[Figures]) -> str:
    cells = [["Method", "Status", *(heading for heading, _ in _COLUMNS.values())]]
    cells += [[row.method, row.status, *(_cell(row, name) for name in _COLUMNS)] for row in rows]
    return aligned(cells)


def draw_comparison(
    scenario: Scenario, rows: Sequence[Figures], flights: Sequence[Flight], path: Path
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.6), dpi=80, layout="constrained")
    title = f"{scenario.name}, seed {flights[0].seed}. CPU and bytes are for one drone and one step"
    figure.suptitle(title, fontweight="bold", parse_math=False)
    over_time, *panels = figure.subplots(2, 3).ravel()
    colours = [drone_colour(index) for index in range(len(rows))]
    for flight, colour in zip(flights, colours, strict=True):
        over_time.plot(flight.times[: len(flight.separations)], flight.separations, color=colour)
    over_time.set(title="Separation over time, m", xlabel="time, s", ylim=(0, None))
    labels = [row.method if row.status == "arrived" else f"{row.method} ({row.status})" for row in rows]
    for axes, name in zip(panels, _COLUMNS, strict=False):
        values = np.array([getattr(row, name) or 0.0 for row in rows])
        bars = axes.barh(labels, values, color=colours)
        axes.bar_label(bars, [_cell(row, name) for row in rows], padding=3)
        axes.set(title=_COLUMNS[name][0], xlim=(0, 1.3 * values.max() or 1))
        axes.invert_yaxis()
    if len(scenario.drones) > 1:
        _, least = safety_distance(scenario)
        over_time.axhline(least, color="black", linestyle="--", linewidth=1, label="safety distance")
        over_time.legend(loc="lower right", frameon=False)
        panels[0].axvline(least, color="black", linestyle="--", linewidth=1)
    figure.savefig(path)
