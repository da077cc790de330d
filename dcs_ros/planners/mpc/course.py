"""A drone's plan, in the form that solvers and messages use."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector


def shifted(rows: Matrix, steps: int) -> Matrix:
    """Drop the first rows, and repeat the last in their place."""
    return (
        rows if steps <= 0 else rows[np.minimum(np.arange(len(rows)) + min(steps, len(rows)), len(rows) - 1)]
    )


@dataclass(frozen=True, eq=False)
class Course:
    """A mean plan of T inputs and T + 1 states, from ``step`` on. It ends at rest."""

    step: int
    states: Matrix
    inputs: Matrix

    @classmethod
    def from_stages(cls, step: int, start: Vector, stages: Matrix) -> "Course":
        return cls(step, np.vstack([start, stages[:, -len(start) :]]), stages[:, : -len(start)].copy())

    @property
    def stages(self) -> Matrix:
        """A row (u_k, x_{k+1}) for each step. Flattened, it is the solvers' decision vector."""
        return np.hstack([self.inputs, self.states[1:]])

    def starting_at(self, step: int) -> "Course":
        steps = step - self.step
        inputs = shifted(np.vstack([self.inputs, np.zeros_like(self.inputs[0])]), steps)[:-1]
        return Course(step, shifted(self.states, steps), inputs)


@dataclass(frozen=True, eq=False)
class Track:
    """The positions [m] of a course, in three dimensions: all that a neighbour needs of it."""

    step: int
    positions: Matrix

    def starting_at(self, step: int) -> Matrix:
        return shifted(self.positions, step - self.step)
