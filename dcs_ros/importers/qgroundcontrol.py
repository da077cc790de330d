"""QGroundControl's plan files. Each is one drone's mission, and may have a geofence."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated

import numpy as np
from pydantic import Field

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.importers.draft import Draft, Foreign, Keys, Options, Point, drone_names, listed, route_through
from dcs_ros.importers.fill import USUAL
from dcs_ros.importers.geofence import ELBOW_ROOM, Zone, fenced_room
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.fields import WHOLE, Number, Numbers, Positive
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.validation import validate

MAX_BYTES = 2 * 2**20  # That is about 3,000 items as QGroundControl writes them.
MAX_CORNERS = 500  # of all the fence's polygons
MAX_DISTANCE = 20_000.0  # m from home, within which a plane stands for the ground to 5 cm sideways
MAX_FENCE_BOXES = 200
SPEEDS = (0.1, 30.0)  # m/s
CATCHING_UP = 1.25  # limits.velocity, as a multiple of the plan's speed
PAUSE = 3.0  # s on each leg beyond the time at full speed and that for speeding up and braking

# MAVLink's MAV_CMD and MAV_FRAME.
_TIMED = (16, 19, 82)  # a waypoint, a timed loiter and a spline waypoint, whose first parameter is a hold [s]
_LOITERS = (17, 18, 31)
_TAKE_OFFS = (22, 84)
_LANDINGS = (21, 85)
_RETURN, _JUMP, _CHANGE_SPEED = 20, 177, 178
_ABOVE_SEA, _ABOVE_HOME, _ABOVE_TERRAIN = (0, 5), (3, 6), (10, 11)
# WGS 84.
_EQUATORIAL_RADIUS = 6_378_137.0  # m
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3

_Place = Annotated[Numbers, Field(min_length=2, max_length=3)]  # latitude and longitude [°]
_Whole = Annotated[int, WHOLE]


class _Simple(Foreign):
    command: _Whole | None = None
    frame: _Whole = _ABOVE_HOME[0]
    params: list[Number | None] = Field(default_factory=list)
    coordinate: Numbers = Field(default_factory=list)  # In older files, these are the last three params.


class _Transects(Foreign):
    Items: list[_Simple] = Field(default_factory=list)


class _Item(_Simple):
    complexItemType: str = ""
    TransectStyleComplexItem: _Transects | None = None


class _Mission(Foreign):
    plannedHomePosition: Point
    hoverSpeed: Positive = 5.0
    items: list[_Item]


class _Disc(Foreign):
    center: _Place
    radius: Positive


class _Circle(Foreign):
    circle: _Disc
    inclusion: bool
    homeCentered: bool = False


class _Polygon(Foreign):
    polygon: Annotated[list[_Place], Field(min_length=3)]
    inclusion: bool


class _Fence(Foreign):
    circles: Annotated[list[_Circle], Field(max_length=MAX_CORNERS)] = Field(default_factory=list)
    polygons: list[_Polygon] = Field(default_factory=list)
    polygon: list[_Place] = Field(default_factory=list)  # Older files have one, which is an inclusion.


class _Plan(Foreign):
    mission: _Mission
    geoFence: _Fence | None = None


@dataclass(frozen=True, eq=False)
class _Stop:
    position: Vector
    speed: float  # m/s on the way there
    hold: float  # s
    key: Key


def read_plans(documents: Sequence[Document], options: Options) -> Draft:
    """Make a team with a drone for each plan. The origin is the first plan's home."""
    plans = [validate(document, _Plan) for document in documents]
    origin = plans[0].mission.plannedHomePosition
    readers = [
        _Reader(document, plan, origin, options) for document, plan in zip(documents, plans, strict=True)
    ]
    routes = [reader.stops() for reader in readers]
    zones = [zone for reader in readers for zone in reader.zones()]
    for document, route in zip(documents, routes, strict=True):
        places = np.array([stop.position[:2] for stop in route])
        for index in (index for zone in zones for index in np.flatnonzero(zone.forbids(places))):
            raise document.error(route[index].key, "the geofence forbids this place. Move one of them.")
    names, renamed = drone_names([PurePath(document.origin).stem for document in documents])
    places = np.array([stop.position for route in routes for stop in route])
    keys, fence_notes = fenced_room(places, zones, min(options.max_boxes, MAX_FENCE_BOXES))
    keys["drones"] = [{"name": name, **_timed(route)} for name, route in zip(names, routes, strict=True)]
    fastest = max(stop.speed for route in routes for stop in route[1:])
    keys["limits"]["velocity"] = round(CATCHING_UP * fastest, 2)
    # A plan must end at rest, so the horizon has to hold a stop from full speed.
    braking = 2 * keys["limits"]["velocity"] / USUAL["limits"]["acceleration"]
    keys["horizon"] = max(USUAL["horizon"], math.ceil(braking / USUAL["dt"]))
    assumed = [
        f"x is east, y north and z up, from the home at {origin[0]:.7f}°, {origin[1]:.7f}°.",
        f"A flight begins after take-off and ends before landing, {options.height:g} m up (--height).",
        f"Each leg is given its time at the plan's speed, and some seconds to start and stop. "
        f"limits.velocity is {CATCHING_UP:g} times that speed.",
        f"The room reaches {ELBOW_ROOM:g} m past every place, unless the fence is nearer.",
        *fence_notes,
        *dict.fromkeys(note for reader in readers for note in reader.assumed),
        *renamed,
    ]
    left_out = [note for reader in readers for note in reader.left_out()]
    kind = "a QGroundControl plan" + f", with {len(plans) - 1} more" * (len(plans) > 1)
    left_out.append("Headings, acceptance radii and rally points.")
    return Draft(documents[0].origin, kind, keys, {}, assumed, left_out)


