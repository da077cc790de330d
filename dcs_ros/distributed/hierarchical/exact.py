"""The plain z-step: IPOPT, with the distance bounds as constraints."""

from typing import Any

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.hierarchical.problem import Distances
from dcs_ros.distributed.ipopt import Ipopt
from dcs_ros.distributed.status import Status

MAX_ITERATIONS = 200


class ExactStep:
    """Solves the z-step with IPOPT. It keeps one solver for each shape of problem that it has met."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._solvers: dict[tuple[int, ...], Ipopt] = {}

    def minimise(
        self, hessian: Matrix, free: Vector, guess: Vector, distances: Distances
    ) -> tuple[Status, Vector]:
        """Minimise ½(p − free)ᵀ hessian (p − free) within the bounds."""
        ranged = bool(np.isfinite(distances.farthest).any())
        shape = (*distances.centres.shape, ranged)
        if shape not in self._solvers:
            self._solvers[shape] = self._build(*shape)
        near = np.where(distances.nearest > 0, -(distances.nearest**2), np.inf)
        upper = np.r_[near.ravel(), distances.farthest.ravel() ** 2 if ranged else []]
        parameters = np.r_[hessian.ravel(), free, distances.centres.ravel(), distances.scale]
        return self._solvers[shape].solve(guess, parameters, ubg=upper)

    def _build(self, count: int, others: int, dimension: int, ranged: int) -> Ipopt:
        import casadi

        size = count * dimension
        symbol = casadi.MX.sym
        points = symbol("points", size)
        parameters = symbol("parameters", size * (size + 1 + others) + dimension)
        ends = np.cumsum([0, size * size, size, size * others, dimension]).tolist()
        hessian, free, centres, scale = casadi.vertsplit(parameters, ends)
        hessian = casadi.reshape(hessian, size, size)
        repeated = casadi.reshape(casadi.repmat(casadi.reshape(points, dimension, count), others, 1), -1, 1)
        squares = casadi.reshape(repeated - centres, dimension, count * others) ** 2
        constraints: Any = -squares.T @ scale**2
        if ranged:
            constraints = casadi.vertcat(constraints, casadi.sum1(squares).T)
        gradient = hessian @ (points - free)
        cost = casadi.dot(points - free, gradient) / 2

        # Left to itself, CasADi would recover the given Hessian a column at a time.
        share = symbol("share")
        multipliers = symbol("multipliers", constraints.numel())
        curvature = casadi.hessian(casadi.dot(multipliers, constraints), points)[0]
        derivatives = {
            "grad_f": casadi.Function("grad_f", [points, parameters], [cost, gradient]),
            "hess_lag": casadi.Function(
                "hess_lag",
                [points, parameters, share, multipliers],
                [casadi.triu(share * hessian + curvature)],
            ),
        }
        programme = {"x": points, "p": parameters, "f": cost, "g": constraints}
        return Ipopt(
            programme,
            tolerance=self._tolerance,
            feasibility=self._tolerance,
            max_iterations=MAX_ITERATIONS,
            derivatives=derivatives,
        )
