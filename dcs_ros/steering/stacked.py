"""A problem as one block-diagonal system, scaled and split for the interior-point method."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.steering.lqr import propagate, riccati
from dcs_ros.steering.policy import RiccatiPolicy
from dcs_ros.steering.problem import Problem, System
from dcs_ros.steering.rows import Rows


@dataclass(frozen=True, eq=False)
class Stacked:
    system: System
    rows: Rows
    stage_weights: Array  # (T+1, n+m, n+m), the cost alone
    owner: Indices  # the system that each state, and then each input, belongs to
    linked: Mask  # (n+m, n+m): the entries of a covariance or a gain that can be other than zero

    @property
    def states(self) -> int:
        return len(self.system.A)

    def gains_for(self, weights: Array) -> tuple[Array, Array, Array]:
        """The best gains for these weights, their curvatures, and the covariances that they give."""
        system = self.system
        gains, curvatures = riccati(system.A, system.B, weights * self.linked)
        return gains, curvatures, propagate(system.A, system.B, system.noise, system.start_covariance, gains)

    def policies(self, trajectory: Matrix, gains: Array, covariance: Array) -> tuple[RiccatiPolicy, ...]:
        """Each system's own part of a joint policy."""
        n, policies = self.states, []
        for index in range(self.owner.max() + 1):
            x, u = np.flatnonzero(self.owner[:n] == index), np.flatnonzero(self.owner[n:] == index)
            policies.append(
                RiccatiPolicy(
                    mean=trajectory[:, x],
                    covariance=covariance[:, x[:, None], x],
                    feedforward=trajectory[:-1, n + u],
                    feedback=gains[:, u[:, None], x],
                    A=self.system.A[np.ix_(x, x)],
                    B=self.system.B[np.ix_(x, u)],
                )
            )
        return tuple(policies)


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    ends = np.cumsum([block.shape for block in blocks], axis=0)
    joint = np.zeros(ends[-1])
    for block, (row, column) in zip(blocks, ends, strict=True):
        joint[row - block.shape[0] : row, column - block.shape[1] : column] = block
    return joint


def stack(problem: Problem) -> Stacked:
    parts = problem.systems
    states, inputs = np.array([part.B.shape for part in parts]).T
    matrices = ("A", "B", "noise", "Q", "R", "start_covariance", "goal_covariance")
    system = System(
        start=np.concatenate([part.start for part in parts]),
        goal=np.concatenate([part.goal for part in parts]),
        bounded=np.concatenate(
            [p.bounded + at for p, at in zip(parts, states.cumsum() - states, strict=True)]
        ),
        **{name: block_diagonal([getattr(part, name) for part in parts]) for name in matrices},
    )
    weights = np.tile(block_diagonal([system.Q, system.R]), (problem.horizon + 1, 1, 1))
    weights[-1] = 0
    owner = np.concatenate([np.repeat(np.arange(len(parts)), counts) for counts in (states, inputs)])
    return Stacked(system, problem.rows, weights, owner, _linked(system, problem.rows, owner))


def _linked(system: System, rows: Rows, owner: Indices) -> Mask:
    """Which states and inputs anything ties together.

    Gains between systems are not allowed. Within one, axes that nothing couples have no use for them, and
    leaving them out makes each Newton step several times cheaper.
    """
    n = len(system.A)
    support = (rows.direction != 0).astype(float)
    ties = support.T @ support > 0
    for square in (system.A, system.noise, system.Q, system.start_covariance):
        ties[:n, :n] |= square != 0
    ties[np.ix_(system.bounded, system.bounded)] |= system.goal_covariance != 0
    ties[:n, n:] |= system.B != 0
    ties[n:, n:] |= system.R != 0
    ties = (ties | ties.T | np.eye(len(ties), dtype=bool)) & (owner[:, None] == owner)
    for _ in range(len(ties).bit_length()):
        ties = ties.astype(float) @ ties > 0
    return ties


def row_means(rows: Rows, trajectory: Matrix) -> Vector:
    """E y of each row, for a trajectory of stacked (x_k, u_k)."""
    return np.asarray(np.einsum("ij,ij->i", rows.direction, trajectory[rows.step]))
