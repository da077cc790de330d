"""The picture that a plan or a flight leaves: paths, confidence ellipses, and the separation over time."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from dcs_ros.arrays import Array, Vector
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.models.separation import closest_approach
from dcs_ros.planners.geometry.tube import tube_of
from dcs_ros.planners.offline import Plan
from dcs_ros.scenario import Scenario
from dcs_ros.sim.result import Flight
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY, confidence_radius, outlines
from dcs_ros.view.palette import OBSTACLE, drone_colour

MAX_LABELS = 12
MAX_ELLIPSES = 3000
INK, LIMIT = "#1f3a5f", "#c0392b"
_ELLIPSES = f"{100 * DEFAULT_PROBABILITY:g}% ellipses"


def draw_flight(scenario: Scenario, flight: Flight, path: Path) -> None:
    outcome = f"arrived in {flight.arrival_time:g} s" if flight.status == "arrived" else flight.status
    figure = _figure(f"{scenario.name}, seed {flight.seed}: {outcome}")
    note = f"{_ELLIPSES} planned half a horizon ahead"
    _draw_team(figure, scenario, flight.times, flight.positions, flight.position_covariances, note)
    figure.savefig(path)


def draw_plan(scenario: Scenario, plan: Plan, path: Path) -> None:
    figure = _figure(f"{scenario.name}: cost {plan.cost:.6g}")
    times, policies = scenario.dt * np.arange(scenario.horizon + 1.0), list(plan.policies.values())
    if scenario.dimension:
        tubes = [tube_of(0, policy.mean, policy.covariance, scenario.dimension) for policy in policies]
        means, covariances = np.stack([t.mean for t in tubes], 1), np.stack([t.covariance for t in tubes], 1)
        _draw_team(figure, scenario, times, means, covariances, _ELLIPSES)
    else:
        _draw_states(figure, times, [policy.mean for policy in policies], [p.covariance for p in policies])
    figure.savefig(path)


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(11, 5.6), dpi=110, layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    return figure


def _draw_team(
    figure: Figure, scenario: Scenario, times: Vector, positions: Array, covariances: Array, note: str
) -> None:
    panels = figure.subplot_mosaic("ab;ac" if scenario.dimension == 3 else "ac")
    _draw_view(panels["a"], scenario, times, positions, covariances, [0, 1])
    panels["a"].set_title(f"From above, with {note}", fontsize=10)
    if len(scenario.drones) <= MAX_LABELS:
        for index, drone in enumerate(scenario.drones):
            where = tuple(positions[0, index, :2])
            panels["a"].annotate(drone.name, where, xytext=(6, 6), textcoords="offset points", fontsize=8)
    if "b" in panels:
        _draw_view(panels["b"], scenario, times, positions, covariances, [0, 2])
        panels["b"].set_title("From the side: ○ start, ★ goal", fontsize=10)
    if len(scenario.drones) > 1:
        _draw_separation(panels["c"], scenario, times, positions)
    else:
        spreads = np.sqrt(np.einsum("kii->ki", covariances[:, 0]).clip(0))[:, : scenario.dimension]
        panels["c"].plot(times, spreads, label=list("xyz"[: scenario.dimension]))
        panels["c"].set(xlabel="time [s]", ylabel="standard deviation [m]", ylim=0)
    panels["c"].legend(fontsize=8)
    panels["c"].grid(alpha=0.3)


def _draw_view(
    axes: Axes, scenario: Scenario, times: Vector, positions: Array, covariances: Array, plane: list[int]
) -> None:
    points, spreads = positions[..., plane], covariances[..., plane, :][..., plane]
    count = len(scenario.drones)
    colours = [drone_colour(index) for index in range(count)]
    _draw_paths(axes, points, spreads, max(1, len(times) * count // MAX_ELLIPSES, len(times) // 60))
    size, goals = min(40, 2000 / count), scenario.goals[:, plane]
    axes.scatter(points[0, :, 0], points[0, :, 1], s=size, facecolors="white", edgecolors=colours, zorder=3)
    axes.scatter(goals[:, 0], goals[:, 1], s=size, marker="*", color=colours, zorder=4)
    for obstacle in scenario.obstacles:
        center, half = obstacle.center[plane], obstacle.half_size[plane] + obstacle.radius
        style = {"color": OBSTACLE, "alpha": 0.5 if plane[1] == 1 else 0.15, "linewidth": 0}
        if half[1] >= ENDLESS:
            axes.axvspan(center[0] - half[0], center[0] + half[0], **style)  # type: ignore[arg-type]
        elif obstacle.shape == "box":
            axes.add_patch(Rectangle(tuple(center - half), *(2 * half), **style))  # type: ignore[arg-type]
        else:
            axes.add_patch(Circle(tuple(center), obstacle.radius, **style))
        if obstacle.moves:
            track = obstacle.center_at(times[[0, -1]])[:, plane]
            axes.add_collection(LineCollection([track], colors=[OBSTACLE], linestyles="--"), autolim=False)
    low, high = scenario.drones[0].limits.workspace[:, plane]
    if np.isfinite([low, high]).all():
        axes.add_artist(Rectangle(tuple(low), *(high - low), fill=False, color=OBSTACLE, linestyle=":"))
    axes.set(xlabel="x [m]", ylabel=f"{'xyz'[plane[1]]} [m]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()


def _draw_paths(axes: Axes, points: Array, covariances: Array, stride: int) -> None:
    """Arrays are indexed by step, then by drone."""
    colours = [drone_colour(index) for index in range(points.shape[1])]
    ellipses = outlines(
        points[::stride].reshape(-1, 2), covariances[::stride].reshape(-1, 2, 2), DEFAULT_PROBABILITY
    )
    axes.add_collection(PolyCollection(list(ellipses), facecolors=colours, edgecolors=colours, alpha=0.2))
    axes.add_collection(LineCollection(list(points.swapaxes(0, 1)), colors=colours, linewidths=1.3))


def _draw_separation(axes: Axes, scenario: Scenario, times: Vector, positions: Array) -> None:
    scaled, radii = positions * scenario.scale, np.sort(scenario.radii)
    steps = itertools.pairwise([scaled[0], *scaled])
    separations = [closest_approach(here, there, scenario.radii).separation for here, there in steps]
    axes.plot(times, separations, color=INK, label=f"closest pair (least {min(separations):.3f} m)")
    label = "safety distance" if radii[0] == radii[-1] else "safety distance of the two smallest"
    axes.axhline(radii[:2].sum(), color=LIMIT, linestyle="--", label=label)
    axes.set(xlabel="time [s]", ylabel="separation [m]", ylim=0)


def _draw_states(figure: Figure, times: Vector, means: list[Array], covariances: list[Array]) -> None:
    """A system with no place in space: its first two states against each other, and all against time."""
    planar = min(mean.shape[1] for mean in means) > 1
    panels = figure.subplot_mosaic("ab" if planar else "b")
    if planar:
        points = np.stack([mean[:, :2] for mean in means], 1)
        _draw_paths(
            panels["a"], points, np.stack([covariance[:, :2, :2] for covariance in covariances], 1), 1
        )
        panels["a"].set(xlabel="state 0", ylabel="state 1", title=f"Mean, with {_ELLIPSES}")
        panels["a"].autoscale_view()
    for mean, covariance in zip(means, covariances, strict=True):
        bands = confidence_radius(DEFAULT_PROBABILITY, 1) * np.sqrt(np.einsum("kii->ik", covariance).clip(0))
        for index, (value, band) in enumerate(zip(mean.T, bands, strict=True)):
            (line,) = panels["b"].plot(times, value, label=f"state {index}")
            panels["b"].fill_between(times, value - band, value + band, color=line.get_color(), alpha=0.2)
    panels["b"].set(xlabel="time [s]", title=f"Each state, with {100 * DEFAULT_PROBABILITY:g}% bands")
    panels["b"].legend(fontsize=8)
