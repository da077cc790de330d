"""The leash: a drone stays near every plan of its own that a neighbour may still take for its latest.

So a neighbour that stops hearing it knows a bounded place where it must be, and can fly round that place.
A plan's envelope has, for each step, the least position and the least negated position of that plan, or of
several that were merged.
"""

import numpy as np

from dcs_ros.arrays import Array, Matrix
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.decorators import assign, routine
from dcs_ros.planners.steering.state import MAX_REMEMBERED, DroneState


@routine
def remember(drone: DroneState, envelopes: Array, tube: Tube) -> None:
    """Tie the leash to one more plan. If there are too many, the two oldest are merged."""
    envelope = envelopes[drone.remembered]
    steps = drone.remembered_steps
    for k in range(len(envelope)):
        for axis in range(3):
            envelope[k, axis] = tube.mean[k, axis]
            envelope[k, 3 + axis] = -tube.mean[k, axis]
    if (
        drone.remembered and steps[drone.remembered - 1] == tube.step
    ):  # A neighbour cannot tell the two apart.
        _lower(envelopes[drone.remembered - 1], envelope, 0)
        return
    steps[drone.remembered] = tube.step
    drone.remembered += 1
    if drone.remembered > MAX_REMEMBERED:
        _lower(envelopes[1], envelopes[0], steps[1] - steps[0])
        _forget_oldest(drone, envelopes)


@routine
def find_leash_bounds(
    drone: DroneState, envelopes: Array, acknowledged: int, step: int, bounds: Matrix
) -> None:
    """Fill in the upper ``bounds`` [m] on the position and on its negative, for a plan from ``step``.

    ``acknowledged`` is the oldest plan that any neighbour may still take for the latest. Those before it are
    forgotten, and the new plan must stay within the leash of each of the rest.
    """
    while drone.remembered > 1 and drone.remembered_steps[1] <= acknowledged:
        _forget_oldest(drone, envelopes)
    bounds[:] = np.inf
    for plan in range(drone.remembered):
        _lower(bounds, envelopes[plan], step - drone.remembered_steps[plan])
    for k in range(len(bounds)):
        for side in range(6):
            bounds[k, side] += drone.leash


@routine
def _lower(envelope: Matrix, older: Matrix, age: int) -> None:
    """Merge into ``envelope`` another that started ``age`` steps earlier."""
    for k in range(len(envelope)):
        for side in range(6):
            envelope[k, side] = min(envelope[k, side], older[min(k + age, len(older) - 1), side])


@routine
def _forget_oldest(drone: DroneState, envelopes: Array) -> None:
    drone.remembered -= 1
    for plan in range(drone.remembered):
        drone.remembered_steps[plan] = drone.remembered_steps[plan + 1]
        assign(envelopes[plan], envelopes[plan + 1])
