"""The solvers, by name."""

from functools import partial

from dcs_ros.errors import InputError
from dcs_ros.steering.interior_point import solve_riccati
from dcs_ros.steering.problem import Solver


def get_solver(name: str) -> Solver:
    if name == "riccati":
        return solve_riccati
    if name not in ("clarabel", "mosek"):
        raise InputError(f'unknown solver "{name}". Use riccati, clarabel or mosek.')
    from dcs_ros.steering.conic import solve_conic  # CVXPY takes a second to import.

    return partial(solve_conic, solver="mosek" if name == "mosek" else "clarabel")
