"""How a solve by consensus or hierarchical ADMM ended."""

from enum import Enum


class Status(Enum):
    SOLVED = "solved"
    NOT_CONVERGED = "not_converged"
    """The iterations ran out. Allow more, or change the penalty."""
    TIMED_OUT = "timed_out"
    """The time limit ran out."""
    INFEASIBLE = "infeasible"
    """The solver found no point that keeps the constraints. On a nonconvex problem one may still exist."""
    FAILED = "failed"
    """The solver broke down. Scale the problem, and check that it is finite at the starting point."""
