"""One agent's problem (12), checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.distributed.checks import finite_array, frozen_array
from dcs_ros.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Distances:
    """Bounds on the offset d = z[points[k]] − centres[k, j] of each point from each of its centres:

        ‖scale ⊙ d‖ ≥ nearest[k, j]    and    ‖d‖ ≤ farthest[k, j]

    ``points`` has a row for each point, with the places of its coordinates in z. The bounds are broadcast; 0
    and infinity leave them out.
    """

    points: Indices
    centres: Array
    nearest: Matrix
    farthest: Matrix
    scale: Vector

    def __init__(
        self,
        points: ArrayLike,
        centres: ArrayLike,
        nearest: ArrayLike = 0.0,
        farthest: ArrayLike = np.inf,
        scale: ArrayLike = 1.0,
    ) -> None:
        places = finite_array("points", points, 2)
        middles = frozen_array("centres", centres)
        if (places % 1).any() or places.min() < 0 or len(np.unique(places)) != places.size:
            raise InputError("points: must be places in z, counted from 0, with none used twice.")
        if middles.ndim != 3 or middles.shape[::2] != places.shape or not np.isfinite(middles).all():
            count, dimension = places.shape
            raise InputError(f"centres: needs finite numbers in the shape ({count}, any, {dimension}).")
        low = _spread("nearest", nearest, middles.shape[:2])
        high = _spread("farthest", farthest, middles.shape[:2])
        if not ((low >= 0) & (low < high)).all():
            raise InputError("nearest: must be at least 0, and below farthest.")
        axes = _spread("scale", scale, middles.shape[2:])
        if not (np.isfinite(axes) & (axes > 0)).all():
            raise InputError(f"scale: {axes.tolist()} must be finite and greater than 0.")
        vars(self).update(
            points=places.astype(np.int64), centres=middles, nearest=low, farthest=high, scale=axes
        )

    def violation(self, decision: Vector) -> float:
        """By how much the worst bound is broken; 0 if none is."""
        offsets = decision[self.points][:, None] - self.centres
        inside = self.nearest - np.linalg.norm(offsets * self.scale, axis=2)
        return float(np.maximum(inside, np.linalg.norm(offsets, axis=2) - self.farthest).max(initial=0))


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """One agent's problem.

    ``equalities`` is (G, g) and ``inequalities`` is (F, f). Matrices may be dense or sparse.
    """

    weight: sparse.csr_matrix
    reference: Vector
    distances: Distances
    rows: sparse.csr_matrix  # 𝒜 of (13): G above F
    bounds: Vector  # h of (13): g, then f
    equality_count: int

    def __init__(
        self,
        weight: Any,
        reference: ArrayLike,
        distances: Distances,
        *,
        equalities: tuple[Any, ArrayLike] | None = None,
        inequalities: tuple[Any, ArrayLike] | None = None,
    ) -> None:
        target = finite_array("reference", reference, 1)
        H = _matrix("weight", weight, (len(target), len(target)))
        if np.abs((H - H.T).data).max(initial=0) > 1e-9 * np.abs(H.data).max(initial=0):
            raise InputError("weight: is not symmetric.")
        if distances.points.max() >= len(target):
            raise InputError(
                f"points: names entry {distances.points.max()}, but z has {len(target)} entries."
            )
        G, g = _constraints("equalities", equalities, len(target))
        F, f = _constraints("inequalities", inequalities, len(target))
        rows = sparse.vstack([G, F], format="csr")
        bounds = np.r_[g, f]
        vars(self).update(
            weight=H, reference=target, distances=distances, rows=rows, bounds=bounds, equality_count=len(g)
        )

    def cost(self, decision: Vector) -> float:
        error = decision - self.reference
        return float(error @ (self.weight @ error))


def _spread(place: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = frozen_array(place, value)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{place}: has shape {array.shape}, which does not fit {shape}.") from None


def _matrix(place: str, value: Any, shape: tuple[int, int]) -> sparse.csr_matrix:
    given = value if sparse.issparse(value) else frozen_array(place, value)
    if given.shape != shape:
        raise InputError(f"{place}: the matrix has shape {given.shape}, but needs {shape}.")
    matrix = sparse.csr_matrix(given, dtype=float, copy=True)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{place}: the matrix has an entry that is not finite.")
    return matrix


def _constraints(
    place: str, pair: tuple[Any, ArrayLike] | None, size: int
) -> tuple[sparse.csr_matrix, Vector]:
    if pair is None:
        return sparse.csr_matrix((0, size)), np.zeros(0)
    bounds = finite_array(place, pair[1], 1)
    return _matrix(place, pair[0], (len(bounds), size)), bounds