def _timed(route: Sequence[_Stop]) -> Keys:
    times = [0.0]
    positions = [route[0].position]
    for stop in route[1:]:
        distance = float(np.linalg.norm(stop.position - positions[-1]))
        travel = distance / stop.speed + stop.speed / USUAL["limits"]["acceleration"] + PAUSE
        for seconds in (travel * (distance > 0.01), stop.hold):
            if seconds > 0:
                times.append(times[-1] + math.ceil(10 * seconds) / 10)
                positions.append(stop.position)
    return route_through(np.array(times), np.round(positions, 2), "waypoints")


def east_north(places: Matrix, origin: Sequence[float]) -> Matrix:
    """Turn latitudes and longitudes into metres east and north, in the tangent plane at ``origin``."""
    latitude, longitude = np.radians(np.vstack([origin[:2], places])).T
    turn = longitude - longitude[0]
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outward = normal * np.cos(latitude) * np.cos(turn)
    polar = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    north = (polar - polar[0]) * np.cos(latitude[0]) - (outward - outward[0]) * np.sin(latitude[0])
    east = normal * np.cos(latitude) * np.sin(turn)
    # The far side of the Earth would come out near the origin too.
    near = (np.abs(latitude - latitude[0]) < 1) & (np.cos(turn) > 0)
    return np.where(near[:, None], np.column_stack([east, north]), np.inf)[1:]


