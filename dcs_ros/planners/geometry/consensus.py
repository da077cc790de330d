"""Consensus ADMM on the planes of one pair.

Each drone's copy of a plane's offset is as far as its own plan lets the plane go. A round has three steps:

1. each drone minimises its cost plus ρ/2 max(0, price − room)² for each plane, and shares its tube;
2. the consensus plane is put midway between the two copies, which leaves both the same room;
3. the scaled multiplier rises by what is missing: price ← max(0, price − room).

The penalty is one-sided, so a plane with room to spare costs nothing and causes no drag.
"""

import numpy as np

from dcs_ros.arrays import Matrix, kernel
from dcs_ros.planners.geometry.planes import COLUMNS, OFFSET, Pair, midway_planes, shifted
from dcs_ros.planners.geometry.tube import Tube
from dcs_ros.planners.geometry.vectors import at, dot, plus


@kernel
def _update(
    own: Tube,
    other: Tube,
    pair: Pair,
    step: int,
    normals: Matrix,
    spare: float,
    before: Matrix,
    prices: Matrix,
) -> tuple[Matrix, float, float, float]:
    planes, room = midway_planes(own, other, pair, step, normals)
    least, primal, dual = np.inf, 0.0, 0.0
    for point in range(1, 2 * len(planes)):
        k, end = point // 2, point % 2
        price = max(prices[k, end] + spare - room[k, end], 0.0)
        least, primal = min(least, room[k, end]), max(primal, abs(price - prices[k, end]))
        if price > 0.0 and dot(at(before, k), at(before, k)) > 0.0:
            here = at(own.mean, min(max(step + k + end - own.step, 0), len(planes)))
            turned = dot(plus(at(planes, k), -1.0, at(before, k)), here)
            dual = max(dual, abs(planes[k, OFFSET + end] - before[k, OFFSET + end] - turned))
        prices[k, end] = price
    return planes, least, primal, dual


class Consensus:
    """One drone's side of the negotiation with one neighbour. Everything is in metres."""

    def __init__(self, pair: Pair, horizon: int) -> None:
        self.pair = pair
        self.planes = np.zeros((horizon, COLUMNS))
        self.prices = np.zeros((horizon, 2))
        self.least_room = np.inf
        self.primal = 0.0  # how far the two copies disagree: the change in price
        self.dual = 0.0  # how far a binding plane moved in the last round

    def shift(self, steps: int) -> None:
        """Carry the prices over to a horizon that starts ``steps`` later."""
        self.prices = self.prices.take(np.arange(steps, steps + len(self.prices)), 0, mode="clip")
        self.planes = shifted(self.planes, steps)

    def update(self, own: Tube, other: Tube, step: int, normals: Matrix, spare: float) -> None:
        """Steps 2 and 3, asking for ``spare`` more room than is needed."""
        self.planes, self.least_room, self.primal, self.dual = _update(
            own, other, self.pair, step, normals, spare, self.planes, self.prices
        )

    def targets(self, spare: float) -> Matrix:
        """The planes that step 1 penalises: the consensus, moved towards this drone by the price."""
        targets = self.planes.copy()
        targets[:, OFFSET : OFFSET + 2] += self.prices + spare
        return targets
