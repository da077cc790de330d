"""One drone's quadratic program: the command nearest the nominal one that keeps every wall.

A wall gives two rows. The step is certified if the next stopping point and the next position are both inside
it by their margins, in the mean. Let h be the stopping point's distance inside, less its margin and its
buffer. The program takes the first of these that has a solution:

1. The rows hold, and h⁺ ≥ (1 − γ) max(h, 0).
2. The rows hold, and h⁺ falls short of 0 by the least.
3. Each row holds, or is no worse than under full braking, and h⁺ falls short by the least. This is
   uncertified. Full braking is always a solution, and no wall is given up for the sake of another.
"""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.violation_free.solvers import Optimum, compress, solve_quadratic
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.walls import Walls
from dcs_ros.scenario import Drone, Scenario

DECAY = 6.0  # 1/s, the fastest that a barrier may shrink: γ = 1 − exp(−DECAY dt)
SHORTFALL_WEIGHT = 1e4  # of a soft row's shortfall, against the same change in the command
RESIDUAL = 1e-8  # the most by which a solution may miss a hard row, relative to 1 + the size of its terms


@dataclass(frozen=True, eq=False)
class Command:
    """The result of one drone's quadratic program."""

    control: Vector
    certified: bool
    prices: Vector  # m for each wall: its multiplier if it binds, and otherwise minus its slack
    missed: str | None = None  # what it misses most, and by how much; None if only the solver is at fault


class Program:
    """Builds and solves one drone's quadratic program at each step."""

    def __init__(self, scenario: Scenario, drone: Drone, braking: Braking) -> None:
        self._braking = braking
        self._dt = scenario.dt
        self._dimension = scenario.dimension
        self._rate = 1 - math.exp(-DECAY * scenario.dt)
        # Scaled so that a multiplier over γ is about the room [m] that the nominal command lacks.
        self._hessian = drone.R / drone.R.diagonal().mean() * (self._dt * braking.lag) ** 2

    def solve(self, state: Vector, nominal: Vector, walls: Walls) -> Command:
        """Return the command nearest ``nominal`` [m/s²] that keeps ``walls``."""
        count = len(walls.names)
        inputs = self._braking.input_range(state)
        rows, certifying, buffered, gradual = self._conditions(state, walls)
        excess_speed = self._braking.excess_speed(state)
        if not excess_speed:
            optimum = self._minimise(nominal, inputs, rows, gradual) or self._minimise(
                nominal, inputs, rows, certifying, soft=buffered
            )
            if optimum:
                slack = np.maximum(gradual - rows @ optimum.decision, 0)
                return Command(optimum.decision, True, (optimum.multipliers - slack)[:count] / self._rate)

        control = self._braking.full(state)
        relaxed = np.maximum(certifying, rows @ control)
        if optimum := self._minimise(nominal, inputs, rows, relaxed, soft=buffered):
            control = optimum.decision
        excess = rows @ control - certifying
        missed = None
        if excess.max(initial=0) > 0:
            missed = f"{walls.names[excess.argmax() % count]}: {excess.max():.2g} m short"
        elif excess_speed:
            missed = f"its speed limit: {excess_speed:.2g} m/s over"
        return Command(control, False, (rows @ control - gradual)[:count] / self._rate, missed)

    def _conditions(self, state: Vector, walls: Walls) -> tuple[Matrix, Vector, Vector, Vector]:
        """Return G of Gu ≤ g [m], with a row for each wall's stopping point, then one for its position.

        Three ever tighter g follow: the one that certifies the step, the one for h⁺ ≥ 0, and the one for
        h⁺ ≥ (1 − γ) max(h, 0).
        """
        braking = self._braking
        dt = self._dt
        normals = walls.normals[:, : self._dimension]
        position, velocity = state.reshape(2, -1) @ normals.T
        position_margin, stop_margin, buffer = braking.margins(walls.normals)
        closing = velocity - walls.speeds
        coasting = position + dt * velocity - walls.offsets
        barrier = coasting + (braking.time - dt) * closing - stop_margin - buffer
        buffered = barrier + dt * closing
        on_stop = (buffered + buffer, buffered, buffered - (1 - self._rate) * np.maximum(barrier, 0))
        first, second, third = (np.concatenate([each, coasting - position_margin]) for each in on_stop)
        return -np.vstack([dt * braking.lag * normals, dt**2 / 2 * normals]), first, second, third

    def _minimise(
        self, nominal: Vector, inputs: Matrix, rows: Matrix, hard: Vector, soft: Vector | None = None
    ) -> Optimum | None:
        """Find the u nearest ``nominal``, within ``inputs``, with Gu ≤ ``hard`` and as nearly Gu ≤ ``soft``
        as that allows. Return None if there is none, or if the solver's answer fails our own check.
        """
        lower, upper = inputs
        soft = hard if soft is None else soft
        multipliers = np.zeros(len(rows))
        if ((lower <= nominal) & (nominal <= upper)).all() and (rows @ nominal <= soft).all():
            return Optimum(nominal, multipliers)

        # Rows that no input within the limits can break are left out. Each soft row gets a slack variable.
        worst = (rows * np.where(rows > 0, upper, lower)).sum(axis=1)
        firm = np.flatnonzero(worst > hard)
        elastic = np.flatnonzero((worst > soft) & (soft < hard))
        size = len(nominal)
        identity = np.eye(size, size + len(elastic))
        matrix = np.vstack([rows[firm] @ identity, rows[elastic] @ identity, identity, -identity])
        matrix[len(firm) + np.arange(len(elastic)), size + np.arange(len(elastic))] = -1
        hessian = SHORTFALL_WEIGHT * np.eye(size + len(elastic))
        hessian[:size, :size] = np.triu(self._hessian)
        bounds = np.concatenate([hard[firm], soft[elastic], upper, -lower])
        outcome = solve_quadratic(compress(hessian), -self._hessian @ nominal @ identity, matrix, bounds)
        if not isinstance(outcome, Optimum):
            return None
        control = np.clip(outcome.decision[:size], lower, upper)
        if (rows @ control - hard > RESIDUAL * (1 + np.abs(rows) @ np.abs(control) + np.abs(hard))).any():
            return None
        chosen = np.concatenate([firm, elastic])
        np.add.at(multipliers, chosen, outcome.multipliers[: len(chosen)])
        return Optimum(control, multipliers)
