"""What one agent knows: its cost, its bounds, and its share of each constraint that it is in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.checks import finite_array, finite_number, frozen_array
from dcs_ros.distributed.violation_free.costs import Cost
from dcs_ros.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Share:
    """An agent's term a·x + b in a constraint Σᵢ (aᵢ·xᵢ + bᵢ) ≤ 0."""

    coefficients: Vector
    offset: float

    def __init__(self, coefficients: ArrayLike, offset: float = 0.0) -> None:
        object.__setattr__(self, "coefficients", finite_array("coefficients", coefficients, 1))
        object.__setattr__(self, "offset", finite_number("offset", offset))


@dataclass(frozen=True, eq=False, init=False)
class LocalProblem:
    """One agent's part of the team's problem.

    Shares with the same name, across agents, add up to one constraint. If every agent has every name, this is
    the dense form; otherwise it is the sparse form. A name that one agent alone has is a local constraint.
    A bound is one number for all of x, or one for each entry.
    """

    cost: Cost
    shares: Mapping[str, Share]
    lower: Vector
    upper: Vector

    def __init__(
        self,
        cost: Cost,
        shares: Mapping[str, Share],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        if not isinstance(cost, Cost):
            raise InputError(f"cost: {cost!r} is neither a QuadraticCost nor a ConvexCost.")
        _check_shares(shares, cost.size)
        least = _bound("lower", lower, cost.size)
        most = _bound("upper", upper, cost.size)
        room = (least <= most) & (least < np.inf) & (most > -np.inf)
        if not room.all():
            k = int(np.argmin(room))
            raise InputError(f"lower[{k}], upper[{k}]: no number lies between {least[k]} and {most[k]}.")
        object.__setattr__(self, "cost", cost)
        object.__setattr__(self, "shares", MappingProxyType(dict(shares)))
        object.__setattr__(self, "lower", least)
        object.__setattr__(self, "upper", most)

    @cached_property
    def _polyhedron(self) -> tuple[Matrix, Vector]:
        """G and h of Gx ≤ h at y = 0: the shares in their order, then the finite bounds."""
        shares = self.shares.values()
        identity = np.eye(self.cost.size)
        rows = np.vstack([*(share.coefficients for share in shares), identity, -identity])
        limits = np.concatenate([[-share.offset for share in shares], self.upper, -self.lower])
        finite = np.isfinite(limits)
        return rows[finite], limits[finite]


def checked_problem(place: str, problem: LocalProblem) -> LocalProblem:
    if not isinstance(problem, LocalProblem):
        raise InputError(f"{place}: {problem!r} is not a LocalProblem.")
    return problem


def checked_problems(problems: Iterable[LocalProblem]) -> tuple[LocalProblem, ...]:
    if not isinstance(problems, Iterable):
        raise InputError("problems: needs a list with one LocalProblem for each agent.")
    checked = tuple(checked_problem(f"problems[{i}]", problem) for i, problem in enumerate(problems))
    if not checked:
        raise InputError("problems: is empty. Give one LocalProblem for each agent.")
    return checked


def _check_shares(shares: Mapping[str, Share], size: int) -> None:
    if not isinstance(shares, Mapping):
        raise InputError(f"shares: {shares!r} is not a mapping. Give {{name: Share(coefficients, offset)}}.")
    for name, share in shares.items():
        if not isinstance(share, Share):
            raise InputError(f"shares[{name!r}]: {share!r} is not a Share.")
        if share.coefficients.size != size:
            raise InputError(
                f"shares[{name!r}]: has {share.coefficients.size} coefficients, but the cost takes {size}."
            )


def _bound(place: str, value: ArrayLike, size: int) -> Vector:
    bound = frozen_array(place, value)
    if bound.shape not in ((), (size,)):
        raise InputError(f"{place}: has shape {bound.shape}. Give one number, or a vector of {size}.")
    return frozen_array(place, np.full(size, bound))
