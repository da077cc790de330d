"""What the problems of planning benchmarks share: sized bodies in a walled room, with no noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcs_ros.importers.draft import Keys

WALL_MARGIN = 0.05  # m; no drone can hover on a wall at any useful risk
POSITION_NOISE = 0.002  # m
# Each step's velocity noise, as the seconds that the drone's full acceleration takes to undo it.
NOISE_TIME = 0.005


@dataclass(frozen=True)
class Body:
    """A robot's radius [m], and its limits on each axis."""

    radius: float
    velocity: Sequence[float]
    acceleration: Sequence[float]


def benchmark_keys(
    drones: Sequence[Keys], bodies: Sequence[Body], low: Sequence[float], high: Sequence[float]
) -> tuple[Keys, list[str]]:
    """The scenario of these drones in this room, and what had to be assumed."""
    radius = min(body.radius for body in bodies)
    team = {
        name: np.max(np.broadcast_arrays(*(getattr(body, name) for body in bodies)), axis=0)
        for name in ("velocity", "acceleration")
    }
    members = []
    for drone, body in zip(drones, bodies, strict=True):
        own = {name: [*getattr(body, name)] for name in team if np.any(getattr(body, name) != team[name])}
        size = {"radius": body.radius} if body.radius != radius else {}
        members.append(drone | size | ({"limits": own} if own else {}))

    noise = float(f"{NOISE_TIME * min(min(body.acceleration) for body in bodies):.2g}")
    assumed = [f"The file has no noise, so each step adds a little: {POSITION_NOISE:g} m and {noise:g} m/s."]
    places = np.array([drone[end][: len(low)] for drone in drones for end in ("start", "goal")])
    inside = places[((places >= low) & (places <= high)).all(axis=1)]  # One outside is for the user to mend.
    room = [
        np.vstack([low, (inside - WALL_MARGIN).round(9)]).min(axis=0).tolist(),
        np.vstack([high, (inside + WALL_MARGIN).round(9)]).max(axis=0).tolist(),
    ]
    if room != [[*low], [*high]]:
        assumed.append(f"Walls on which a start or a goal lies are moved out, by at most {WALL_MARGIN:g} m.")
    limits = {
        name: limit[:1].tolist() if np.ptp(limit) == 0 else limit.tolist() for name, limit in team.items()
    }
    keys = {
        "model": {"type": "double_integrator", "dimension": len(low)},
        "noise": {"position": POSITION_NOISE, "velocity": noise},
        "limits": limits | {"workspace": {"min": room[0], "max": room[1]}},
        "safety": {"distance": 2 * radius},
        "drones": members,
    }
    return keys, assumed
