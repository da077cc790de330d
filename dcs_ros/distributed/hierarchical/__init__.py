"""Hierarchical ADMM, for a quadratic programme with nonconvex bounds on distances.

    minimise (z − r)ᵀH(z − r)    subject to    Gz = g,  Fz ≤ f,  nearest ≤ ‖point of z − centre‖ ≤ farthest

A slack s relaxes the linear constraints. An inner three-block ADMM solves the relaxed problem, and an outer
augmented Lagrangian drives s to zero. Equation numbers are those of "Hierarchical ADMM for nonconvex
cooperative distributed model predictive control" (Zhang and others); docs/hierarchical.md is the manual.
"""

from dcs_ros.distributed.hierarchical.problem import Distances, Problem
from dcs_ros.distributed.hierarchical.settings import Settings
from dcs_ros.distributed.hierarchical.solver import Solution, Solver
from dcs_ros.distributed.status import Status

__all__ = ["Distances", "Problem", "Settings", "Solution", "Solver", "Status"]
