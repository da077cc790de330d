"""One whole solve as one kernel: from Python, the calls would cost more than the sums."""

import numpy as np

from dcs_ros.jit.decorators import kernel
from dcs_ros.solvers.interior_point.central_path import SOLVED, Effort, follow_path
from dcs_ros.solvers.interior_point.stacked import Layout
from dcs_ros.solvers.interior_point.starts import Finish, warm_start
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.screening import admit_near, room_in, used_rows


@kernel
def solve_from(
    layout: Layout, rows: Rows, last: Finish, warm: bool, unit: float, effort: Effort
) -> tuple[int, int, Finish]:
    """Return the outcome, the iterations and the end of a solve.

    If ``warm``, ``last`` is the answer under other rows, and screens these. Otherwise it is a start for them
    all.
    """
    used = np.full(len(rows.step), not warm)
    admit_near(room_in(rows, last.point.trajectory, last.covariance), used)
    total = 0
    while True:
        chosen = used_rows(rows, used)
        point = warm_start(layout, last, chosen, unit, effort.gap * unit / 2) if warm else last.point
        outcome, iterations, gains, covariance = follow_path(layout, chosen, point, unit, effort)
        total += iterations
        last = Finish(chosen, point, gains, covariance)
        if outcome != SOLVED or not admit_near(room_in(rows, point.trajectory, covariance), used):
            return outcome, total, last
