"""A marker's solids as triangles, one metre across."""

import itertools
from functools import cache

import numpy as np

from dcs_ros.arrays import Indices, Matrix


@cache
def unit_mesh(kind: str, sides: int) -> tuple[Matrix, Indices]:
    """Vertices, and faces that turn anticlockwise as seen from outside. Each solid is turned about z."""
    if kind == "sphere":
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, sides // 2 + 1)
        return _turned(0.5 * np.c_[np.cos(latitudes), np.sin(latitudes)], sides)
    rim = 0.5 if kind == "cylinder" else np.sqrt(0.5)
    # The rims are doubled, so that the shading has an edge there.
    profile = np.array([[0, -0.5], [rim, -0.5], [rim, -0.5], [rim, 0.5], [rim, 0.5], [0, 0.5]])
    return _turned(profile, sides if kind == "cylinder" else 4)


def _turned(profile: Matrix, sides: int) -> tuple[Matrix, Indices]:
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    vertices = [(radius * np.cos(a), radius * np.sin(a), z) for radius, z in profile for a in angles]
    faces = []
    for ring, side in itertools.product(range(len(profile) - 1), range(sides)):
        here = ring * sides + side
        beside = ring * sides + (side + 1) % sides
        faces += [(here, beside, beside + sides), (here, beside + sides, here + sides)]
    return np.array(vertices), np.array(faces)
