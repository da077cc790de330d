"""Scenarios to start from, for any number of drones."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.errors import InputError
from dcs_ros.importers.convert import Conversion
from dcs_ros.importers.draft import Keys
from dcs_ros.importers.fill import fill_in, radio_for
from dcs_ros.importers.team import SPACING, grid
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.schema import MAX_DRONES

HEIGHT = 1.5  # m
APART = 1.5  # m between places. Nearer, the margins of a flight_risk keep a team from settling at its goals.


def _level(points: Matrix) -> Matrix:
    return np.c_[points, np.full(len(points), HEIGHT)]


def _cells(count: int) -> Matrix:
    return grid(count) * APART / SPACING


def _circle(count: int, _: np.random.Generator) -> tuple[Matrix, Matrix]:
    angles = 2 * np.pi * np.arange(count) / count
    points = max(2.0, APART * count / (2 * math.pi)) * np.c_[np.cos(angles), np.sin(angles)]
    return _level(points), _level(-points)


def _grid(count: int, _: np.random.Generator) -> tuple[Matrix, Matrix]:
    points = _cells(count)
    half = np.array([points[:, 0].max() + APART, 0])
    return _level(points - half), _level(points * [-1, 1] + half)


def _random(count: int, random: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Draw random starts and goals. Each lies in a cell of its own, which keeps any two apart."""
    cells = _level(_cells(max(2 * count, 9)))
    starts, goals = (
        random.permutation(cells)[:count] + random.uniform(-1, 1, (count, 3)) * [0.1, 0.1, 0.7]
        for _ in range(2)
    )
    return starts, goals


PATTERNS: dict[str, tuple[Callable[[int, np.random.Generator], tuple[Matrix, Matrix]], str]] = {
    "circle": (_circle, "Each drone flies to the far side of a circle."),
    "grid": (_grid, "A grid of drones flies to its mirror image, so that each row passes through itself."),
    "random": (_random, "Each drone flies from one random place to another."),
}


def from_pattern(pattern: str, count: int, seed: int = 0, overrides: Sequence[str] = ()) -> Conversion:
    pattern = pattern.lower()
    if pattern not in PATTERNS:
        raise InputError(f'there is no pattern "{pattern}". Use one of {", ".join(PATTERNS)}.')
    if not 1 <= count <= MAX_DRONES:
        raise InputError(f"--drones {count}: give from 1 to {MAX_DRONES:,}.")
    draw, story = PATTERNS[pattern]
    starts, goals = ((places.round(3) + 0.0).tolist() for places in draw(count, np.random.default_rng(seed)))
    drones = [
        {"name": f"cf{number}", "start": start, "goal": goal}
        for number, (start, goal) in enumerate(zip(starts, goals, strict=True), 1)
    ]
    given: Keys = {"drones": drones} | radio_for(count)
    command = f"dcs new {pattern} --drones {count}" + f" --seed {seed}" * (pattern == "random")
    heading = [
        story,
        f"Made by: {command}",
        "Only drones is required: any other key may go, for its default. To add an obstacle, write",
        "obstacles: [{type: cylinder, center: [0, 0], radius: 0.3}]",
    ]
    return Conversion.of(
        Document(command, fill_in(given)[0], {}), f"{pattern}{count}", overrides, [], heading
    )
