"""The augmented Lagrangian of rows whose normals follow the plan, and the accuracy that planning asks for."""

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.solvers.rows import Rows

TOLERANCE = 5e-4  # m, for both residuals
# ADMM asks for this much more room than is needed [m], so that its answer is feasible before it is exact.
SPARE = 2 * TOLERANCE
NEAR = 0.5  # m of room; with more, a row is left out of the problem until it is needed
# ρ for rows that do not give way, over the stiffness of the drones' own costs.
FIRM_PENALTY = 30.0


class RowDuals:
    """The scaled dual u [m] of each row that no other drone shares, updated as in planners/plane_admm.py."""

    def __init__(self, count: int) -> None:
        self.values = np.zeros(count)

    def update(self, room: Vector, room_before: Vector) -> tuple[float, float]:
        """Apply the dual update u ← max(0, u + SPARE − room). Return the primal and dual residuals [m].

        ``room_before`` is the same plan's room at the rows that it was made for, before their normals turned.
        """
        before = self.values
        self.values = np.maximum(self.values + SPARE - room, 0)
        primal_residual = np.abs(self.values - before).max(initial=0)
        return float(primal_residual), float(np.abs(room - room_before)[self.values > 0].max(initial=0))

    def soften(self, rows: Rows, compliance: Vector) -> Rows:
        """Return the rows as penalties, for drones whose positions have this ``compliance`` at each step."""
        return rows._replace(
            bound=rows.bound - self.values - SPARE, compliance=compliance[rows.step] / FIRM_PENALTY
        )
