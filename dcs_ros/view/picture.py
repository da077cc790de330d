"""The picture that a plan or a flight leaves: paths, confidence ellipses, and the separation over time."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.geometry.tube import tube_of
from dcs_ros.scenario import Scenario
from dcs_ros.sim.result import Flight
from dcs_ros.view.axes import Axes, Box, panel, rectangle
from dcs_ros.view.canvas import Canvas
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY, confidence_radius, outlines
from dcs_ros.view.palette import INK, LIMIT, OBSTACLE, drone_colour
from dcs_ros.view.separation import safety_distance, separations

if TYPE_CHECKING:
    from dcs_ros.planners.offline import Plan

MAX_LABELS = 12
MAX_ELLIPSES = 3000
MAX_TITLE = 70  # characters of a scenario's name
WIDTH, HEIGHT = 1210, 616
_WHOLE = (0, 32, 1210, 580)
_LEFT = (0, 32, 605, 580)
_RIGHT = (605, 32, 605, 580)
_UPPER_RIGHT = (605, 32, 605, 290)
_LOWER_RIGHT = (605, 322, 605, 290)
_ELLIPSES = f"{100 * DEFAULT_PROBABILITY:g}% ellipses"


@dataclass(frozen=True, eq=False)
class _Paths:
    """The team's positions [m] and their covariances [m²], indexed by step, then by drone."""

    times: Vector
    positions: Array
    covariances: Array


def draw_flight(scenario: Scenario, flight: Flight, path: Path) -> None:
    outcome = f"arrived in {flight.arrival_time:g} s" if flight.status == "arrived" else flight.status
    picture = _titled(f"{scenario.name[:MAX_TITLE]}, seed {flight.seed}: {outcome}")
    paths = _Paths(flight.times, flight.positions, flight.position_covariances)
    _draw_team(picture, scenario, paths, flight.separations, f"{_ELLIPSES} planned half a horizon ahead")
    picture.image().save(path, "PNG", compress_level=3)


def draw_plan(scenario: Scenario, plan: "Plan", path: Path) -> None:
    picture = _titled(f"{scenario.name[:MAX_TITLE]}: cost {plan.cost:.6g}")
    times = scenario.dt * np.arange(scenario.horizon + 1.0)
    policies = list(plan.policies.values())
    if scenario.dimension:
        tubes = [tube_of(0, policy.mean, policy.covariance, scenario.dimension) for policy in policies]
        paths = _Paths(
            times, np.stack([t.mean for t in tubes], 1), np.stack([t.covariance for t in tubes], 1)
        )
        closest = separations(scenario, paths.positions) if len(tubes) > 1 else np.zeros(0)
        _draw_team(picture, scenario, paths, closest, _ELLIPSES)
    else:
        _draw_states(picture, times, [policy.mean for policy in policies], [p.covariance for p in policies])
    picture.image().save(path, "PNG", compress_level=3)


def _titled(title: str) -> Canvas:
    picture = Canvas(WIDTH, HEIGHT)
    picture.text((WIDTH / 2, 18), title, 17, bold=True)
    return picture


def _draw_team(picture: Canvas, scenario: Scenario, paths: _Paths, closest: Vector, note: str) -> None:
    _draw_view(picture, _LEFT, scenario, paths, [0, 1], f"From above, with {note}")
    if scenario.dimension == 3:
        _draw_view(picture, _UPPER_RIGHT, scenario, paths, [0, 2], "From the side: ○ start, ★ goal")
    box = _LOWER_RIGHT if scenario.dimension == 3 else _RIGHT
    if len(closest):
        _draw_separation(picture, box, scenario, paths.times[: len(closest)], closest)
    else:
        spreads = np.sqrt(np.einsum("kii->ik", paths.covariances[:, 0]).clip(0))[: scenario.dimension]
        shown = np.array([[0, 0], [paths.times[-1], spreads.max()]])
        with panel(picture, box, shown, "Standard deviation of the position", ("time [s]", "[m]")) as axes:
            for axis, spread in enumerate(spreads):
                axes.plot(paths.times, spread, drone_colour(axis))
            axes.legend([("xyz"[axis], drone_colour(axis)) for axis in range(len(spreads))])


