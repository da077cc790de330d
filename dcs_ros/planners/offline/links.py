"""One drone's side of consensus ADMM with each of its neighbours, on whole plans."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.geometry.planes import COLUMNS, Pair, separating_normals
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import inlined, kernel
from dcs_ros.jit.uncounted import uncounted
from dcs_ros.planners.offline.duals import SPARE, TOLERANCE
from dcs_ros.planners.plane_admm import Negotiation, update_duals, update_planes

STALL_ROUNDS = 10  # in which a pair's residual must halve, or its ρ doubles


class Tubes(NamedTuple):
    """The latest tube of each of a team's N drones."""

    mean: Array  # (N, T+1, 3)
    covariance: Array  # (N, T+1, 3, 3)


class Links(NamedTuple):
    """ADMM's state for each of L neighbours."""

    others: Indices  # (L,) their places in the team
    pairs: Matrix  # (L, 4) the fields of a Pair
    planes: Array  # (L, T, COLUMNS) the consensus
    duals: Array  # (L, T, 2) u [m]
    penalty: Vector  # (L,) ρ, over the stiffness of the drones' own costs
    history: Matrix  # (L, STALL_ROUNDS) the latest primal residuals at this ρ, or zeros, the newest last

    @classmethod
    def blank(cls, pairs: dict[int, Pair], horizon: int, penalty: float) -> "Links":
        count = len(pairs)
        return cls(
            np.array(list(pairs), np.int64),
            np.array(list(pairs.values()), float).reshape(count, len(Pair._fields)),
            np.zeros((count, horizon, COLUMNS)),
            np.zeros((count, horizon, 2)),
            np.full(count, penalty),
            np.zeros((count, STALL_ROUNDS)),
        )

    def carry_over(self, before: "Links") -> None:
        """Take the state of each link that ``before`` has too."""
        _, new, old = np.intersect1d(self.others, before.others, return_indices=True)
        for column, earlier in zip(self, before, strict=True):
            column[new] = earlier[old]


@inlined
def _adapt_penalty(links: Links, link: int, residual: float, max_penalty: float) -> None:
    """Double ρ, and halve the scaled duals to match, if the primal residual has stalled.

    A pair that presses on hard limits is stiffer than its costs say, and at the first ρ its dual would climb
    for ever. Both ends see the same primal residual, so they raise ρ together without a message.
    """
    history = links.history[link]
    least = greatest = residual
    for age in range(STALL_ROUNDS - 1):
        history[age] = history[age + 1]
        least = min(least, history[age])
        greatest = max(greatest, history[age])
    history[-1] = residual
    if least > max(greatest / 2, TOLERANCE) and links.penalty[link] < max_penalty:
        links.penalty[link] *= 2
        history[-1] = 0.0
        for k in range(links.duals.shape[1]):
            for end in range(2):
                links.duals[link, k, end] /= 2


@uncounted
def _update_link(
    links: Links, link: int, own: Tube, tubes: Tubes, normals: Matrix, scratch: Array, max_penalty: float
) -> tuple[float, float]:
    other = Tube(0, tubes.mean[links.others[link]], tubes.covariance[links.others[link]])
    pair = Pair(links.pairs[link, 0], links.pairs[link, 1], links.pairs[link, 2], links.pairs[link, 3])
    separating_normals(own, other, pair, 0, 0.0, normals)
    admm = Negotiation(
        own, other, pair, 0, SPARE, normals, links.planes[link], links.duals[link], scratch[0], scratch[1]
    )
    update_planes(admm)
    primal_residual, dual_residual = update_duals(admm, True)
    _adapt_penalty(links, link, primal_residual, max_penalty)
    return primal_residual, dual_residual


@kernel
def update_links(links: Links, own: Tube, tubes: Tubes, max_penalty: float) -> tuple[float, float]:
    """Update each link's planes, duals and ρ. Return the greatest primal and dual residuals [m]."""
    normals = np.empty((links.planes.shape[1], 3))
    scratch = np.empty((2, len(normals), 2))
    primal_residual = dual_residual = 0.0
    for link in range(len(links.others)):
        primal, dual = _update_link(links, link, own, tubes, normals, scratch, max_penalty)
        primal_residual = max(primal_residual, primal)
        dual_residual = max(dual_residual, dual)
    return primal_residual, dual_residual
