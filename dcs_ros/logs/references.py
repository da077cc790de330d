"""Where the drones' references were at each step of a flight. A flight with none has no such file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.errors import InputError
from dcs_ros.logs.journal import Journal

REFERENCES = "references.csv"


class ReferenceLog:
    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path = path
        self._names = names
        self._file: Journal | None = None

    def write(self, time: float, points: Mapping[int, Vector]) -> None:
        if not points:
            return
        if self._file is None:
            self._file = Journal(self._path)
            self._file.append(b"t,drone,x,y,z\n")
        rows = (
            "{:.9g},{},{:.9g},{:.9g},{:.9g}\n".format(time, self._names[index], *points[index].tolist())
            for index in sorted(points)
        )
        self._file.append("".join(rows).encode())

    def close(self) -> None:
        if self._file:
            self._file.close()


def read_references(path: Path, indices: Mapping[str, int], dt: float, steps: int) -> Array | None:
    """Read the positions by step and drone, which are NaN where a drone had no reference."""
    if not path.exists():
        return None
    points = np.full((steps, len(indices), 3), np.nan)
    try:
        for line in path.read_text(encoding="utf-8-sig").split("\n")[1:-1]:
            time, name, x, y, z = line.split(",")
            if 0 <= (step := round(float(time) / dt)) < steps:
                points[step, indices[name]] = float(x), float(y), float(z)
    except (ValueError, KeyError, OverflowError):
        raise InputError(
            f"{path}: is damaged. Move it away to open the run without its references."
        ) from None
    return points