def _draw_view(
    picture: Canvas, box: Box, scenario: Scenario, paths: _Paths, plane: list[int], title: str
) -> None:
    points = paths.positions[..., plane]
    goals = scenario.goals[:, plane]
    steps, count = points.shape[:2]
    stride = max(1, steps * count // MAX_ELLIPSES, steps // 60)
    ellipses = _ellipses(points[::stride], paths.covariances[::stride][..., plane, :][..., plane])
    centers = [obstacle.center[:2] for obstacle in scenario.obstacles if plane[1] == 1]
    references = {
        index: drone.reference.at(paths.times)[:, plane]
        for index, drone in enumerate(scenario.drones)
        if drone.reference
    }
    shown = np.vstack([points.reshape(-1, 2), ellipses.reshape(-1, 2), goals, *centers, *references.values()])
    with panel(picture, box, shown, title, ("x [m]", f"{'xyz'[plane[1]]} [m]"), equal=True) as axes:
        _draw_surroundings(axes, scenario, paths.times, plane)
        for index, reference in references.items():
            axes.canvas.dashes(axes.pixels(reference), drone_colour(index), 1, length=3)
        _draw_paths(axes, points, ellipses)
        size = min(5, 36 / np.sqrt(count))
        for index, start in enumerate(axes.pixels(points[0])):
            axes.canvas.ring(start, size, drone_colour(index))
            if count <= MAX_LABELS and plane[1] == 1:
                axes.canvas.text(start + 6 * np.array([1, -1]), scenario.drones[index].name, 12, "lb")
        for index, goal in enumerate(axes.pixels(goals)):
            axes.canvas.star(goal, size, drone_colour(index))


def _draw_surroundings(axes: Axes, scenario: Scenario, times: Vector, plane: list[int]) -> None:
    angles = np.linspace(0, 2 * np.pi, 65)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    for obstacle in scenario.obstacles:
        center = obstacle.center[plane]
        half = obstacle.half_size[plane] + obstacle.radius
        if obstacle.half_size[plane].any():
            outline = rectangle(center - half, center + half).clip(axes.low, axes.high)
        else:
            outline = center + obstacle.radius * circle
        axes.canvas.polygon(axes.pixels(outline), OBSTACLE, 0.5 if plane[1] == 1 else 0.15)
        if obstacle.moves:
            axes.canvas.dashes(axes.pixels(obstacle.center_at(times[[0, -1]])[:, plane]), OBSTACLE)
    low, high = scenario.drones[0].limits.workspace[:, plane]
    if np.isfinite([low, high]).all():
        axes.canvas.dashes(axes.pixels(rectangle(low, high)), OBSTACLE, 1, length=3)


def _ellipses(points: Array, covariances: Array) -> Array:
    flat = outlines(points.reshape(-1, 2), np.nan_to_num(covariances.reshape(-1, 2, 2)), DEFAULT_PROBABILITY)
    return flat.reshape(*points.shape[:2], -1, 2)


def _draw_paths(axes: Axes, points: Array, ellipses: Array) -> None:
    for index, own in enumerate(axes.pixels(ellipses).swapaxes(0, 1)):
        colour = drone_colour(index)
        for ellipse in own:
            axes.canvas.polygon(ellipse, colour, 0.18, edge=0.35)
    for index, path in enumerate(axes.pixels(points).swapaxes(0, 1)):
        axes.canvas.line(path, drone_colour(index), 1.5 if points.shape[1] <= 100 else 0.5)


def _draw_separation(picture: Canvas, box: Box, scenario: Scenario, times: Vector, closest: Vector) -> None:
    name, limit = safety_distance(scenario)
    shown = np.array([[0, 0], [times[-1], max(closest.max(), limit)]])
    with panel(picture, box, shown, "Separation", ("time [s]", "[m]")) as axes:
        axes.canvas.dashes(axes.pixels(np.array([[0, limit], [axes.high[0], limit]])), LIMIT)
        axes.plot(times, closest, INK)
        axes.legend([(f"closest pair (least {closest.min():.3f} m)", INK), (name, LIMIT)])


def _draw_states(picture: Canvas, times: Vector, means: list[Array], covariances: list[Array]) -> None:
    """A system with no place in space: its first two states against each other, and all against time."""
    planar = min(mean.shape[1] for mean in means) > 1
    if planar:
        points = np.stack([mean[:, :2] for mean in means], 1)
        ellipses = _ellipses(points, np.stack([covariance[:, :2, :2] for covariance in covariances], 1))
        title = f"Mean, with {_ELLIPSES}"
        labels = ("state 0", "state 1")
        with panel(picture, _LEFT, ellipses.reshape(-1, 2), title, labels, equal=True) as axes:
            _draw_paths(axes, points, ellipses)
    values = np.hstack(means).T
    variances = np.vstack([np.einsum("kii->ik", each) for each in covariances])
    reach = confidence_radius(DEFAULT_PROBABILITY, 1) * np.sqrt(variances.clip(0))
    bands = [
        np.c_[np.r_[times, times[::-1]], np.r_[v - r, (v + r)[::-1]]]
        for v, r in zip(values, reach, strict=True)
    ]
    title = f"Each state, with {100 * DEFAULT_PROBABILITY:g}% bands"
    with panel(picture, _RIGHT if planar else _WHOLE, np.vstack(bands), title, ("time [s]", "")) as axes:
        for index, (value, band) in enumerate(zip(values, bands, strict=True)):
            axes.canvas.polygon(axes.pixels(band), drone_colour(index), 0.2)
            axes.plot(times, value, drone_colour(index))
        numbers = [number for mean in means for number in range(mean.shape[1])]
        axes.legend([(f"state {number}", drone_colour(index)) for index, number in enumerate(numbers)])
