"""One drone's quadratic program: the command nearest the nominal one that keeps every wall.

For a wall with normal a, let h be the stopping point's distance inside it, less its margin. The program asks
for h⁺ ≥ (1 − γ) max(h, 0), and for the next position to be inside by its own margin, both in the mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.violation_free import LocalProblem, QuadraticCost, Share, Status, solve_local
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.walls import Walls
from dcs_ros.scenario import Drone, Scenario

DECAY = 6.0  # 1/s, the fastest that a barrier may shrink: γ = 1 − exp(−DECAY dt)


@dataclass(frozen=True, eq=False)
class Command:
    """The result of one drone's quadratic program."""

    control: Vector
    status: Status
    prices: Vector  # m for each wall: its multiplier if it binds, and otherwise minus its slack
    missed: tuple[str, float] | None  # the wall that an infeasible command misses most, and by how much [m]


class Program:
    """Builds and solves one drone's quadratic program at each step."""

    def __init__(self, scenario: Scenario, drone: Drone, braking: Braking) -> None:
        self._braking = braking
        self._dt = scenario.dt
        self._dimension = scenario.dimension
        self._rate = 1 - math.exp(-DECAY * scenario.dt)
        # Scaled so that a multiplier is about the room [m] that the nominal command lacks.
        self._hessian = drone.R / drone.R.diagonal().mean() * (self._dt * braking.lag / self._rate) ** 2

    def solve(self, state: Vector, nominal: Vector, walls: Walls) -> Command:
        """Return the command nearest ``nominal`` [m/s²] that keeps ``walls``.

        Between facing walls, backing off one can mean closing on the other faster than γ allows. Safety needs
        only h⁺ ≥ 0, so the program counts as infeasible only if it is so for γ = 1.
        """
        command = self._solve(state, nominal, walls, self._rate)
        return command if command.status is Status.OPTIMAL else self._solve(state, nominal, walls, 1.0)

    def _solve(self, state: Vector, nominal: Vector, walls: Walls, rate: float) -> Command:
        count = len(walls.names)
        lower, upper = self._braking.input_range(state)
        rows, offsets = self._conditions(state, walls, rate)
        # Rows that no input within the limits can break are left out.
        near = np.flatnonzero((rows * np.where(rows > 0, upper, lower)).sum(axis=1) + offsets > 0).tolist()
        problem = LocalProblem(
            QuadraticCost(self._hessian, -self._hessian @ nominal),
            {str(row): Share(rows[row], offsets[row]) for row in near},
            lower=lower,
            upper=upper,
        )
        # If some row must be missed, let it be one on the stopping point, which leaves time to recover.
        solution = solve_local(problem, {str(row): 0.0 for row in near if row < count})
        control = solution.decision
        multipliers = np.zeros(2 * count)
        missed = None
        if control is None:
            control = np.clip(self._braking.control(state), lower, upper)
        else:
            multipliers[near] = [solution.multipliers[str(row)] for row in near]
        excess = rows @ control + offsets
        if solution.status is Status.INFEASIBLE:
            missed = walls.names[excess.argmax() % count], float(excess.max() * self._rate)
        return Command(control, solution.status, (multipliers + excess)[:count], missed)

    def _conditions(self, state: Vector, walls: Walls, rate: float) -> tuple[Matrix, Vector]:
        """G and g of Gu + g ≤ 0 for γ = ``rate``: a row for each wall's stopping point, then its position."""
        braking = self._braking
        dt = self._dt
        normals = walls.normals[:, : self._dimension]
        position, velocity = state.reshape(2, -1) @ normals.T
        position_margin, stop_margin = braking.margins(walls.normals)
        closing = velocity - walls.speeds
        coasting = position + dt * velocity - walls.offsets
        barrier = coasting + (braking.time - dt) * closing - stop_margin
        on_stop = (1 - rate) * np.maximum(barrier, 0) - barrier - dt * closing
        rows = -np.vstack([dt * braking.lag * normals, dt**2 / 2 * normals])
        return rows / self._rate, np.concatenate([on_stop, position_margin - coasting]) / self._rate
