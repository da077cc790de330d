"""How far apart two drones' plans must be, and whether they are."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.mpc.course import Track
from dcs_ros.planners.mpc.horizon import Horizon
from dcs_ros.scenario import Scenario

# Solvers are asked for this much [m] more than is needed, for their tolerances and their models' errors.
ALLOWANCE = 0.02


class Spacing:
    """Measures the distance between two drones' plans, scaled by the downwash.

    Arrays run over steps 0 to T from ``step``.
    """

    def __init__(self, scenario: Scenario, horizons: Sequence[Horizon]) -> None:
        self._scenario = scenario
        self._horizons = horizons

    def margin(self, i: int, j: int, ages: tuple[int, int]) -> Vector:
        """z √(σᵢ² + σⱼ²) [m], for two plans that are ``ages`` steps old."""
        variance = self._horizons[i].variances(ages[0]) + self._horizons[j].variances(ages[1])
        return np.asarray(self._scenario.pair_quantile * np.sqrt(variance))

    def _needed(self, i: int, j: int, own: Track, other: Track, step: int) -> tuple[Matrix, Vector]:
        offsets = (own.starting_at(step) - other.starting_at(step)) * self._scenario.scale
        radii = self._scenario.radii
        return offsets, radii[i] + radii[j] + self.margin(i, j, (step - own.step, step - other.step))

    def radii(self, i: int, j: int, guess: Track, other: Track) -> Vector:
        """The distance to ask of a solver at steps 1 to T, for a plan like ``guess``.

        A segment of length L keeps the distance d if both its ends keep √(d² + L²/4).
        """
        offsets, needed = self._needed(i, j, guess, other, guess.step)
        lengths = np.concatenate([[0], ((offsets[1:] - offsets[:-1]) ** 2).sum(1), [0]])
        radii = np.sqrt((needed + ALLOWANCE) ** 2 + np.maximum(lengths[:-1], lengths[1:]) / 4)
        shortfall = np.maximum(radii - np.linalg.norm(offsets, axis=1), 0)
        return np.asarray(radii - shortfall * self._horizons[i].lenience)[1:]

    def spare(self, i: int, j: int, own: Track, other: Track, step: int) -> Vector:
        """The room [m] beyond what is needed, over each of the T segments, taken as straight."""
        offsets, needed = self._needed(i, j, own, other, step)
        here = offsets[:-1]
        change = offsets[1:] - offsets[:-1]
        along = np.minimum(np.maximum(-(here * change).sum(1) / ((change**2).sum(1) + 1e-30), 0), 1)
        closest = np.linalg.norm(here + along[:, None] * change, axis=1)
        return np.asarray(closest - needed[:-1] - along * (needed[1:] - needed[:-1]))
