"""Consensus ADMM on the planes of one pair.

Each drone's copy of a plane's offset is as far as its own plan lets the plane go. A round has three steps:

1. each drone minimises its cost plus ρ/2 max(0, price − room)² for each plane, and shares its tube;
2. the consensus plane is put midway between the two copies, which leaves both the same room;
3. the scaled multiplier rises by what is missing: price ← max(0, price − room).

The penalty is one-sided, so a plane with room to spare costs nothing and causes no drag.
"""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.planes import COLUMNS, OFFSET, Pair, index_of, normal_in, put_midway
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, dot, plus
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.jit.intrinsics import shaped


@routine
def agree(
    own: Tube,
    other: Tube,
    pair: Pair,
    step: int,
    normals: Matrix,
    spare: float,
    planes: Matrix,
    duals: Matrix,
    updating_duals: bool,
) -> tuple[float, float, float]:
    """Step 2 and, if ``updating_duals``, step 3, in place, asking for ``spare`` more room than is needed.

    Returns the least room; the change in price, which is how far the two copies disagree; and how far a
    binding plane moved.
    """
    planes = shaped(planes, len(planes), COLUMNS)
    duals = shaped(duals, len(duals), 2)
    least = np.inf
    primal_residual = 0.0
    dual_residual = 0.0
    for k in range(len(planes)):
        normal = normal_in(planes, k)
        offsets = (planes[k, OFFSET], planes[k, OFFSET + 1])
        rooms = put_midway(own, other, pair, step + k, at(normals, k), planes, k)
        for end in range(int(k == 0), 2):
            dual = max(duals[k, end] + spare - rooms[end], 0.0)
            least = min(least, rooms[end])
            primal_residual = max(primal_residual, abs(dual - duals[k, end]))
            if dual > 0.0 and dot(normal, normal) > 0.0:
                turned = dot(
                    plus(normal_in(planes, k), -1.0, normal), at(own.mean, index_of(own, step + k + end))
                )
                dual_residual = max(dual_residual, abs(planes[k, OFFSET + end] - offsets[end] - turned))
            if updating_duals:
                duals[k, end] = dual
    return least, primal_residual, dual_residual


@kernel
def _agree(
    own: Tube,
    other: Tube,
    pair: Pair,
    step: int,
    normals: Matrix,
    spare: float,
    planes: Matrix,
    duals: Matrix,
) -> tuple[float, float, float]:
    return agree(own, other, pair, step, normals, spare, planes, duals, True)


class Consensus:
    """One drone's side of the negotiation with one neighbour. Everything is in metres."""

    def __init__(self, pair: Pair, horizon: int) -> None:
        self.pair = pair
        self.planes = np.zeros((horizon, COLUMNS))
        self.duals = np.zeros((horizon, 2))
        self.least_room = np.inf
        self.primal_residual = 0.0  # how far the two copies disagree: the change in price
        self.dual_residual = 0.0  # how far a binding plane moved in the last round

    def update(self, own: Tube, other: Tube, step: int, normals: Matrix, spare: float) -> None:
        """Steps 2 and 3, asking for ``spare`` more room than is needed."""
        self.least_room, self.primal_residual, self.dual_residual = _agree(
            own, other, self.pair, step, normals, spare, self.planes, self.duals
        )

    def targets(self, spare: float) -> Matrix:
        """The planes that step 1 penalises: the consensus, moved towards this drone by the price."""
        targets = self.planes.copy()
        targets[:, OFFSET : OFFSET + 2] += self.duals + spare
        return targets
