"""The mission files of lsc_planner, lsc_dr_planner and swarm_simulator (github.com/qwerty35)."""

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
_State = Annotated[Numbers, Field(min_length=3, max_length=9)]  # position, velocity and acceleration
# swarm_simulator's launch files give these, and its missions do not.
_SIMULATOR_ROOM = ([-5.0, -5.0, 0.3], [5.0, 5.0, 2.5])
_SIMULATOR_DOWNWASH = 2.0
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


class _SimulatorAgent(Foreign):
    name: str  # of its kind of quadrotor
    start: _State
    goal: _State
    radius: Positive | None = None


class _SimulatorMission(Foreign):
    quadrotors: dict[str, _Quadrotor]
    agents: Annotated[list[_SimulatorAgent], Field(min_length=1)]


def read_swarm_simulator(document: Document) -> Draft:
    mission = validate(document, _SimulatorMission)
    drones: list[Keys] = []
    bodies = []
    for index, agent in enumerate(mission.agents):
        kind = _kind(document, mission.quadrotors, agent.name, ("agents", index, "name"))
        drones.append({"name": f"cf{index + 1}", "start": agent.start[:3], "goal": agent.goal[:3]})
        bodies.append(Body(agent.radius or kind.radius, kind.max_vel, kind.max_acc))
    places = np.array([drone[end] for drone in drones for end in ("start", "goal")])
    low = np.minimum(_SIMULATOR_ROOM[0], places.min(axis=0) - [1, 1, 0.2]).round(6).tolist()
    high = np.maximum(_SIMULATOR_ROOM[1], places.max(axis=0) + np.array([1, 1, 0.2])).round(6).tolist()
    keys, assumed = benchmark_keys(drones, bodies, low, high)
    keys["safety"]["downwash"] = _SIMULATOR_DOWNWASH
    assumed.append(
        f"As in swarm_simulator's launch files, safety.downwash is {_SIMULATOR_DOWNWASH:g}, and the room is "
        "10 m wide and 2.5 m high, or more if the places need it."
    )
    moving = any(any(state[3:]) for agent in mission.agents for state in (agent.start, agent.goal))
    left_out = ["Velocities and accelerations at the starts and the goals."] * moving
    left_out += ["The forest, which the simulator draws at random.", *unused_keys(mission)]
    lines: dict[Key, int] = {("drones", i): document.line(("agents", i)) for i in range(len(drones))}
    return Draft(document.origin, "a swarm_simulator mission", keys, lines, assumed, left_out)


def _kind(document: Document, quadrotors: dict[str, _Quadrotor], name: str, key: Key) -> _Quadrotor:
    for known, quadrotor in quadrotors.items():
        if known.lower() == name.lower():
            return quadrotor
    raise document.error(key, f'"{name}" is not among the quadrotors. Use one of {listed(quadrotors)}.')


def read_lsc(document: Document) -> Draft:
    mission = validate(document, _Mission)
    names, renamed = drone_names([agent.cid for agent in mission.agents])
    drones = []
    bodies = []
    downwashes = set()
    for index, (name, agent) in enumerate(zip(names, mission.agents, strict=True)):
        kind = _kind(document, mission.quadrotors, agent.type, ("agents", index, "type"))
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
        "Any octomap that the mission is flown in. A world's CSV file can be imported with the mission.",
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
