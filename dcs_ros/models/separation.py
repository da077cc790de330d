"""The one measure of distance between drones: Euclidean, with the height divided by the downwash factor."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Indices, Vector

SMALL_TEAM = 100  # drones, up to which testing every pair is quicker than importing a k-d tree


def downwash_scale(downwash: float) -> Vector:
    """Multiply positions by this before measuring the distance between two drones."""
    return np.array([1.0, 1.0, 1.0 / downwash])


@dataclass(frozen=True)
class Approach:
    """The closest approach between any two drones over one step."""

    separation: float  # m, the least distance between two centres
    slack: float  # m, the least distance less the pair's two radii; negative in a collision
    pair: tuple[int, int]  # the drones that have that slack


def _candidates(here: Array, there: Array, radii: Vector) -> Indices:
    """Return the pairs of drones that could come closest during the step."""
    from scipy.spatial import cKDTree

    tree = cKDTree(here)
    travel = np.linalg.norm(there - here, axis=1).max()
    reach = tree.query(here, 2)[0][:, 1].min() + 2 * (travel + np.ptp(radii)) + 1e-9
    return np.asarray(tree.query_pairs(reach, output_type="ndarray").T)


def closest_approach(here: Array, there: Array, radii: Vector) -> Approach:
    """The closest approach of two or more drones that move straight between scaled positions."""
    i, j = np.triu_indices(len(here), 1) if len(here) <= SMALL_TEAM else _candidates(here, there, radii)
    gap = here[i] - here[j]
    change = there[i] - there[j] - here[i] + here[j]
    along = np.clip(-(gap * change).sum(1) / ((change**2).sum(1) + 1e-30), 0, 1)
    distance = np.linalg.norm(gap + along[:, None] * change, axis=1)
    slack = distance - radii[i] - radii[j]
    worst = slack.argmin()
    return Approach(float(distance.min()), float(slack[worst]), (int(i[worst]), int(j[worst])))
