"""A problem as one block-diagonal system, laid out for the interior-point method."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.solvers.policy import RiccatiPolicy
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.rows import Rows


class Layout(NamedTuple):
    """A system as kernels read it."""

    dynamics: Matrix  # [A B]
    transposed: Matrix  # [A B]ᵀ
    noise: Matrix
    start_covariance: Matrix
    bounded: Indices
    goal_covariance: Matrix
    weight: Matrix  # of a stage's cost, on (x, u) − reference
    reference: Vector
    linked: Mask
    covariance_entries: Indices  # (i, j) with i ≤ j, for each entry of δΣ
    gain_entries: Indices  # (input, state) for each entry of δK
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
        dynamics = np.hstack([system.A, system.B])
        covariance_entries, gain_entries, bound_entries = _entries(
            self.linked.tobytes(), n, m, tuple(system.bounded.tolist())
        )
        return Layout(
            np.ascontiguousarray(dynamics),
            np.ascontiguousarray(dynamics.T),
            system.noise,
            system.start_covariance,
            system.bounded,
            system.goal_covariance,
            weight=block_diagonal([system.Q, system.R]),
            reference=np.concatenate([system.goal, np.zeros(m)]),
            linked=self.linked,
            covariance_entries=covariance_entries,
            gain_entries=gain_entries,
            bound_entries=bound_entries,
        )

    @cached_property
    def _loose(self) -> Mask | None:
        """The entries within one system that are not linked, if there are any."""
        loose = (self.owner[:, None] == self.owner) & ~self.linked
        return loose if loose.any() else None

    def tied_by(self, rows: Rows) -> "Stacked":
        """Return the same system, with the further entries that ``rows`` couple marked as linked."""
        if self._loose is None:
            return self
        support = np.abs(rows.direction)
        ties = (support.T @ support > 0) & self._loose
        return replace(self, linked=_closure(ties | self.linked)) if ties.any() else self

    def policies(self, trajectory: Matrix, gains: Array, covariance: Array) -> tuple[RiccatiPolicy, ...]:
        """Each system's own part of a joint policy. The gains and the covariance are as in ``Feedback``."""
        x = u = slice(0, 0)
        inputs = trajectory[:-1, len(self.system.A) :]
        policies = []
        for part in self.parts:
            x = slice(x.stop, x.stop + len(part.A))
            u = slice(u.stop, u.stop + len(part.R))
            feedback = gains[:-1, u, x]
            policies.append(
                RiccatiPolicy(trajectory[:, x], covariance[:, x, x], inputs[:, u], feedback, part.A, part.B)
            )
        return tuple(policies)


@lru_cache(maxsize=16)
def _entries(pattern: bytes, n: int, m: int, bounded: tuple[int, ...]) -> tuple[Indices, Indices, Indices]:
    """The entries of a ``Layout``, for a ``pattern`` of linked entries. A team's drones mostly share one."""
    linked = np.frombuffer(pattern, bool).reshape(n + m, n + m)
    entries = np.ascontiguousarray(np.argwhere(np.triu(linked[:n, :n])))
    within = np.full(n, -1)
    within[list(bounded)] = np.arange(len(bounded))
    placed = np.column_stack([1 + n + np.arange(len(entries)), within[entries]])
    gain_entries = np.ascontiguousarray(np.argwhere(linked[n:, :n]))
    return entries, gain_entries, np.ascontiguousarray(placed[(placed >= 0).all(axis=1)])


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    if len(blocks) == 1:
        return np.array(blocks[0], float, order="C")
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
