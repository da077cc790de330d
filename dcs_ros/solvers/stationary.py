"""Holding station: the stationary feedback, and the weight that keeps its covariance within a bound."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.errors import InfeasibleError
from dcs_ros.models.riccati import regulator
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.rows import Rows

# The share of the bound that the stationary covariance may fill. The rest allows for a finite horizon.
FILL = 0.8


@dataclass(frozen=True, eq=False)
class Station:
    """The infinite-horizon LQR for the weight ``Q``."""

    Q: Matrix
    cost_to_go: Matrix
    gain: Matrix
    covariance: Matrix


def _regulator(system: System, Q: Matrix) -> Station:
    try:
        return Station(Q, *regulator(system.A, system.B, Q, system.R, system.noise))
    except np.linalg.LinAlgError:
        raise InfeasibleError(
            "no feedback holds it still. The cost must weigh every position, and the inputs must move them."
        ) from None


def hold_station(system: System) -> Station:
    """The LQR for the system's own cost, stiffened only in the directions where the bound needs it.

    The added weight is the bound's matrix multiplier, found by a multiplicative ascent.
    """
    station = _regulator(system, system.Q)
    if not len(system.bounded):
        return station
    whiten = np.eye(len(system.A))[system.bounded]
    whiten = np.linalg.solve(np.linalg.cholesky(FILL * system.goal_covariance), whiten)
    stationary_cost = max(float((station.cost_to_go * system.noise).sum()), 1e-300)
    logarithm = np.log(1e-3 * stationary_cost) * np.eye(len(whiten))
    for _ in range(400):
        filled, axes = np.linalg.eigh(whiten @ (station.covariance + system.estimation_error) @ whiten.T)
        if filled[-1] <= 1.02:
            return station
        logarithm += 0.7 * (axes * np.log(np.clip(filled, 0.5, 2.0))) @ axes.T
        sizes, axes = np.linalg.eigh(logarithm)
        if sizes[-1] > np.log(1e8 * stationary_cost):
            break
        station = _regulator(system, system.Q + whiten.T @ (axes * np.exp(sizes)) @ axes.T @ whiten)
    raise InfeasibleError(
        "no feedback holds its covariance within goal_std or goal_covariance against this noise. Widen it."
    )


def tightest_station(system: System, station: Station, limits: Rows, positions: int) -> Station:
    """The stiffest hold on position whose feedback leaves half of every other limit to the mean."""
    n = len(system.A)
    others = limits.select(np.flatnonzero(~limits.direction[:, :positions].any(axis=1) & (limits.step == 1)))
    on_position = np.diag(np.arange(n) < positions) * station.Q[:positions, :positions].max()
    on_state = others.direction[:, :n]
    unseen = ((on_state @ system.estimation_error) * on_state).sum(axis=1)
    tightest = station
    for factor in 3.0 ** np.arange(1, 9):
        stiffer = _regulator(system, station.Q + factor * on_position)
        closed = on_state + others.direction[:, n:] @ stiffer.gain
        margins = others.margin((((closed @ stiffer.covariance) * closed).sum(axis=1) + unseen).clip(0))
        variance, before = (np.trace(each.covariance[:positions, :positions]) for each in (stiffer, tightest))
        if (margins > others.bound / 2).any() or not variance < 0.8 * before:
            break
        tightest = stiffer
    return tightest
