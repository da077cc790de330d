"""Turns the lists in a file into arrays of the shape that the model needs."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.scenario.document import Key


class KeyProblem(Exception):
    """A value is wrong. The loader adds the file and the line."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def vector(values: Sequence[float], sizes: Sequence[int], key: Key) -> Vector:
    if len(values) not in sizes:
        wanted = " or ".join(map(str, sorted(set(sizes))))
        raise KeyProblem(key, f"has {len(values)} numbers, but this model needs {wanted}.")
    return np.array(values, float)


def per_axis(values: Sequence[float], size: int, key: Key) -> Vector:
    return np.broadcast_to(vector(values, (1, size), key), size).copy()


def matrix(rows: Sequence[Sequence[float]], shape: tuple[int, int], key: Key) -> Matrix:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        lengths = " or ".join(map(str, sorted({len(row) for row in rows}))) or "0"
        raise KeyProblem(key, f"has {len(rows)} rows of {lengths}. Give {shape[0]} rows of {shape[1]}.")
    return np.array(rows, float)


def positive_matrix(rows: Sequence[Sequence[float]], size: int, key: Key, *, definite: bool) -> Matrix:
    """A covariance or a weight: symmetric, with no negative eigenvalue, and no zero one if ``definite``."""
    value = matrix(rows, (size, size), key)
    rounding = 1e-9 * np.abs(value).max()
    i, j = np.unravel_index(np.abs(value - value.T).argmax(), value.shape)
    if abs(value[i, j] - value[j, i]) > rounding:
        raise KeyProblem(
            key,
            f"is not symmetric: [{i}][{j}] is {value[i, j]:g}, [{j}][{i}] {value[j, i]:g}. Make them equal.",
        )
    least = np.linalg.eigvalsh(value)[0]
    if least <= 1e-6 * rounding if definite else least < -rounding:
        kind = "definite" if definite else "semidefinite"
        raise KeyProblem(
            key,
            f"is not positive {kind}: it has the eigenvalue {least:.3g}. "
            "Raise the diagonal, or shrink the other entries.",
        )
    return (value + value.T) / 2
