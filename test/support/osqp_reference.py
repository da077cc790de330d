"""The reference for the mean's quadratic programme: the same problem in its sparse form, solved by OSQP."""

import numpy as np
import osqp
import scipy.sparse as sp

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.solvers.rows import Rows


def solve_mean_osqp(
    A: Matrix, B: Matrix, weights: Array, start: Vector, forces: Matrix, rows: Rows, bounds: Vector
) -> Matrix | None:
    """The trajectory of (x_k, u_k) that ``solve_mean`` should find, or None if the hard rows conflict."""
    (n, m), stages = B.shape, len(weights)
    stage = sp.kron(sp.eye(stages), np.eye(n, n + m)) - sp.kron(sp.eye(stages, k=-1), np.hstack([A, B]))
    last_input = sp.eye(m, stages * (n + m), k=stages * (n + m) - m)
    placed = np.zeros((rows.size, stages, n + m))
    placed[np.arange(rows.size), rows.step] = rows.direction
    # Each row has a variable for its excess, scaled so that it costs half its square; a hard row's is idle.
    constraints = sp.bmat(
        [
            [sp.vstack([stage, last_input]), None],
            [sp.csr_matrix(placed.reshape(rows.size, -1)), -sp.diags(np.sqrt(rows.compliance))],
        ]
    )
    equal = np.r_[start, np.zeros((stages - 1) * n + m)]
    solver = osqp.OSQP()
    solver.setup(
        sp.csc_matrix(sp.block_diag([*(2 * weights), sp.eye(rows.size)])),
        np.r_[-forces.ravel(), np.zeros(rows.size)],
        sp.csc_matrix(constraints),
        np.r_[equal, np.full(rows.size, -np.inf)],
        np.r_[equal, bounds],
        eps_abs=1e-9,
        eps_rel=1e-9,
        max_iter=200_000,
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    return result.x[: stages * (n + m)].reshape(stages, n + m) if result.info.status == "solved" else None
