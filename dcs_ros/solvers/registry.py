"""The solvers, by name."""

from collections.abc import Callable
from functools import partial

from dcs_ros.errors import InputError
from dcs_ros.solvers.interior_point.solver import RiccatiSeries, solve_riccati
from dcs_ros.solvers.problem import Solution, Solver, System
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.screening import ScreenedSeries

# Solves for the same systems again and again: given the rows, and the error that the caller can bear in them.
Series = Callable[[Rows, float], Solution]


def get_solver(name: str) -> Solver:
    if name == "riccati":
        return solve_riccati
    if name not in ("clarabel", "mosek"):
        raise InputError(f'unknown solver "{name}". Use riccati, clarabel or mosek.')
    from dcs_ros.solvers.conic import solve_conic  # CVXPY takes a second to import.

    return partial(solve_conic, solver="mosek" if name == "mosek" else "clarabel")


def get_series(name: str, systems: tuple[System, ...], horizon: int) -> Series:
    """Return a solver for repeated use on ``systems``. Only ``riccati`` warm-starts, or stops early."""
    if name == "riccati":
        return RiccatiSeries(systems, horizon)
    return ScreenedSeries(get_solver(name), systems, horizon)
