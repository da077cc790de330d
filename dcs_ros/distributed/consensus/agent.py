"""One agent's updates."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from dcs_ros.arrays import Vector
from dcs_ros.distributed.checks import finite_array, positive_number
from dcs_ros.distributed.status import Status
from dcs_ros.errors import InputError


class LocalProblem(Protocol):
    """An agent's own cost g and feasible set Θ, known through their proximal step."""

    size: int

    def minimise(self, centre: Vector, weight: float, guess: Vector) -> tuple[Status, Vector]:
        """Return the θ in Θ that minimises g(θ) + weight ‖θ − centre‖², searching from ``guess``."""


class Agent:
    """Holds the ``copy`` θᵢ, and the ``multiplier`` λᵢ, which sums those of the agent's edges."""

    def __init__(self, problem: LocalProblem, *, penalty: float, start: ArrayLike | None = None) -> None:
        self._problem = problem
        self._penalty = positive_number("penalty", penalty)
        self.copy = np.zeros(problem.size) if start is None else self._checked("start", start)
        self.multiplier = np.zeros(problem.size)

    def step(self, neighbours: Iterable[ArrayLike]) -> Status:
        """Take in the neighbours' latest copies, and improve this one. A failed solve leaves it as it was.

        λᵢ ← λᵢ + ρ Σⱼ (θᵢ − θⱼ)                                    (10)
        θᵢ ← argmin gᵢ(θ) + λᵢᵀθ + ρ Σⱼ ‖θ − (θᵢ + θⱼ)/2‖²          (9)

        The dual update of one round opens the next, so that a round needs one exchange of messages.
        """
        copies = [self._checked(f"neighbours[{j}]", copy) for j, copy in enumerate(neighbours)]
        centre = self.copy
        weight = self._penalty * len(copies)
        if copies:
            ahead = self.copy - np.mean(copies, axis=0)
            self.multiplier = self.multiplier + weight * ahead
            # Up to a constant, the last two terms of (9) are weight ‖θ − centre‖².
            centre = self.copy - (ahead + self.multiplier / weight) / 2
        status, copy = self._problem.minimise(centre, weight, self.copy)
        if status is Status.SOLVED:
            self.copy = copy
        return status

    def _checked(self, place: str, value: ArrayLike) -> Vector:
        copy = finite_array(place, value, 1)
        if len(copy) != self._problem.size:
            raise InputError(f"{place}: has {len(copy)} entries, but the problem has {self._problem.size}.")
        return copy
