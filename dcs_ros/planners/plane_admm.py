"""Consensus ADMM on the planes between one pair of drones, for flights and for ``dcs plan`` alike.

Each drone's copy of a plane is as far as its own plan lets that plane go. A round has three updates:

1. the local update, in which each drone minimises its cost plus ρ/2 max(0, u + spare − room)² for each plane;
2. ``update_planes``, which puts the consensus midway between the two copies;
3. ``update_duals``, which raises the scaled dual u by the room that is missing.

The penalty is one-sided, so a plane with room to spare costs nothing and causes no drag. Both drones make
updates 2 and 3 from the same two tubes, so planes and duals need not be sent.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.planes import COLUMNS, OFFSET, Pair, index_of, normal_in, put_midway
from dcs_ros.geometry.tube import Tube
from dcs_ros.geometry.vectors import at, dot, plus
from dcs_ros.jit.decorators import inlined
from dcs_ros.jit.intrinsics import shaped


class Negotiation(NamedTuple):
    """One drone's side of ADMM with one neighbour, over the T steps from ``step``."""

    own: Tube  # the two drones' latest iterates
    other: Tube
    pair: Pair
    step: int
    spare: float  # m that ADMM asks for beyond the need, so that the hard solve is not squeezed
    normals: Matrix  # (T, 3)
    planes: Matrix  # (T, COLUMNS) the consensus
    duals: Matrix  # (T, 2) u [m], at each end of each step
    room: Matrix  # (T, 2) m that the consensus leaves to each iterate
    moved: Matrix  # (T, 2) m by which the latest update moved each plane, where the drone is


@inlined
def update_planes(admm: Negotiation) -> float:
    """The consensus update: put each plane midway between the two drones' copies of it.

        b ← (high + low) / 2,    room ← (high − low) / 2    [m]

    For the normal a, high = aᵀμᵢ − rᵢ − margin is the greatest offset that this drone's iterate allows, and
    low = aᵀμⱼ + rⱼ + margin the least that the other's does. Returns the least room.
    """
    planes = shaped(admm.planes, len(admm.planes), COLUMNS)
    least = np.inf
    for k in range(len(planes)):
        offsets = planes[k, OFFSET], planes[k, OFFSET + 1]
        normal = normal_in(planes, k)
        turn = plus(at(admm.normals, k), -1.0, normal)
        rooms = put_midway(admm.own, admm.other, admm.pair, admm.step + k, at(admm.normals, k), planes, k)
        for end in range(int(k == 0), 2):  # A plan's first point is given.
            turned = dot(turn, at(admm.own.mean, index_of(admm.own, admm.step + k + end)))
            moved = abs(planes[k, OFFSET + end] - offsets[end] - turned)
            admm.moved[k, end] = moved if dot(normal, normal) > 0.0 else 0.0
            admm.room[k, end] = rooms[end]
            least = min(least, rooms[end])
    return least


@inlined
def update_duals(admm: Negotiation, on_news: bool) -> tuple[float, float]:
    """The dual update, u ← max(0, u + spare − room) [m]. It is made once for each new message, ``on_news``.

    Either way it returns the primal residual, which is the greatest such change and so how far the two
    copies disagree; and the dual residual, which is how far a plane with u > 0 moved. Both are in metres.
    """
    primal_residual = dual_residual = 0.0
    for k in range(len(admm.duals)):
        for end in range(int(k == 0), 2):
            dual = max(admm.duals[k, end] + admm.spare - admm.room[k, end], 0.0)
            primal_residual = max(primal_residual, abs(dual - admm.duals[k, end]))
            if dual > 0.0:
                dual_residual = max(dual_residual, admm.moved[k, end])
            if on_news:
                admm.duals[k, end] = dual
    return primal_residual, dual_residual
