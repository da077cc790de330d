"""The mission files of the LSC planner (github.com/qwerty35/lsc_planner)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dcs_ros.importers.benchmark import Body, benchmark_keys
from dcs_ros.importers.draft import Draft, Foreign, Keys, Point, drone_names, listed, unused_keys
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.fields import NonNegative, Numbers, Positive
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.validation import validate

_Limit = Annotated[list[Positive], Field(min_length=3, max_length=3)]
_KEYS_OF_OBSTACLE = {
    "static": ("pose", "dimensions"),
    "straight": ("start", "goal", "speed", "size"),
    "gaussian": ("start", "initial_vel", "size"),
}


class _Quadrotor(Foreign):
    max_vel: _Limit
    max_acc: _Limit
    radius: Positive
    downwash: Positive = 1.0


class _World(Foreign):
    dimension: Annotated[Numbers, Field(min_length=6, max_length=6)]


class _Agent(Foreign):
    type: str
    cid: str = ""
    start: Point
    goal: Point
    radius: Positive | None = None
    downwash: Positive | None = None


class _Obstacle(Foreign):
    type: str
    pose: Point | None = None
    dimensions: _Limit | None = None
    start: Point | None = None
    goal: Point | None = None
    initial_vel: Point | None = None
    speed: NonNegative | None = None
    size: Positive | None = None


class _Mission(Foreign):
    quadrotors: dict[str, _Quadrotor]
    world: Annotated[list[_World], Field(min_length=1, max_length=1)]
    agents: Annotated[list[_Agent], Field(min_length=1)]
    obstacles: list[_Obstacle] = Field(default_factory=list)


def read_lsc(document: Document) -> Draft:
    mission = validate(document, _Mission)
    kinds = {name.lower(): quadrotor for name, quadrotor in mission.quadrotors.items()}
    names, renamed = drone_names([agent.cid for agent in mission.agents])
    drones = []
    bodies = []
    downwashes = set()
    for index, (name, agent) in enumerate(zip(names, mission.agents, strict=True)):
        if (kind := kinds.get(agent.type.lower())) is None:
            problem = f'"{agent.type}" is not among the quadrotors. Use one of {listed(mission.quadrotors)}.'
            raise document.error(("agents", index, "type"), problem)
        drones.append({"name": name, "start": agent.start, "goal": agent.goal})
        bodies.append(Body(agent.radius or kind.radius, kind.max_vel, kind.max_acc))
        downwashes.add(agent.downwash or kind.downwash)

    room = mission.world[0].dimension
    keys, assumed = benchmark_keys(drones, bodies, room[:3], room[3:])
    keys["safety"]["downwash"] = max(downwashes)
    if len(downwashes) > 1:
        assumed.append(f"A team has one downwash, so all have the largest, {max(downwashes):g}.")

    types = [obstacle.type.lower() for obstacle in mission.obstacles]
    kept = [index for index, type_ in enumerate(types) if type_ in _KEYS_OF_OBSTACLE]
    keys["obstacles"] = [_obstacle(document, mission.obstacles[index], index) for index in kept]
    if {"straight", "gaussian"} & set(types):
        assumed.append(
            "A moving obstacle is a sphere that keeps its first velocity, and never stops or turns."
        )
    curved = [f"obstacles[{i}] ({type_})" for i, type_ in enumerate(types) if type_ not in _KEYS_OF_OBSTACLE]
    left_out = [f"Obstacles that do not move in a straight line: {listed(curved)}."] * bool(curved)
    left_out += [
        "Any octomap that the mission is flown in, which is a file of its own.",
        *unused_keys(mission),
    ]

    lines: dict[Key, int] = {("drones", i): document.line(("agents", i)) for i in range(len(drones))}
    lines["limits", "workspace"] = document.line(("world",))
    return Draft(document.origin, "an LSC mission", keys, lines, [*renamed, *assumed], left_out)


def _obstacle(document: Document, obstacle: _Obstacle, index: int) -> Keys:
    type_ = obstacle.type.lower()
    for name in _KEYS_OF_OBSTACLE[type_]:
        if getattr(obstacle, name) is None:
            raise document.error(("obstacles", index, name), f"missing. A {type_} obstacle needs it.")
    if type_ == "static":  # LSC measures a box from its centre to each face.
        return {"type": "box", "center": obstacle.pose, "size": (2 * np.array(obstacle.dimensions)).tolist()}
    velocity = obstacle.initial_vel
    if type_ == "straight":
        way = np.array(obstacle.goal) - np.array(obstacle.start)
        velocity = (way * np.array(obstacle.speed) / (np.linalg.norm(way) or 1)).round(9).tolist()
    return {"type": "sphere", "center": obstacle.start, "radius": obstacle.size, "velocity": velocity}
