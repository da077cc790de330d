"""The plot of a drone's CPU and radio against the size of its team."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.radio import Traffic
from benchmarks.steps import Cost


def draw_scaling(costs: Sequence[Cost], traffic: Sequence[Traffic], path: Path) -> None:
    costs = [c for c in costs if c.title == "field"]
    traffic = [t for t in traffic if t.title == "field"]
    panels = {
        "Step, in baseline solves": [(each.drones, each.ratio) for each in costs],
        "Sent [kB/s]": [(each.drones, each.kilobytes) for each in traffic],
        "Messages sent [1/s]": [(each.drones, each.messages) for each in traffic],
    }
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        drones, values = zip(*points, strict=True)
        axes.semilogx(drones, values, "o-")
        axes.set(title=title, xlabel="Drones, at one to a square metre", ylim=(0, 1.3 * max(values)))
        axes.set_xticks(drones, map(str, drones))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
