"""How near the team came to itself, and how near it may come."""

import itertools

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.models.separation import closest_approach
from dcs_ros.scenario import Scenario
from dcs_ros.view.sanity import sane


def separations(scenario: Scenario, positions: Array) -> Vector:
    """The least distance [m] between two drones on the way to each step; NaN once a flight has diverged."""
    scaled = positions * scenario.scale
    return np.array(
        [
            closest_approach(*ends, scenario.radii).separation if sane(np.array(ends)).all() else np.nan
            for ends in itertools.pairwise([*scaled[:1], *scaled])
        ]
    )


def safety_distance(scenario: Scenario) -> tuple[str, float]:
    """The limit [m] on that distance, and its name."""
    radii = np.sort(scenario.radii)
    name = "safety distance" if radii[0] == radii[-1] else "safety distance of the two smallest"
    return name, float(radii[:2].sum())
