"""Chooses how firmly drones hold their places, so that close goals leave room for their margins."""

import numpy as np

from dcs_ros.models.riccati import regulator
from dcs_ros.scenario import Scenario

WEIGHTS = (4.0, 16.0)  # on position; each takes about a third off a hovering drone's deviation
ROOMY = 1.15  # times the distance that two hovering drones keep


def firmer_weight(scenario: Scenario) -> float | None:
    """Return the ``cost.position`` with which the nearest goals have room, or None if they have it now."""
    drone = scenario.drones[0]
    d = scenario.dimension
    if len(scenario.drones) < 2 or not d:
        return None
    from scipy.spatial import cKDTree

    goals = scenario.goals * scenario.scale
    spacing = cKDTree(goals).query(goals, 2)[0][:, 1].min()

    def has_room(weight: float) -> bool:
        Q = drone.Q.copy()
        Q[:d, :d] = weight * np.eye(d)
        *_, covariance = regulator(drone.model.A, drone.model.B, Q, drone.R, drone.noise)
        margin = scenario.pair_quantile * np.sqrt(2 * covariance.diagonal()[:d].max())
        return bool(ROOMY * (2 * scenario.radii.max() + margin) <= spacing)

    present = float(drone.Q[0, 0])
    try:
        weight = next((each for each in (present, *WEIGHTS) if has_room(each)), WEIGHTS[-1])
    except np.linalg.LinAlgError:  # No weight helps a model that cannot hold station.
        return None
    return weight if weight > present else None
