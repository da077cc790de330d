"""A campaign as a picture: a line for each case, with its intervals."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dcs_ros.campaign.cases import label
from dcs_ros.campaign.intervals import CONFIDENCE
from dcs_ros.campaign.runs import Run
from dcs_ros.campaign.summary import Summary
from dcs_ros.campaign.violations import KINDS
from dcs_ros.view.palette import drone_colour

MAX_CASES = 60  # beyond which the labels could not be read


def draw_campaign(name: str, summaries: Sequence[Summary], runs: Sequence[Sequence[Run]], path: Path) -> None:
    shown = summaries[:MAX_CASES]
    figure = Figure(figsize=(13, 2.0 + 0.5 * len(shown)), dpi=80, layout="constrained")
    part = f" The first {len(shown)} of {len(summaries)} cases." * (len(shown) < len(summaries))
    title = f"{name}: {sum(map(len, runs)):,} runs, with {CONFIDENCE:.0%} intervals.{part}"
    figure.suptitle(title, fontweight="bold", parse_math=False)
    success, rates, arrival, effort = figure.subplots(1, 4, sharey=True, width_ratios=(2, 3, 2, 2))
    for line, (case, flown) in enumerate(zip(shown, runs, strict=False)):
        if case.success.rate is not None:
            _interval(success, line, 100 * case.success.rate, 100 * case.success.low, 100 * case.success.high)
        for axes, figure_name in ((arrival, "arrival_time"), (effort, "effort")):
            values = [getattr(run, figure_name) for run in flown if run.status == "arrived"]
            axes.plot(values, [line] * len(values), "|", color=drone_colour(0), alpha=0.35, markersize=14)
            if (sample := getattr(case, figure_name)).low is not None:
                _interval(axes, line, sample.mean, sample.low, sample.high)
    _draw_rates(rates, shown)
    effort.plot([], [], "|", color=drone_colour(0), alpha=0.6, markersize=14, label="one run")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, markerscale=0.8)
    labels = [textwrap.fill(label(case.swept), 40, max_lines=2) for case in shown]
    success.set_yticks(range(len(shown)), labels, parse_math=False)
    success.set(title="Success, %", xlim=(-4, 104), ylim=(len(shown) - 0.5, -0.5))
    arrival.set_title("Arrival, s")
    effort.set_title("Effort, m²/s³")
    for axes in figure.axes:
        axes.grid(axis="x", alpha=0.3)
        for line in range(1, len(shown), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="black", alpha=0.04, linewidth=0)
    figure.savefig(path, format="png")


def _interval(
    axes: Axes, line: float, value: float, low: float, high: float, colour: object = "black"
) -> None:
    axes.plot([low, high], [line, line], color=colour)
    axes.plot(value, line, "o", color=colour, markersize=5)


def _draw_rates(axes: Axes, summaries: Sequence[Summary]) -> None:
    """Plot the violation rates.

    Zero has no place on a logarithmic axis, so an arrow shows its upper bound.
    """
    for place, kind in enumerate(KINDS):
        colour = drone_colour(place)
        checks = [case.violations[kind].checks for case in summaries]
        for line, share in enumerate(checks):
            height = line + 0.25 * (place - 1)
            if share.rate:
                _interval(axes, height, share.rate, share.low, share.high, colour)
            elif share.trials:
                axes.plot(share.high, height, "<", color=colour, markerfacecolor="none")
        if any(share.trials for share in checks):
            axes.plot([], [], "o-", color=colour, label=kind)
    axes.plot([], [], "<", color="grey", markerfacecolor="none", label="none seen: upper end")
    risks = [case.risk for case in summaries]
    axes.plot(risks, range(len(risks)), "|", color="black", markersize=22, label="safety.risk")
    axes.set(title="Violations per constraint and step", xscale="log")
    axes.xaxis.set_minor_formatter(NullFormatter())
