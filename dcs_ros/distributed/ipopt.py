"""IPOPT through CasADi: built once, warm-started from its last multipliers, and silent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.status import Status

_STATUSES = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Search_Direction_Becomes_Too_Small": Status.SOLVED,
    "Maximum_Iterations_Exceeded": Status.NOT_CONVERGED,
    "Maximum_WallTime_Exceeded": Status.TIMED_OUT,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
# By default IPOPT pushes a starting point well inside its bounds, which would undo a warm start.
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


class Ipopt:
    """Solves ``programme``, which has CasADi's keys: variables x, parameters p, cost f and constraints g.

    ``tolerance`` bounds the error in the optimality conditions, and ``feasibility`` that in the constraints.
    """

    def __init__(
        self,
        programme: Mapping[str, Any],
        *,
        tolerance: float,
        feasibility: float,
        max_iterations: int,
        time_limit: float | None = None,
        derivatives: Mapping[str, Any] | None = None,
    ) -> None:
        import casadi

        options: dict[str, Any] = {
            "print_level": 0,
            "sb": "yes",
            "tol": tolerance,
            "max_iter": max_iterations,
            "max_wall_time": time_limit or 1e20,
            "constr_viol_tol": feasibility,
            "compl_inf_tol": tolerance / 5,
            "mu_init": tolerance / 10,
            "warm_start_init_point": "yes",
            **{f"warm_start_{name}": feasibility for name in _PUSHES},
            # On problems this small, MUMPS spends more time on scaling and refinement than on factorising.
            "mumps_permuting_scaling": 0,
            "mumps_scaling": 0,
            "mumps_pivot_order": 0,
            "min_refinement_steps": 0,
            "fast_step_computation": "yes",
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        self._solver = casadi.nlpsol(
            "ipopt", "ipopt", dict(programme), {"ipopt": options, **quiet, **(derivatives or {})}
        )
        self._multipliers: dict[str, Any] = {}
        self.iterations = 0  # of the last solve

    def solve(self, guess: Vector, parameters: Vector, **bounds: Vector) -> tuple[Status, Vector]:
        """Solve from ``guess``, within ``bounds``, which are CasADi's lbx, ubx, lbg and ubg."""
        result = self._solver(x0=guess, p=parameters, **bounds, **self._multipliers)
        statistics = self._solver.stats()
        if statistics["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi catches Ctrl-C inside a solve, and reports it so.
        status = _STATUSES.get(statistics["return_status"], Status.FAILED)
        solution = np.array(result["x"].nonzeros())
        self.iterations = statistics.get("iter_count", 0)
        if not np.isfinite(solution).all():
            status = Status.FAILED
            solution = guess
        solved = status is Status.SOLVED
        self._multipliers = {"lam_x0": result["lam_x"], "lam_g0": result["lam_g"]} if solved else {}
        return status, solution
