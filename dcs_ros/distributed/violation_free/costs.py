"""The convex costs fᵢ that an agent may have."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.checks import finite_array, finite_number, positive_count
from dcs_ros.distributed.violation_free.solution import Status
from dcs_ros.distributed.violation_free.solvers import ConvexProgram, Optimum, compress, solve_quadratic
from dcs_ros.errors import InputError

_ROUNDING = 1e-10  # of a Hessian's entries, relative to the largest


@dataclass(frozen=True, eq=False, init=False)
class QuadraticCost:
    """f(x) = ½xᵀHx + qᵀx + r, with H symmetric and positive semidefinite. Solved without CVXPY."""

    hessian: Matrix
    linear: Vector
    constant: float
    _free_minimiser: Vector | None = field(repr=False)

    def __init__(self, hessian: ArrayLike, linear: ArrayLike, constant: float = 0.0) -> None:
        H = finite_array("hessian", hessian, 2)
        q = finite_array("linear", linear, 1)
        if H.shape != (q.size, q.size):
            raise InputError(f"hessian: has shape {H.shape}, but linear has {q.size} entries.")
        rounding = _ROUNDING * np.abs(H).max()
        if np.abs(H - H.T).max() > rounding:
            raise InputError("hessian: is not symmetric. Give (H + Hᵀ)/2.")
        least = np.linalg.eigvalsh(H)[0]
        if least < -rounding:
            raise InputError(f"hessian: has the eigenvalue {least:.3g}, so the cost is not convex.")
        object.__setattr__(self, "hessian", H)
        object.__setattr__(self, "linear", q)
        object.__setattr__(self, "constant", finite_number("constant", constant))
        object.__setattr__(self, "_free_minimiser", np.linalg.solve(H, -q) if least > rounding else None)

    @property
    def size(self) -> int:
        """The number of entries in x."""
        return self.linear.size

    def __call__(self, decision: ArrayLike) -> float:
        x = np.asarray(decision, dtype=np.float64)
        return float(x @ (self.hessian @ x / 2 + self.linear) + self.constant)

    @cached_property
    def _upper_hessian(self) -> csc_matrix:
        return compress(np.triu(self.hessian))

    def _minimise(self, rows: Matrix, limits: Vector) -> Optimum | Status:
        if self._free_minimiser is not None and (rows @ self._free_minimiser <= limits).all():
            return Optimum(self._free_minimiser.copy(), np.zeros(len(limits)))
        return solve_quadratic(self._upper_hessian, self.linear, rows, limits)

    def _expression_in(self, variable: Any) -> Any:
        import cvxpy

        quadratic = cvxpy.quad_form(variable, cvxpy.psd_wrap(self.hessian))
        return quadratic / 2 + self.linear @ variable + self.constant


@dataclass(frozen=True, eq=False)
class ConvexCost:
    """Any cost that CVXPY can prove convex: ``ConvexCost(2, lambda x: cvxpy.norm1(x - target))``.

    Keep one object from round to round: it holds the compiled problem. It is not for two threads at once.
    """

    size: int
    """The number of entries in x."""
    function: Callable[[Any], Any]
    """Takes a CVXPY vector of that size, and returns a scalar CVXPY expression."""
    _variable: Any = field(init=False, repr=False)
    _expression: Any = field(init=False, repr=False)
    _programs: dict[int, ConvexProgram] = field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        import cvxpy

        variable = cvxpy.Variable(positive_count("size", self.size), name="x")
        if not callable(self.function):
            raise InputError(f"function: {self.function!r} is not callable. Give lambda x: <expression>.")
        expression = self.function(variable)
        if not isinstance(expression, cvxpy.Expression) or not expression.is_scalar():
            raise InputError(f"function: returned {expression!r}, not a scalar CVXPY expression.")
        if not expression.is_convex():
            raise InputError(f"function: {expression} is not convex by CVXPY's rules (DCP). Rewrite it.")
        if any(other is not variable for other in expression.variables()):
            raise InputError(f"function: {expression} has a variable of its own. Make it a part of x.")
        object.__setattr__(self, "_variable", variable)
        object.__setattr__(self, "_expression", cvxpy.sum(expression))

    def __call__(self, decision: ArrayLike) -> float:
        self._variable.value = np.asarray(decision, dtype=np.float64)
        return float(self._expression.value)

    def _minimise(self, rows: Matrix, limits: Vector) -> Optimum | Status:
        if len(limits) not in self._programs:
            self._programs[len(limits)] = ConvexProgram(self._variable, self._expression, len(limits))
        return self._programs[len(limits)].solve(rows, limits)

    def _expression_in(self, variable: Any) -> Any:
        return self.function(variable)


Cost = QuadraticCost | ConvexCost
