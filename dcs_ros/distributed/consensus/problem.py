"""A local problem written as smooth functions, and solved by IPOPT."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.checks import positive_count
from dcs_ros.distributed.ipopt import Ipopt
from dcs_ros.distributed.status import Status
from dcs_ros.errors import InputError

Expression = Callable[[Any], Any]


class NonlinearProblem:
    """Minimise cost(θ) subject to inequalities(θ) ≤ 0 and equalities(θ) = 0.

    Each function is called once, with a CasADi column of ``size`` symbols. A constraint function returns one
    expression, a column of them, or a list.
    """

    def __init__(
        self,
        size: int,
        cost: Expression,
        *,
        inequalities: Expression | None = None,
        equalities: Expression | None = None,
    ) -> None:
        import casadi

        self.size = positive_count("size", size)
        copy = casadi.SX.sym("copy", size)
        centre = casadi.SX.sym("centre", size)
        weight = casadi.SX.sym("weight")
        value = _trace("cost", cost, copy)
        if value.numel() != 1:
            raise InputError(f"cost: returns {value.numel()} values. Return one.")
        below = _trace("inequalities", inequalities, copy)
        zero = _trace("equalities", equalities, copy)
        self._lower = np.r_[np.full(below.numel(), -np.inf), np.zeros(zero.numel())]
        programme = {
            "x": copy,
            "p": casadi.vertcat(centre, weight),
            "f": value + weight * casadi.sumsqr(copy - centre),
            "g": casadi.densify(casadi.vertcat(below, zero)),
        }
        self._solver = Ipopt(programme, tolerance=1e-8, feasibility=1e-8, max_iterations=1000)

    def minimise(self, centre: Vector, weight: float, guess: Vector) -> tuple[Status, Vector]:
        return self._solver.solve(
            guess, np.r_[centre, weight], lbg=self._lower, ubg=np.zeros(len(self._lower))
        )


def _trace(place: str, function: Expression | None, copy: Any) -> Any:
    import casadi

    try:
        value = [] if function is None else function(copy)
        column = casadi.vec(casadi.SX(casadi.vertcat(*value) if isinstance(value, list | tuple) else value))
        casadi.Function(place, [copy], [column])
    except (RuntimeError, TypeError, ValueError) as error:
        reason = str(error).strip().splitlines()[-1]
        raise InputError(f"{place}: CasADi cannot trace it on {copy.numel()} symbols: {reason}") from error
    return column
