"""The problems of dynobench (github.com/quimortiz/dynobench) and db-CBS (github.com/IMRCLab/db-CBS).

A problem names each robot's type, whose size and limits are in those projects' model files and source.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from dcs_ros.importers.benchmark import Body, benchmark_keys
from dcs_ros.importers.draft import Draft, Foreign, Keys, listed, unused_keys
from dcs_ros.models.quadrotor import GRAVITY
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.fields import Numbers, PositivePerAxis
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.validation import validate

_Place = Annotated[Numbers, Field(min_length=2, max_length=3)]


@dataclass(frozen=True)
class _Type:
    """The double integrator that stands in for a type of robot, with its size and limits in SI units."""

    dimension: int
    radius: float
    velocity: float
    acceleration: float
    velocity_at: int | None = None  # where the state has the velocity in the world frame, if it does
    differs: str = ""  # what a double integrator lacks of it


def _quadrotor(dimension: int, radius: float, thrust_to_weight: float, velocity_at: int) -> _Type:
    """Return the stand-in for a quadrotor.

    Its limit a is the most that the thrust gives on all axes at once: (d − 1)a² + (g + a)² = (T/m)².
    """
    limit = GRAVITY * (math.sqrt(1 + dimension * (thrust_to_weight**2 - 1)) - 1) / dimension
    differs = "attitude and body rates are dropped, and the acceleration is what its thrust gives on all axes"
    return _Type(dimension, radius, 4.0, math.floor(100 * limit) / 100, velocity_at, differs)


_WHEELS = "its heading and steering are dropped, and it is a disc as wide as its body"
_NO_INERTIA = "it has no limit of its own on acceleration"
_CAR_RADIUS = 0.125  # m; the body is 0.5 by 0.25, and a drone fits wherever that does
_CAR = _Type(2, _CAR_RADIUS, 0.5, 2.0, differs=f"{_WHEELS}; {_NO_INERTIA}")
_TYPES = {
    "double_integrator_0": _Type(2, 0.15, 0.5, 2.0, 2),
    "integrator2_2d_v0": _Type(2, 0.1, 0.5, 2.0, 2),
    "integrator2_3d_v0": _Type(3, 0.1, 0.5, 2.0, 3),
    **dict.fromkeys(
        ("single_integrator_0", "single_integrator", "integrator1_2d_v0"),
        _Type(2, 0.1, 0.5, 2.0, differs=_NO_INERTIA),
    ),
    "quad3d_v0": _quadrotor(3, 0.25, 1.3, 7),
    "quad3d_omplapp": _quadrotor(3, 0.25, 1.5, 7),
    "quad2d_v0": _quadrotor(2, 0.32, 1.3, 3),
    **dict.fromkeys(
        ("unicycle_first_order_0", "unicycle_first_order", "unicycle1_v0", "unicycle1_v1", "unicycle1_v2"),
        _CAR,
    ),
    **dict.fromkeys(("car_first_order_0", "car2_v0"), _CAR),
    **dict.fromkeys(
        ("car_first_order_with_1_trailers_0", "car1_v0"),
        _Type(2, _CAR_RADIUS, 0.5, 2.0, differs=f"{_WHEELS}, with no trailer; {_NO_INERTIA}"),
    ),
    **dict.fromkeys(
        ("unicycle_first_order_0_sphere", "unicycle1_sphere_v0"),
        _Type(2, 0.4, 0.5, 2.0, differs=_CAR.differs),
    ),
    **dict.fromkeys(
        ("unicycle_second_order_0", "unicycle2_v0"), _Type(2, _CAR_RADIUS, 0.5, 0.25, None, _WHEELS)
    ),
}


class _Obstacle(Foreign):
    type: Literal["box", "sphere"]
    center: _Place
    size: Annotated[PositivePerAxis, Field(min_length=1)]


class _Environment(Foreign):
    min: _Place
    max: _Place
    obstacles: list[_Obstacle] = Field(default_factory=list)


class _Robot(Foreign):
    type: str
    start: Numbers
    goal: Numbers


class _Problem(Foreign):
    environment: _Environment
    robots: Annotated[list[_Robot], Field(min_length=1)]


def read_problem(document: Document) -> Draft:
    problem = validate(document, _Problem)
    room = problem.environment
    types = [_type_of(document, problem, index) for index in range(len(problem.robots))]
    dimension = types[0].dimension
    drones: list[Keys] = []
    moving = []
    for index, (robot, type_) in enumerate(zip(problem.robots, types, strict=True)):
        first = type_.velocity_at
        begins, ends = (
            state[first : first + dimension] if first else [] for state in (robot.start, robot.goal)
        )
        start = robot.start[:dimension] + (begins if any(begins) else [])
        drones.append({"name": f"cf{index + 1}", "start": start, "goal": robot.goal[:dimension]})
        moving += [drones[-1]["name"]] * any(ends)

    bodies = [Body(type_.radius, [type_.velocity], [type_.acceleration]) for type_ in types]
    keys, assumed = benchmark_keys(drones, bodies, room.min[:dimension], room.max[:dimension])
    keys["obstacles"] = [
        {"type": each.type, "center": each.center[:dimension]}
        | ({"size": each.size[:dimension]} if each.type == "box" else {"radius": each.size[0]})
        for each in room.obstacles
    ]
    stand_ins = [
        f"{name} is a double integrator of radius {type_.radius:g} m, within {type_.velocity:g} m/s and "
        f"{type_.acceleration:g} m/s² on each axis" + (f": {type_.differs}." if type_.differs else ".")
        for name, type_ in {
            robot.type.lower(): _TYPES[robot.type.lower()] for robot in problem.robots
        }.items()
    ]
    left_out = [f"The final velocity of {listed(moving)}: a flight ends at rest."] * bool(moving)
    lines: dict[Key, int] = {("drones", i): document.line(("robots", i)) for i in range(len(drones))}
    lines |= {
        ("obstacles", i): document.line(("environment", "obstacles", i)) for i in range(len(room.obstacles))
    }
    lines["limits", "workspace"] = document.line(("environment", "min"))
    kind = "a dynobench or db-CBS problem"
    return Draft(document.origin, kind, keys, lines, stand_ins + assumed, left_out + unused_keys(problem))


def _type_of(document: Document, problem: _Problem, index: int) -> _Type:
    robot = problem.robots[index]
    key = ("robots", index)
    if (type_ := _TYPES.get(robot.type.lower())) is None:
        raise document.error(
            (*key, "type"),
            f'no drone can stand in for "{robot.type}". Use one of {", ".join(sorted(_TYPES))}.',
        )
    size = type_.dimension
    if size != _TYPES[problem.robots[0].type.lower()].dimension:
        raise document.error((*key, "type"), "differs in dimension from robots[0]. A team shares one space.")
    for end in ("min", "max"):
        if len(getattr(problem.environment, end)) < size:
            raise document.error(("environment", end), f"{robot.type} flies in 3-D. Give 3 numbers.")
    for end in ("start", "goal"):
        given = len(getattr(robot, end))
        whole = size + (type_.velocity_at or 0)
        if given != size and given < whole:
            raise document.error((*key, end), f"has {given} numbers. Give a position, or the whole state.")
    return type_
