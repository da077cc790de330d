"""The lengths and the speed that guidance works with. All follow from the scenario."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.planners.steering.allocate import kinds
from dcs_ros.planners.systems import limits_of, system_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.stationary import hold_station, tightest_station

LEAD_TIME = 2.0  # s at full speed, which is a few times as long as the usual cost takes to respond
USUAL_SPEED = 1.5  # m/s, at a length scale of 1
PITCH = 1.15  # times the distance that two drones keep with their ordinary gains


class Needs(NamedTuple):
    """What one drone needs of the space. Clearances [m] are from its centre to an obstacle's surface."""

    radius: float
    least: float  # the clearance with its stiffest gains. With less there is no way
    ample: float  # the clearance that it prefers, which its ordinary gains can keep
    pitch: float  # m between two such drones that stand in a queue
    deviation: float  # m, of its position with its stiffest gains
    speed: float  # m/s
    lead: float  # m. No reference is further off, so that a far goal pulls no harder than a near one

    @property
    def fair(self) -> float:
        """The clearance below which a gap is slow to pass, as the gains have to be nearly their stiffest."""
        return self.least + (self.ample - self.least) / 3


def top_speed(scenario: Scenario, drone: Drone) -> float:
    """The drone's greatest speed [m/s] along a level axis, or a usual one if nothing limits it."""
    speed = drone.limits.speed[: min(scenario.dimension, 2)].max()
    return float(speed if np.isfinite(speed) else USUAL_SPEED * scenario.length_scale)


def lead_of(scenario: Scenario, drone: Drone) -> float:
    return LEAD_TIME * max(top_speed(scenario, drone), USUAL_SPEED * scenario.length_scale)


@lru_cache(maxsize=4)
def team_needs(scenario: Scenario) -> list[Needs]:
    """Each drone's needs. Raises InfeasibleError if one cannot hold station."""
    needs: dict[int, Needs] = {}
    for kind in kinds(scenario):
        needs |= dict.fromkeys(kind, _needs_of(scenario, scenario.drones[kind[0]]))
    return [needs[index] for index in range(len(needs))]


def bare_needs(scenario: Scenario, drone: Drone) -> Needs:
    """What the drone needs if it keeps no margin for noise, but likes half its radius."""
    return _with_deviations(scenario, drone, 0.0, drone.radius / 2 / max(scenario.quantile, 1.0))


def _needs_of(scenario: Scenario, drone: Drone) -> Needs:
    d = scenario.dimension
    system = system_of(drone)
    ordinary = stiffest = hold_station(system)
    if scenario.planner.gains != "fixed":
        stiffest = tightest_station(system, ordinary, limits_of(drone, scenario), d)
    # A passage may lie along any axis, so the least clearance is that of the quietest one.
    tight, loose = (
        (each.covariance + system.estimation_error).diagonal()[:d] for each in (stiffest, ordinary)
    )
    return _with_deviations(scenario, drone, float(np.sqrt(tight.min())), float(np.sqrt(loose[:2].max())))


def _with_deviations(scenario: Scenario, drone: Drone, deviation: float, usual: float) -> Needs:
    radius = max(drone.radius, scenario.goal_tolerance / 100)
    least = radius + scenario.quantile * deviation
    return Needs(
        radius=radius,
        least=least,
        ample=max(radius + scenario.quantile * usual, least + radius / 4),
        pitch=max(PITCH * (2 * radius + scenario.pair_quantile * 2**0.5 * usual), scenario.goal_tolerance),
        deviation=deviation,
        speed=top_speed(scenario, drone),
        lead=lead_of(scenario, drone),
    )
