"""Chance constraints as a table, one row for each constraint at each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.jit.decorators import kernel


class Rows(NamedTuple):
    """Constraints on y = ``direction`` · (x_k, u_k) at k = ``step``:

        E y + quantile √(var y + extra_variance) + curvature · var y ≤ bound

    With ``curvature`` 0 this says that y + (independent noise) exceeds the bound with at most the quantile's
    risk. With ``quantile`` 0 it is one drone's half of a separating plane. A row with a ``compliance`` above
    zero is soft: exceeding it by e costs e² / (2 compliance).
    """

    step: Indices  # (R,)
    direction: Matrix  # (R, n+m)
    bound: Vector  # (R,)
    quantile: Vector  # (R,)
    curvature: Vector  # (R,)
    extra_variance: Vector  # (R,)
    compliance: Vector  # (R,)
    source: Indices  # (R,) which named constraint the row belongs to

    @property
    def size(self) -> int:
        return len(self.step)

    def margin(self, variance: Vector) -> Vector:
        """How far inside its bound the mean of each row must stay."""
        return self.quantile * np.sqrt(variance + self.extra_variance) + self.curvature * variance

    def select(self, which: Indices | slice) -> "Rows":
        return Rows._make(column[which] for column in self)


@kernel
def blank_rows(count: int, width: int) -> Rows:
    """Hard rows of zeros, to be filled in."""
    return Rows(
        np.zeros(count, np.int64),
        np.zeros((count, width)),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
    )


def join(parts: Sequence[Rows]) -> Rows:
    return parts[0] if len(parts) == 1 else Rows._make(map(np.concatenate, zip(*parts, strict=True)))


def limit_rows(directions: Matrix, bounds: Vector, states: int, horizon: int, quantile: float) -> Rows:
    """The same limits at every step, in order of time: on states at 1..T, and with inputs at 0..T−1."""
    count = len(bounds)
    on_state_alone = ~directions[:, states:].any(axis=1)
    return blank_rows(count * horizon, directions.shape[1])._replace(
        step=(np.arange(horizon)[:, None] + on_state_alone).ravel(),
        direction=np.tile(directions, (horizon, 1)),
        bound=np.tile(bounds, horizon),
        quantile=np.full(count * horizon, quantile),
        source=np.tile(np.arange(count), horizon),
    )
