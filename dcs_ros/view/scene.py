"""The scene as plain shapes, one for each RViz marker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.tube import Tube
from dcs_ros.logs.plans import TEAM_SAMPLES, spaced
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.planners.perception.knowledge import CLOUD
from dcs_ros.planners.perception.percepts import Sensed, centers_at, distances_to
from dcs_ros.scenario import Scenario
from dcs_ros.view.ellipsoids import principal_axes
from dcs_ros.view.palette import INK, OBSTACLE, UNCERTIFIED, Colour, drone_colour
from dcs_ros.view.sanity import sane

Kind = Literal["sphere", "cube", "cylinder", "line_strip", "line_list", "text_view_facing"]
# The numbers that visualization_msgs/Marker has for them.
MARKER_TYPES: dict[Kind, int] = {
    "cube": 1,
    "sphere": 2,
    "cylinder": 3,
    "line_strip": 4,
    "line_list": 5,
    "text_view_facing": 9,
}
LAYERS = (
    "drones",
    "names",
    "goals",
    "references",
    "trails",
    "paths",
    "ellipsoids",
    "links",
    "obstacles",
    "caption",
)
SENSING_LAYERS = ("unknown", "sensed", "sight")  # These exist only if a drone senses obstacles.
# Each point of a marker is a Python object, so a large team gets shorter trails, and only its shortest links.
TEAM_TRAIL_POINTS = 2000
MAX_LINKS = 500
REFERENCE_AHEAD = 5.0  # s of it that are drawn
MAX_SENSED = 1500
_LINE = np.full(3, 0.01)
_CIRCLE = np.array([(np.cos(angle), np.sin(angle), 0.0) for angle in np.linspace(0, 2 * np.pi, 41)])


@dataclass(frozen=True, eq=False)
class Shape:
    """One thing to draw, in terms that RViz, the page and the animation all understand."""

    layer: str
    kind: Kind
    colour: Colour
    opacity: float
    size: Vector  # m: diameters, a line's width, or the height of text
    position: Vector = field(default_factory=lambda: np.zeros(3))
    orientation: Vector = field(default_factory=lambda: np.array([1.0, 0, 0, 0]))  # w, x, y, z
    points: Sequence[Vector] | Matrix = ()
    text: str = ""

    @property
    def lifetime(self) -> int:
        """Seconds until RViz drops it, or 0 for never. Only links and what is sensed can vanish."""
        return int(self.layer in ("links", "sensed"))


@dataclass(eq=False)
class Track:
    """The latest that is known of one drone."""

    position: Vector
    goal: Vector
    trail: list[Vector] = field(default_factory=list)
    tube: Tube | None = None
    certified: bool = True
    neighbours: Sequence[int] = ()
    sensed: Sensed | None = None


def layers_of(scenario: Scenario) -> tuple[str, ...]:
    return LAYERS + SENSING_LAYERS * any(drone.perception for drone in scenario.drones)


def trail_length(team: int) -> int:
    return min(max(TEAM_TRAIL_POINTS // team, 8), 100)


def height_span(scenario: Scenario) -> Vector:
    """The heights [m] between which an endless obstacle is drawn."""
    heights = np.r_[scenario.starts[:, 2], scenario.goals[:, 2]]
    room = 1.0 if scenario.dimension == 3 else 0.2
    low, high = np.clip(
        [heights.min() - room, heights.max() + room], *scenario.drones[0].limits.workspace[:, 2]
    )
    return np.array([low, high] if high > low else [low - room, high + room])


def bounds_of(scenario: Scenario, visited: Matrix) -> Matrix:
    """The least and the greatest corner of a box round the starts, goals, these places and obstacles."""
    places = np.vstack([scenario.starts, scenario.goals, visited[sane(visited)]])
    room = scenario.radii.max() / scenario.scale + 0.2
    low, high = places.min(axis=0) - room, places.max(axis=0) + room
    # A wall may be far longer than the flight, which should still fill the view.
    reach = (high - low).max() / 3
    corners = [
        shape.position + side * shape.size for shape in draw_obstacles(scenario, 0) for side in (-0.5, 0.5)
    ]
    everything = np.clip([low, high, *corners], low - reach, high + reach)
    return np.array([everything.min(axis=0), everything.max(axis=0)])


def draw_scene(
    scenario: Scenario, tracks: Sequence[Track], time: float, probability: float
) -> Iterator[Shape]:
    for index, track in enumerate(tracks):
        yield from _drone(scenario, index, track, time)
    yield from _plans(scenario, tracks, probability)
    yield from _links(tracks)
    yield from draw_obstacles(scenario, time)
    yield from _sensed(scenario, tracks, time)
    corner = np.array([*scenario.starts[:, :2].mean(axis=0), height_span(scenario)[1] + 0.3])
    caption = f"{100 * probability:g}% confidence ellipsoids"
    yield Shape("caption", "text_view_facing", OBSTACLE, 1.0, np.full(3, 0.15), corner, text=caption)


def draw_obstacles(scenario: Scenario, time: float) -> Iterator[Shape]:
    """Draw the scenario's obstacles. Those that the drones are not told of are faint."""
    span = height_span(scenario)
    for obstacle in scenario.obstacles:
        kind, size, center = _solid(obstacle.center_at(time), obstacle.half_size, obstacle.radius, span)
        layer, opacity = ("obstacles", 0.55) if obstacle.known else ("unknown", 0.15)
        yield Shape(layer, kind, OBSTACLE, opacity, size, center)


