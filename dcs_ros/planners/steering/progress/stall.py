"""Notices that a drone has reached its target, or has stopped getting nearer to it."""

import numpy as np

from dcs_ros.jit.decorators import routine
from dcs_ros.planners.steering.state import DroneState, Parameters

PROGRESS = 0.1  # m, for a scenario of the usual size
STUCK_AFTER = 4.0  # s without progress


@routine
def start_afresh(drone: DroneState) -> None:
    """Forget all progress, as at take-off or for a new target."""
    drone.parked = False
    drone.stuck = False
    drone.least_remaining = np.inf
    drone.progressed = 0


@routine
def note_progress(drone: DroneState, params: Parameters) -> None:
    """Update ``parked`` and ``stuck`` from the distance that is left."""
    if drone.changed_target:
        start_afresh(drone)
        drone.changed_target = False
    content = drone.step < drone.joining_until or not params.goal_radius <= drone.remaining < np.inf
    enough = min(PROGRESS * params.scale, drone.remaining / 4)
    if content or drone.remaining < drone.least_remaining - enough:
        drone.least_remaining = drone.remaining
        drone.progressed = drone.step + 1
    drone.parked |= content
    drone.stuck = params.dt * (drone.step + 1 - drone.progressed) >= STUCK_AFTER
