"""A problem as one block-diagonal system, laid out for the interior-point method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.jit.decorators import kernel
from dcs_ros.solvers.policy import RiccatiPolicy
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.rows import Rows


class Layout(NamedTuple):
    """A system as kernels read it."""

    A: Matrix
    B: Matrix
    noise: Matrix
    start_covariance: Matrix
    bounded: Indices
    goal_covariance: Matrix
    weight: Matrix  # of a stage's cost, on (x, u) − reference
    reference: Vector
    linked: Mask
    covariance_entries: Indices
    gain_entries: Indices
    bound_entries: Indices  # of each bounded entry: its place in a Newton stage, and its (i, j) in the bound


@dataclass(frozen=True, eq=False)
class Stacked:
    """Several systems as one, with the pattern of entries that their dynamics and rows can couple."""

    parts: tuple[System, ...]
    system: System
    horizon: int
    owner: Indices  # the system that each state, and then each input, belongs to
    linked: Mask  # (n+m, n+m): the entries of a covariance or a gain that can be other than zero

    @cached_property
    def layout(self) -> Layout:
        system = self.system
        n, m = self.system.B.shape
        entries = np.ascontiguousarray(np.argwhere(np.triu(self.linked[:n, :n])))
        within = np.full(n, -1)
        within[system.bounded] = np.arange(len(system.bounded))
        placed = np.column_stack([1 + n + np.arange(len(entries)), within[entries]])
        return Layout(
            system.A,
            system.B,
            system.noise,
            system.start_covariance,
            system.bounded,
            system.goal_covariance,
            weight=block_diagonal([system.Q, system.R]),
            reference=np.concatenate([system.goal, np.zeros(m)]),
            linked=self.linked,
            covariance_entries=entries,
            gain_entries=np.ascontiguousarray(np.argwhere(self.linked[n:, :n])),
            bound_entries=np.ascontiguousarray(placed[(placed >= 0).all(axis=1)]),
        )

    @cached_property
    def _loose(self) -> Mask:
        return (self.owner[:, None] == self.owner) & ~self.linked

    def tied_by(self, rows: Rows) -> "Stacked":
        """Return the same system, with the further entries that ``rows`` couple marked as linked."""
        if not self._loose.any():
            return self
        support = np.abs(rows.direction)
        ties = (support.T @ support > 0) & self._loose
        return replace(self, linked=_closure(ties | self.linked)) if ties.any() else self

    def policies(self, trajectory: Matrix, gains: Array, covariance: Array) -> tuple[RiccatiPolicy, ...]:
        """Each system's own part of a joint policy."""
        x = u = slice(0, 0)
        inputs = trajectory[:-1, len(self.system.A) :]
        policies = []
        for part in self.parts:
            x = slice(x.stop, x.stop + len(part.A))
            u = slice(u.stop, u.stop + len(part.R))
            arrays = trajectory[:, x], covariance[:, x, x], inputs[:, u], gains[:, u, x]
            mean, spread, feedforward, feedback = map(np.ascontiguousarray, arrays)
            policies.append(RiccatiPolicy(mean, spread, feedforward, feedback, part.A, part.B))
        return tuple(policies)


@kernel
def expected_cost(
    weight: Matrix, reference: Vector, trajectory: Matrix, gains: Array, covariance: Array
) -> float:
    """Σ_k eᵀWe + tr(QΣ) + tr(RKΣKᵀ), where e = (x, u) − reference and W has Q and R on its diagonal."""
    T, m, n = gains.shape
    total = 0.0
    for i in range(n + m):
        for j in range(n + m):
            for k in range(T if weight[i, j] != 0.0 else 0):
                moment = (trajectory[k, i] - reference[i]) * (trajectory[k, j] - reference[j])
                if i < n:
                    moment += covariance[k, i, j]
                else:
                    for a in range(n):
                        for b in range(n):
                            moment += gains[k, i - n, a] * covariance[k, a, b] * gains[k, j - n, b]
                total += weight[i, j] * moment
    return total


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    joint = np.zeros([sum(block.shape[axis] for block in blocks) for axis in range(2)])
    row = column = 0
    for block in blocks:
        joint[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return joint


def stack(parts: tuple[System, ...], horizon: int) -> Stacked:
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
    owner = np.concatenate([np.repeat(np.arange(len(parts)), counts) for counts in (states, inputs)])
    return Stacked(parts, system, horizon, owner, _linked(system))


def _linked(system: System) -> Mask:
    """Which states and inputs the system itself ties together.

    Gains between systems are not allowed. Within one, axes that nothing couples have no use for them, and
    leaving them out makes each Newton step several times cheaper.
    """
    n = len(system.A)
    ties = np.eye(sum(system.B.shape), dtype=bool)
    for square in (system.A, system.noise, system.Q, system.start_covariance):
        ties[:n, :n] |= square != 0
    ties[np.ix_(system.bounded, system.bounded)] |= system.goal_covariance != 0
    ties[:n, n:] |= system.B != 0
    ties[n:, n:] |= system.R != 0
    return _closure(ties | ties.T)


def _closure(ties: Mask) -> Mask:
    for _ in range(len(ties).bit_length()):
        ties = ties.astype(float) @ ties > 0
    return ties