def _solid(center: Vector, half_size: Vector, radius: float, span: Vector) -> tuple[Kind, Vector, Vector]:
    """The kind, size and centre of the marker for a box that is grown by ``radius``."""
    size = 2 * (half_size + radius)
    if half_size[2] == ENDLESS:
        size[2] = span[1] - span[0]
        center[2] = span.mean()
    kind: Kind = "cube" if half_size[:2].any() else "cylinder" if half_size[2] else "sphere"
    return kind, size, center


def _sensed(scenario: Scenario, tracks: Sequence[Track], time: float) -> Iterator[Shape]:
    """Draw the nearest of what each drone has sensed, in its colour. What several have sensed is dark."""
    sensing = {index: track for index, track in enumerate(tracks) if track.sensed is not None}
    if not sensing:
        return
    share = max(MAX_SENSED // len(sensing), 1)
    solids: dict[int | tuple[int, int], tuple[Colour, Sensed, int, Vector]] = {}
    for index, track in sensing.items():
        assert track.sensed is not None
        colour = drone_colour(index)
        centers = centers_at(track.sensed, time)
        numbers = track.sensed["number"].tolist()
        for row in distances_to(track.sensed, track.position, time).argsort().tolist()[:share]:
            key = numbers[row] if numbers[row] < CLOUD else (index, row)
            solids[key] = INK if key in solids else colour, track.sensed, row, centers[row]
    span = height_span(scenario)
    for colour, sensed, row, center in solids.values():
        kind, size, center = _solid(center, sensed["half_size"][row], sensed["radius"][row], span)
        yield Shape("sensed", kind, colour, 0.35, size + 0.01, center)  # It covers the faint one.


def _drone(scenario: Scenario, index: int, track: Track, time: float) -> Iterator[Shape]:
    drone = scenario.drones[index]
    colour = drone_colour(index)
    body = max(2 * drone.radius, 0.05) / scenario.scale
    look = (colour, 0.5) if track.certified else (UNCERTIFIED, 0.9)
    yield Shape("drones", "sphere", *look, body, track.position)
    above = track.position + np.array([0, 0, body[2] / 2 + 0.08])
    yield Shape("names", "text_view_facing", colour, 1.0, np.full(3, 0.12), above, text=drone.name)
    yield Shape("goals", "cube", colour, 1.0, np.full(3, 0.06), track.goal)
    if drone.perception and drone.perception.range:
        yield Shape(
            "sight",
            "line_strip",
            colour,
            0.5,
            _LINE,
            points=track.position + drone.perception.range * _CIRCLE,
        )
    if reference := drone.reference:
        points = reference.at(time + np.linspace(0, REFERENCE_AHEAD, trail_length(len(scenario.drones)) // 2))
        yield Shape(
            "references", "line_strip", colour, 0.35 * reference.covers(time), _LINE / 2, points=points
        )
    if track.trail:
        yield Shape("trails", "line_strip", colour, 0.5, _LINE, points=[*track.trail, track.position])


def _plans(scenario: Scenario, tracks: Sequence[Track], probability: float) -> Iterator[Shape]:
    """Draw the plans, with an ellipsoid at each step or, for a large team, at evenly spread steps."""
    from scipy.spatial.transform import Rotation

    colours = []
    means = []
    covariances = []
    for index, track in enumerate(tracks):
        if track.tube:
            steps = spaced(0, len(track.tube.mean) - 1, max(TEAM_SAMPLES // len(tracks), 4))
            colours += [drone_colour(index)] * len(steps)
            means.append(track.tube.mean[steps])
            covariances.append(track.tube.covariance[steps])
            yield Shape("paths", "line_strip", colours[-1], 1.0, _LINE, points=[track.position, *means[-1]])
    if colours:
        diameters, axes = principal_axes(np.concatenate(covariances), probability, scenario.dimension)
        orientations = np.roll(Rotation.from_matrix(axes).as_quat(), 1, axis=1)
        for colour, *pose in zip(colours, diameters, np.concatenate(means), orientations, strict=True):
            yield Shape("ellipsoids", "sphere", colour, 0.4, *pose)


def _links(tracks: Sequence[Track]) -> Iterator[Shape]:
    pairs = {(min(i, j), max(i, j)) for i, track in enumerate(tracks) for j in track.neighbours}
    if pairs:
        ends = np.array([track.position for track in tracks])[sorted(pairs)]
        shortest = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).argsort()[:MAX_LINKS]
        yield Shape(
            "links", "line_list", OBSTACLE, 0.35, np.full(3, 0.004), points=ends[shortest].reshape(-1, 3)
        )
