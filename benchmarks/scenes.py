"""Generated scenarios of any size, and the test that a timed flight must pass to count."""

import itertools
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dcs_ros import Flight
from dcs_ros.arrays import Matrix, Vector

DISTANCE = 0.3  # m
_FOLDER = tempfile.TemporaryDirectory()


def _write(name: str, starts: Matrix, goals: Matrix, **keys: Any) -> Path:
    places = zip(starts.round(4).tolist(), goals.round(4).tolist(), strict=True)
    drones = [{"name": f"cf{i + 1}", "start": start, "goal": goal} for i, (start, goal) in enumerate(places)]
    safety = {"distance": DISTANCE, "downwash": 2, "risk": 1e-5}
    path = Path(_FOLDER.name, f"{name}.yaml")
    path.write_text(yaml.safe_dump({"duration": 30, "safety": safety, **keys, "drones": drones}))
    return path


def room(count: int, seed: int = 0) -> Path:
    """Write a scenario of random starts and goals in 3 × 3 × 2 m, at 1 m/s and 2 m/s², all in range."""
    random = np.random.default_rng(seed)
    ends = []
    for _ in range(2):
        places: list[Matrix] = []
        while len(places) < count:
            place = random.uniform([-1.5, -1.5, 0.2], [1.5, 1.5, 2.2])
            if all(np.linalg.norm((place - other) * [1, 1, 0.5]) > 0.42 for other in places):
                places.append(place)
        ends.append(np.array(places))
    workspace = {"min": [-1.55, -1.55, 0.15], "max": [1.55, 1.55, 2.25]}
    limits = {"velocity": 1, "acceleration": 2, "workspace": workspace}
    return _write(f"room{count}_{seed}", *ends, limits=limits, noise={"position": 0.002, "velocity": 0.011})


def field(count: int) -> Path:
    """Write a scenario with one drone to a square metre, on three levels.

    Each flies 3 to 6 m, and hears those within 4 m.
    """
    random = np.random.default_rng(0)
    side = math.ceil(math.sqrt(count))
    cells = np.array(list(itertools.product(range(side), range(side), (1, 2, 3))), float)
    starts = cells[random.choice(len(cells), count, replace=False)]
    taken: list[int] = []
    for start in starts:
        distances = np.linalg.norm(cells - start, axis=1)
        taken.append(random.choice(np.setdiff1d(np.flatnonzero(abs(distances - 4.5) <= 1.5), taken)))
    workspace = {"min": [-1, -1, 0.3], "max": [side, side, 3.7]}
    limits = {"velocity": 1.5, "acceleration": 4, "workspace": workspace}
    return _write(f"field{count}", starts, cells[taken], limits=limits, network={"range": 4})


def circle(count: int) -> Path:
    """Write a scenario in which all drones swap across a circle, all within range."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    starts = np.c_[3 * np.cos(angles), 3 * np.sin(angles), np.full(count, 1.5)]
    limits = {"velocity": 1.5, "acceleration": 4}
    return _write(f"circle{count}", starts, starts * [-1, -1, 1], limits=limits)


def jam(count: int) -> Path:
    """All swap across a circle in the plane, so that they meet in the middle with no way over."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    starts = count / 10 * np.c_[np.cos(angles), np.sin(angles)]
    model = {"type": "double_integrator", "dimension": 2}
    return _write(f"jam{count}", starts, -starts, model=model, limits={"velocity": 1.5, "acceleration": 4})


def accepted(flight: Flight) -> Flight:
    """Return ``flight`` if it arrived and kept its distance, and raise otherwise."""
    if flight.status != "arrived" or (flight.min_separation or np.inf) < DISTANCE:
        raise RuntimeError(f"a timed flight failed: {flight.status}. {flight.reason}")
    return flight


def following(name: str, times: Vector, positions: Matrix) -> Path:
    """Write a scenario of one quiet drone with this reference, at 2.5 m/s and 6 m/s²."""
    points = [{"time": t, "position": p} for t, p in zip(times.tolist(), positions.tolist(), strict=True)]
    keys = {"noise": {"position": 0.002, "velocity": 0.011}, "limits": {"velocity": 2.5, "acceleration": 6}}
    drone = {"name": "cf1", "start": positions[0].tolist(), "reference": points}
    path = Path(_FOLDER.name, f"{name}.yaml")
    path.write_text(yaml.safe_dump({"safety": {"risk": 1e-5}, **keys, "drones": [drone]}))
    return path
