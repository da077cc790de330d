"""Turns the risk of a whole flight into margins, and back. docs/safety.md gives the argument.

Given the state from which a plan was made, its error at each of its steps is Gaussian. An excursion is a
position that leaves the ellipsoid of β deviations, or a limit's row that passes β deviations. Nothing touches
anything in a flight with no excursion, so β is chosen to make the sum of their probabilities the flight's
risk.
"""

import math
from typing import TYPE_CHECKING

from dcs_ros.models.gaussian import beyond, deviations_for, outside

if TYPE_CHECKING:
    from dcs_ros.scenario.resolved import Limits, Scenario


def excursion_deviations(scenario: "Scenario", flight_risk: float, *, one_plan: bool) -> float:
    """Return β, for a flight that plans again at every step, or for ``one_plan`` over the horizon."""
    steps = scenario.horizon if one_plan else scenario.steps
    # A drone may be flying any earlier plan at any step, and which one depends on its noise.
    combinations = steps + 1 if one_plan else steps * (steps + 1) // 2
    uncertain = sum(bool(each.position_std or each.velocity_std) for each in scenario.as_known.obstacles)
    ellipsoids = combinations * len(scenario.drones) + (steps + 1) * uncertain
    sides = sum(_sides(drone.limits) for drone in scenario.drones)
    # In gusts, each side of a limit also has a reserve for the trim, which may be passed at any step.
    wind = scenario.drones[0].wind
    rows = sides * (combinations + steps * bool(wind and wind.gusts))
    d = scenario.dimension

    def excursions(deviations: float) -> float:
        return (ellipsoids * outside(deviations, d) if d else 0.0) + rows * beyond(deviations)

    return deviations_for(flight_risk, excursions)


def _sides(limits: "Limits") -> int:
    """The number of chance constraints at a step. That on the speed has the same risk as one row."""
    jerk = 0 if limits.jerk is None else 2 * len(limits.jerk)
    return len(limits.bounds) + jerk + math.isfinite(limits.norm_speed)


def describe_risk(scenario: "Scenario", *, one_plan: bool) -> str | None:
    """Say what ``flight_risk`` comes to at a step, or what ``risk`` adds up to, if anything can collide."""
    if scenario.flight_risk:
        each = scenario.for_one_plan() if one_plan else scenario
        return (
            f"safety.flight_risk {scenario.flight_risk:g} comes to a risk of {each.risk:.2g} for one "
            f"constraint at one step, which is a margin of {each.quantile:.1f} standard deviations."
        )
    count = len(scenario.drones)
    contacts = (math.comb(count, 2) + count * len(scenario.obstacles)) * bool(scenario.dimension)
    steps = scenario.horizon if one_plan else scenario.steps
    total = 2 * steps * contacts * scenario.risk
    if not total:
        return None
    return (
        f"safety.risk {scenario.risk:g} is for one constraint at one step. Over every pair and obstacle, "
        f"at both ends of {steps:,} steps, it adds up to {f'{total:.2g}' if total < 1 else 'more than 1'}. "
        "To bound the whole flight, give safety.flight_risk in its place."
    )
