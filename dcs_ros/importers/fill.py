"""Fills in the keys that no file gave, so that the scenario is whole and each assumption is in sight."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.importers.draft import Keys

FLOOR = 0.2  # m, the lowest that a drone's centre flies
ELBOW_ROOM = 1.5  # m from the outermost place to an assumed wall
PUNCTUAL = 4.0  # With the usual weight on position, a drone eases into a waypoint and is late.
# Past this many drones the radio gets a range, so that each negotiates only with its neighbours.
CROWD = 32
RANGE = 6.0  # m; at full speed, time enough for strangers to agree before they meet
USUAL: Keys = {
    "format": 1,
    "dt": 0.1,
    "horizon": 15,
    "model": {"type": "double_integrator", "dimension": 3},
    "noise": {"position": 0.002, "velocity": 0.03},
    "cost": {"position": 1.0, "velocity": 0.3, "input": 0.1},
    "limits": {"velocity": 1.5, "acceleration": 4.0},
    "safety": {"distance": 0.3, "flight_risk": 1e-3},
}
_UNITS = {"velocity": " m/s", "acceleration": " m/s²", "distance": " m", "position": " m"}


def fill_in(given: Keys) -> tuple[Keys, list[str]]:
    """The whole scenario, and notes on what was added that bears on safety."""
    keys = USUAL | {
        name: USUAL[name] | value if name in ("limits", "safety") else value for name, value in given.items()
    }
    if "risk" in given.get("safety", {}):
        del keys["safety"]["flight_risk"]
    keys["limits"] = limits = dict(keys["limits"])
    if "velocity" not in given.get("limits", {}):
        # Twice the fastest leg's mean speed leaves time to speed up and to brake.
        limits["velocity"] = max(limits["velocity"], math.ceil(20 * max(_leg_speeds(keys), default=0)) / 10)
    usual = [
        f"{block}.{name} {value:g}{_UNITS.get(name, '')}"
        for block in ("limits", "safety", "noise")
        for name, value in keys[block].items()
        if name not in given.get(block, {})
    ]
    assumed = [f"Not given, and so {', '.join(usual)}."] * bool(usual)
    if any("waypoints" in drone for drone in keys["drones"]):
        keys["cost"] = keys["cost"] | {"position": PUNCTUAL}
        assumed.append(f"cost.position is {PUNCTUAL:g}, so that drones reach their waypoints on time.")
    places = _places(keys)
    if "workspace" not in limits:
        lowest = float(places[:, 2].min())
        floor = min(FLOOR, round(lowest - FLOOR, 3))
        low = np.floor(places.min(axis=0) - ELBOW_ROOM)
        high = np.ceil(places.max(axis=0) + ELBOW_ROOM)
        limits["workspace"] = {"min": [*low[:2].tolist(), floor], "max": high.tolist()}
        assumed.append(
            f"The room (limits.workspace) reaches {ELBOW_ROOM:g} m or so past every place. Set your own."
        )
        if floor < FLOOR:
            assumed.append(f"A place is as low as {lowest:g} m, so the room's floor is at {floor:g} m.")
    # Queues take several times as long as the straight way, and obstacles may send a drone round the room.
    ends = [*limits["workspace"].values()] if keys.get("obstacles") else places
    crossing = np.ptp(ends, axis=0).max() / np.min(limits["velocity"])
    last = max(
        (drone["waypoints"][-1]["time"] for drone in keys["drones"] if "waypoints" in drone), default=0
    )
    keys["duration"] = max(given.get("duration", 0), 10 * math.ceil((last + max(60, 30 + 5 * crossing)) / 10))
    return keys, assumed


def radio_for(count: int) -> Keys:
    """The ``network`` block for this many drones at the usual speed, if they need one."""
    return {"network": {"range": RANGE}} if count > CROWD else {}


def _places(keys: Keys) -> Matrix:
    places = list(keys.get("formation", []))
    for drone in keys["drones"]:
        places += [drone[end] for end in ("start", "goal") if end in drone]
        places += [waypoint["position"] for waypoint in drone.get("waypoints", [])]
    return np.array([place[: keys["model"]["dimension"]] for place in places])


def _leg_speeds(keys: Keys) -> Iterator[float]:
    for drone in keys["drones"]:
        stops = [{"time": 0, "position": drone["start"]}, *drone.get("waypoints", [])]
        for here, there in itertools.pairwise(stops):
            way = max(abs(a - b) for a, b in zip(here["position"], there["position"], strict=True))
            yield way / (there["time"] - here["time"])
