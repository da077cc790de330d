"""The augmented Lagrangian of rows whose normals follow the plan, and the accuracy that planning asks for.

These are the rows that no other drone shares. Each has a scaled dual u [m], updated as in plane_admm.py.
"""

from dcs_ros.arrays import Vector
from dcs_ros.jit.decorators import kernel
from dcs_ros.solvers.rows import Rows

TOLERANCE = 5e-4  # m, for both residuals
# ADMM asks for this much more room than is needed [m], so that its answer is feasible before it is exact.
SPARE = 2 * TOLERANCE
# ρ for rows that do not give way, over the stiffness of the drones' own costs.
FIRM_PENALTY = 30.0


@kernel
def update_row_duals(duals: Vector, room: Vector, room_before: Vector) -> tuple[float, float]:
    """Apply the dual update u ← max(0, u + SPARE − room). Return the primal and dual residuals [m].

    ``room_before`` is the same plan's room at the rows that it was made for, before their normals turned.
    """
    primal_residual = dual_residual = 0.0
    for row in range(len(duals)):
        dual = max(duals[row] + SPARE - room[row], 0.0)
        primal_residual = max(primal_residual, abs(dual - duals[row]))
        if dual > 0.0:
            dual_residual = max(dual_residual, abs(room[row] - room_before[row]))
        duals[row] = dual
    return primal_residual, dual_residual


@kernel
def soften(rows: Rows, duals: Vector, compliance: Vector) -> None:
    """Turn the last of the ``rows``, one for each dual, into penalties.

    ``compliance`` is that of the drones' positions at each step.
    """
    for index in range(len(duals)):
        row = len(rows.step) - len(duals) + index
        rows.bound[row] -= duals[index] + SPARE
        rows.compliance[row] = compliance[rows.step[row]] / FIRM_PENALTY
