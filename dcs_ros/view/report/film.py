"""What the report's animation shows. ``film.js`` draws it."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcs_ros.logs.plans import spaced
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY, confidence_radius
from dcs_ros.view.palette import drone_colour, to_bytes
from dcs_ros.view.recording import Recording
from dcs_ros.view.scene import draw_obstacles

# These keep a report to a few megabytes. A longer run skips steps, and a larger team samples of its plans.
MAX_POSITIONS = 100_000
MAX_ELLIPSOIDS = 80_000


def film_of(recording: Recording) -> dict[str, Any]:
    """Return the animation's data.

    Lengths are from the middle of the scene, so that single precision holds them anywhere on Earth.
    """
    scenario = recording.scenario
    trajectory = recording.trajectory
    count = len(recording.scenario.drones)
    steps = spaced(0, recording.steps - 1, max(MAX_POSITIONS // count, 2))
    low, high = recording.bounds
    middle = (low + high) / 2
    goals = np.array([recording.goals(step) for step in steps.tolist()]) - middle
    moved = np.diff(goals, axis=0, prepend=np.inf).any(axis=2)
    moves = zip(np.argwhere(moved).tolist(), np.nan_to_num(goals[moved]).tolist(), strict=True)
    obstacles = zip(scenario.obstacles, draw_obstacles(scenario, 0.0), strict=True)
    return {
        "names": [drone.name for drone in scenario.drones],
        "colours": [to_bytes(drone_colour(index)) for index in range(count)],
        "radii": scenario.radii.tolist(),
        "downwash": 1 / scenario.scale[2],
        "planar": scenario.dimension == 2,
        "middle": middle.tolist(),
        "half": ((high - low) / 2).tolist(),
        "times": trajectory.times[steps].tolist(),
        "positions": _encode(trajectory.positions[steps] - middle, "<f4"),
        "certified": _encode(trajectory.certified[steps], "u1"),
        "goals": [[frame, drone, goal] for (frame, drone), goal in moves],
        "obstacles": [
            {
                "kind": shape.kind,
                "center": (shape.position - middle).tolist(),
                "size": shape.size.tolist(),
                "velocity": obstacle.velocity.tolist(),
            }
            for obstacle, shape in obstacles
        ],
        **_plans(recording, steps[steps < recording.planned_steps]),
    }


def _plans(recording: Recording, steps: NDArray[np.int64]) -> dict[str, Any]:
    """Encode samples of the plans.

    Each is its offset from the drone, and the upper triangle of its ellipsoid's shape matrix.
    """
    if not (recording.intentions and len(steps)):
        return {"samples": 0, "plans": ""}
    offsets = recording.intentions.offsets
    covariances = recording.intentions.packed_covariances
    kept = offsets.shape[2]
    allowed = max(MAX_ELLIPSOIDS // (len(steps) * offsets.shape[1]), 1)
    samples = spaced(0, kept - 1, allowed) if allowed > 1 else [kept // 2]
    scale = confidence_radius(DEFAULT_PROBABILITY, recording.scenario.dimension) ** 2
    table = np.concatenate(
        [offsets[steps][:, :, samples], scale * covariances[steps][:, :, samples]], axis=-1
    )
    return {"samples": len(samples), "plans": _encode(table, "<f4")}


def _encode(values: NDArray[Any], kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(kind).tobytes()).decode()
