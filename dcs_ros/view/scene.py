"""The live scene as plain shapes, one for each RViz marker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.base import FlightPlan, Report
from dcs_ros.planners.geometry.tube import tube_of
from dcs_ros.scenario import Scenario
from dcs_ros.view.ellipsoids import principal_axes
from dcs_ros.view.palette import OBSTACLE, Colour, drone_colour

UNCERTIFIED: Colour = (1.0, 0.1, 0.1)


@dataclass(frozen=True, eq=False)
class Shape:
    layer: str
    kind: Literal["sphere", "cube", "cylinder", "line_strip", "line_list", "text_view_facing"]
    colour: Colour
    opacity: float
    size: Vector  # m: diameters, a line's width, or the height of text
    position: Vector = field(default_factory=lambda: np.zeros(3))
    rotation: Matrix = field(default_factory=lambda: np.eye(3))
    points: Sequence[Vector] | Matrix = ()
    text: str = ""


@dataclass(eq=False)
class Track:
    """The latest that is known of one drone."""

    position: Vector
    goal: Vector
    trail: list[Vector] = field(default_factory=list)
    plan: FlightPlan | None = None
    report: Report = field(default_factory=Report)


def draw_scene(
    scenario: Scenario, tracks: Sequence[Track], time: float, probability: float
) -> Iterator[Shape]:
    for index, track in enumerate(tracks):
        yield from _drone(scenario, index, track, probability)
    pairs = {(min(i, j), max(i, j)) for i, track in enumerate(tracks) for j in track.report.neighbours}
    if pairs:
        ends = [tracks[end].position for pair in sorted(pairs) for end in pair]
        yield Shape("links", "line_list", OBSTACLE, 0.35, np.full(3, 0.004), points=ends)
    heights = np.r_[scenario.starts[:, 2], scenario.goals[:, 2]]
    span = np.clip([heights.min() - 1, heights.max() + 1], *scenario.drones[0].limits.workspace[:, 2])
    for obstacle in scenario.obstacles:
        size, center = 2 * (obstacle.half_size + obstacle.radius), obstacle.center_at(time)
        kind: Literal["sphere", "cube", "cylinder"] = "sphere"
        if obstacle.half_size[2] == ENDLESS:
            size[2], center[2], kind = span[1] - span[0], span.mean(), "cylinder"
        yield Shape("obstacles", "cube" if obstacle.shape == "box" else kind, OBSTACLE, 0.7, size, center)
    corner = np.array([*scenario.starts[:, :2].mean(axis=0), span[1] + 0.3])
    caption = f"{100 * probability:g}% confidence ellipsoids"
    yield Shape("caption", "text_view_facing", OBSTACLE, 1.0, np.full(3, 0.15), corner, text=caption)


def _drone(scenario: Scenario, index: int, track: Track, probability: float) -> Iterator[Shape]:
    drone, colour, line = scenario.drones[index], drone_colour(index), np.full(3, 0.01)
    body = max(2 * drone.radius, 0.05) / scenario.scale
    yield Shape(
        "drones", "sphere", colour if track.report.certified else UNCERTIFIED, 0.8, body, track.position
    )
    above = track.position + np.array([0, 0, body[2] / 2 + 0.08])
    yield Shape("names", "text_view_facing", colour, 1.0, np.full(3, 0.12), above, text=drone.name)
    yield Shape("goals", "cube", colour, 0.8, np.full(3, 0.08), track.goal)
    if len(track.trail) > 1:
        yield Shape("trails", "line_strip", colour, 0.5, line, points=track.trail)
    if track.plan:
        tube = tube_of(0, track.plan.mean, track.plan.covariance, scenario.dimension)
        yield Shape("paths", "line_strip", colour, 1.0, line, points=tube.mean)
        for mean, covariance in zip(tube.mean, tube.covariance, strict=True):
            diameters, rotation = principal_axes(covariance, probability, scenario.dimension)
            yield Shape("ellipsoids", "sphere", colour, 0.25, diameters, mean, rotation)
