"""What steering the gains buys, against the fixed gains of the usual stochastic MPC."""

from pathlib import Path
from statistics import mean

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from benchmarks.scenes import accepted
from dcs_ros import Scenario, load_scenario, simulate
from dcs_ros.view.ellipsoids import outlines
from dcs_ros.view.palette import OBSTACLE, drone_colour

GAINS = ("steered", "fixed")
SEEDS = range(5)


def tunnel(gains: str, width: float = 0.36) -> Scenario:
    walls = [f"obstacles.{i}.center=[0, {side * (1.5 + width / 2)}]" for i, side in enumerate((1, -1))]
    return load_scenario("tunnel", [f"planner.gains={gains}", "duration=10", *walls])


def narrowest_tunnel(gains: str) -> float:
    """The least width [m], to a centimetre, at which the drone gets through with every seed."""
    widths = (centimetres / 100 for centimetres in range(31, 100))
    return next(
        w for w in widths if all(simulate(tunnel(gains, w), seed).status == "arrived" for seed in SEEDS)
    )


def table() -> str:
    lines = ["| Gains | Narrowest tunnel [m] | Mean arrival in `forest20` [s] |", "| --- " * 3 + "|"]
    for gains in GAINS:
        forest = load_scenario("forest20", [f"planner.gains={gains}"])
        arrival = mean(accepted(simulate(forest, seed)).arrival_time or 0.0 for seed in SEEDS)
        lines.append(f"| `{gains}` | {narrowest_tunnel(gains):.2f} | {arrival:.1f} |")
    return "\n".join(lines)


def draw(path: Path) -> None:
    """Each flight from above, with the ellipses that were planned half a horizon before."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    for axes, gains in zip(figure.subplots(2, sharex=True), GAINS, strict=True):
        scenario = tunnel(gains)
        flight = simulate(scenario)
        for wall in scenario.obstacles:
            for grown, opacity in ((scenario.drones[0].radius, 0.3), (0.0, 1.0)):
                corner = tuple(wall.center[:2] - wall.half_size[:2])
                width, height = 2 * wall.half_size[:2]
                style = f"round,pad={grown}"
                axes.add_patch(
                    FancyBboxPatch(corner, width, height, boxstyle=style, color=OBSTACLE, alpha=opacity, lw=0)
                )
        ahead = scenario.horizon // 2 + 1
        centres = flight.positions[ahead:, 0, :2]
        for outline in outlines(centres, flight.position_covariances[:-ahead, 0, :2, :2], 0.99):
            axes.fill(*np.transpose(outline), color=drone_colour(0), alpha=0.2)
        axes.plot(*flight.positions[:, 0, :2].T, color=drone_colour(0), lw=1)
        axes.plot(*scenario.goals[0, :2], "*", color=drone_colour(0), ms=12)
        outcome = (
            f"it arrives in {flight.arrival_time:g} s"
            if flight.arrival_time
            else "the margins close the tunnel"
        )
        axes.set(
            title=f"With {gains} gains, {outcome}",
            xlim=(-2.8, 2.8),
            ylim=(-0.7, 0.7),
            aspect="equal",
            ylabel="y [m]",
        )
    axes.set_xlabel(
        "x [m]. The ellipses hold the centre at 99%. It must stay out of the pale band, a radius wide"
    )
    figure.savefig(path, dpi=100)
