"""Lowers a drone's speed limit in flight, without costing it its certificate."""

import math

import numpy as np

from dcs_ros.errors import InputError
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Drone
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.stationary import hold_station

HEADROOM = (
    1.5  # The least limit is this many times the margin that hovering needs, which leaves room to move.
)


class SpeedLimit:
    """Rewrites the bounds of the rows that limit velocity alone.

    A lower limit enters at the end of the horizon, where the flown plan is at rest, and comes a step nearer
    with every step. So the bound at any one time never falls, and the flown plan still keeps them all.
    """

    def __init__(self, drone: Drone, limits: Rows, horizon: int) -> None:
        d = drone.model.dimension
        self._drone = drone
        self._bounds = limits.bound
        elsewhere = np.delete(limits.direction, slice(d, 2 * d), axis=1).any(axis=1)
        self._indices = np.flatnonzero(~elsewhere)
        self._rows = limits.select(self._indices)
        self._sizes = np.linalg.norm(self._rows.direction, axis=1)
        self._speeds = np.full(horizon + 1, math.inf)  # m/s, at each step of the horizon
        self._wanted = math.inf
        self._step = (
            -horizon - 1
        )  # No plan binds the first step, so a limit that is set before it holds at once.

    def ask(self, speed: float) -> None:
        """Ask for a limit [m/s], which is infinite to lift it. Another thread may call this."""
        d = self._drone.model.dimension
        limited = (self._rows.direction[:, d : 2 * d] != 0).any(axis=0)
        if speed < math.inf and not limited.all():
            raise InputError("there is no limit to lower on every axis. Give the scenario a limits.velocity.")
        if speed < math.inf and speed < (least := self._least()):
            raise InputError(
                f"{self._drone.name} cannot keep to {speed:g} m/s against its noise. Use {least:g} or more."
            )
        self._wanted = speed

    def advance(self, step: int) -> None:
        """Set the bounds for the plan that is made in this step."""
        elapsed = step - self._step
        self._step = step
        wanted = self._wanted
        if self._speeds[0] == self._speeds[-1] == wanted:
            return
        kept = self._speeds[elapsed:]
        self._speeds = np.maximum(np.pad(kept, (0, len(self._speeds) - len(kept))), wanted)
        self._bounds[self._indices] = np.minimum(
            self._rows.bound, self._sizes * self._speeds[self._rows.step]
        )

    def _least(self) -> float:
        system = system_of(self._drone)
        spread = hold_station(system).covariance + system.estimation_error
        along = self._rows.direction[:, : len(spread)]
        margins = self._rows.margin(((along @ spread) * along).sum(axis=1)) / self._sizes
        return math.ceil(100 * HEADROOM * margins.max() + 1) / 100
