"""Fills in the keys that no file gave, so that the scenario is whole and each assumption is in sight."""

import math

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.importers.draft import Keys, timed_points
from dcs_ros.models.reference import Reference
from dcs_ros.planners.tracking.demands import accelerations
from dcs_ros.scenario.horizon import BRAKING_SHARE, LONGEST_DEFAULT

FLOOR = 0.2  # m, the lowest that a drone's centre flies
ELBOW_ROOM = 1.5  # m from the outermost place to an assumed wall
PUNCTUAL = 4.0  # With the usual weight on position, a drone eases into a waypoint and is late.
# Times the fastest leg's mean speed. That leaves time to stop at each waypoint, or to catch a reference up.
HEADROOM = 2.0
RESERVE = 2.5  # m/s² beyond a reference's own acceleration, for the feedback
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
    for name, needed in _needed_limits(keys).items():
        if name not in given.get("limits", {}):
            limits[name] = max(limits[name], math.ceil(round(10 * needed, 6)) / 10)
    usual = [
        f"{block}.{name} {value:g}{_UNITS.get(name, '')}"
        for block in ("limits", "safety", "noise")
        for name, value in keys[block].items()
        if name not in given.get(block, {})
    ]
    assumed = [f"Not given, and so {', '.join(usual)}."] * bool(usual)
    if any("reference" in drone for drone in keys["drones"]):
        assumed.append("The limits leave room for the feedback beyond what the references need.")
        stop = np.max(limits["velocity"]) / (BRAKING_SHARE * np.min(limits["acceleration"])) / keys["dt"]
        keys["horizon"] = max(keys["horizon"], math.ceil(min(stop, LONGEST_DEFAULT)))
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
    last = max((points[-1]["time"] for points in map(timed_points, keys["drones"]) if points), default=0)
    keys["duration"] = max(given.get("duration", 0), 10 * math.ceil((last + max(60, 30 + 5 * crossing)) / 10))
    return keys, assumed


def radio_for(count: int) -> Keys:
    """The ``network`` block for this many drones at the usual speed, if they need one."""
    return {"network": {"range": RANGE}} if count > CROWD else {}


def _places(keys: Keys) -> Matrix:
    places = list(keys.get("formation", []))
    for drone in keys["drones"]:
        places += [drone[end] for end in ("start", "goal") if end in drone]
        places += [point["position"] for point in timed_points(drone)]
    return np.array([place[: keys["model"]["dimension"]] for place in places])


def _needed_limits(keys: Keys) -> dict[str, float]:
    """The velocity and the acceleration on any axis with which every drone can keep its times."""
    speed = acceleration = 0.0
    for drone in keys["drones"]:
        if points := timed_points(drone):
            times = np.array([0.0, *(point["time"] for point in points)])
            positions = np.array([drone["start"], *(point["position"] for point in points)], float)
            speed = max(speed, (np.abs(np.diff(positions, axis=0)) / np.diff(times)[:, None]).max())
            if "reference" in drone:
                hardest = np.abs(accelerations(Reference(times, positions), times)).max()
                acceleration = max(acceleration, hardest + RESERVE)
    return {"velocity": float(HEADROOM * speed), "acceleration": float(acceleration)}