class _Reader:
    """Turns one plan's items into stops and its fence into zones, and notes what it could not keep."""

    def __init__(self, document: Document, plan: _Plan, origin: Sequence[float], options: Options) -> None:
        self._document = document
        self._plan = plan
        self._origin = origin
        self._height = options.height
        home = plan.mission.plannedHomePosition
        self._home = np.r_[self._flat([home], ("mission", "plannedHomePosition"))[0], home[2] - origin[2]]
        self._skipped: list[int] = []
        self.assumed: list[str] = []

    def stops(self) -> list[_Stop]:
        mission = self._plan.mission
        speed = self._speed(mission.hoverSpeed, ("mission", "hoverSpeed"))
        hover = self._home[2] + self._height
        stops = [_Stop(np.r_[self._home[:2], hover], speed, 0.0, ("mission", "plannedHomePosition"))]
        for key, command, frame, params in self._items():
            here = stops[-1].position
            hold = max(params[0], 0.0) if command in _TIMED else 0.0
            way: list[Vector] = []
            if command == _CHANGE_SPEED:
                speed = self._speed(params[1], key) if params[1] > 0 and params[0] < 2 else speed
            elif command in (_RETURN, *_LANDINGS):
                there = self._home[:2] if command == _RETURN else self._over(params, here, key)
                way = [np.r_[there, here[2]], np.r_[there, hover]]
            elif command in (*_TIMED, *_LOITERS, *_TAKE_OFFS):
                height = self._up(params[6], frame, key)
                way = [np.r_[here[:2], height]] * (command in _TAKE_OFFS)
                way.append(np.r_[self._over(params, here, key), height])
            else:
                self._skipped.append(command)
            if command in _LOITERS:
                self.assumed.append("A loiter with no time is a waypoint.")
            stops += [_Stop(place, speed, hold, key) for place in way]
        if len(stops) == 1:
            raise self._document.error(("mission", "items"), "none of them is a place to fly to. Add one.")
        return stops

    def zones(self) -> Iterator[Zone]:
        fence = self._plan.geoFence or _Fence()
        for index, entry in enumerate(fence.circles):
            key = ("geoFence", "circles", index)
            centre = self._home[None, :2] if entry.homeCentered else self._flat([entry.circle.center], key)
            yield Zone(centre, entry.circle.radius, entry.inclusion)
        polygons = [(each.polygon, each.inclusion) for each in fence.polygons]
        polygons += [(fence.polygon, True)] * (len(fence.polygon) > 2)
        if sum(len(corners) for corners, _ in polygons) > MAX_CORNERS:
            raise self._document.error(("geoFence",), f"more than {MAX_CORNERS} corners, which is the limit.")
        for index, (corners, inclusion) in enumerate(polygons):
            yield Zone(self._flat(corners, ("geoFence", "polygons", index)), 0.0, inclusion)

    def left_out(self) -> list[str]:
        commands = listed(sorted(set(self._skipped)))
        notes = [f"Items that are no place to fly to, such as a camera's: MAV_CMD {commands}."] * bool(
            commands
        )
        return notes + ["Jumps: each item is flown once, in order."] * (_JUMP in self._skipped)

    def _items(self) -> Iterator[tuple[Key, int, int, list[float]]]:
        """Yield each item's key, command, frame and seven parameters. A survey holds items of its own."""
        for index, item in enumerate(self._plan.mission.items):
            key = ("mission", "items", index)
            parts = item.TransectStyleComplexItem.Items if item.TransectStyleComplexItem else []
            if item.complexItemType and not parts:
                problem = f"a {item.complexItemType} does not list its waypoints. Replace it by waypoints."
                raise self._document.error(key, problem)
            for part in parts or [item]:
                params = [*part.params, *part.coordinate][:7]
                if part.command is None or len(params) < 7:
                    raise self._document.error(key, "an item needs a command and seven params.")
                yield key, part.command, part.frame, [value or 0.0 for value in params]

    def _over(self, params: list[float], here: Vector, key: Key) -> Vector:
        """An item with no latitude and longitude means the present place."""
        return self._flat([params[4:6]], key)[0] if any(params[4:6]) else here[:2]

    def _up(self, altitude: float, frame: int, key: Key) -> float:
        if frame not in (*_ABOVE_SEA, *_ABOVE_HOME, *_ABOVE_TERRAIN):
            raise self._document.error(key, f"MAV_FRAME {frame} is not a global frame. Use 3, above home.")
        if frame in _ABOVE_TERRAIN:
            self.assumed.append("The terrain is as high as the home everywhere.")
        return altitude - self._origin[2] if frame in _ABOVE_SEA else altitude + float(self._home[2])

    def _speed(self, speed: float, key: Key) -> float:
        if not SPEEDS[0] <= speed <= SPEEDS[1]:
            raise self._document.error(key, f"{speed:g} m/s: give a speed from {SPEEDS[0]} to {SPEEDS[1]:g}.")
        return speed

    def _flat(self, places: Sequence[Sequence[float]], key: Key) -> Matrix:
        points = east_north(np.array([place[:2] for place in places]), self._origin)
        if np.hypot(*points.T).max() > MAX_DISTANCE:
            problem = f"more than {MAX_DISTANCE / 1000:g} km from the planned home, which is the limit."
            raise self._document.error(key, problem)
        return points
