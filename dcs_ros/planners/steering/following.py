"""Follows each drone's flown policy: its command for the measured state, and whether that state is on the
model.
"""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.jit.decorators import assign, batch_kernel
from dcs_ros.jit.intrinsics import inner
from dcs_ros.planners.steering.tables import Batch, plans_of, policy_of
from dcs_ros.solvers.receding.feasibility import REST_TOLERANCE

# A state is off the model if its position or velocity is further from the flown plan's mean than this many
# deviations beyond the quantile, and than the least. Noise alone passes seven once in 10¹¹ drone-steps.
OFF_MODEL = 3.0
LEAST_OFF_MODEL = 7.0


@batch_kernel
def follow_plans(batch: Batch, step: int, states: Matrix, known: Matrix, controls: Matrix) -> bool:
    """Fill in what ``FlightPlan.control`` gives for each drone. Returns whether any is off the model.

    ``known`` gets the ``states``, or the plan's mean for a drone whose state is not finite.
    """
    params = batch.params[0]
    n = states.shape[1]
    deviations = max(params.quantile + OFF_MODEL, LEAST_OFF_MODEL)
    any_off_model = False
    for i in range(len(batch.drones)):
        drone = batch.drones[i]
        policy = policy_of(plans_of(batch.plans, i), drone.flown)
        T = len(policy.trajectory) - 1
        k = min(max(step - drone.plan_step, 0), T)
        drone.followed_step = step
        drone.measured = inner(states[i], states[i], n) < np.inf
        drone.off_model = False
        assign(known[i], states[i] if drone.measured else policy.trajectory[k, :n])
        assign(controls[i], policy.trajectory[k, n:])
        for j in range(n):
            error = known[i, j] - policy.trajectory[k, j]
            for axis in range(controls.shape[1]):
                controls[i, axis] += policy.feedback[k, axis, j] * error
            variance = policy.covariance[k, j, j] if k < T else policy.hold_variances[j]
            allowed = deviations * np.sqrt(abs(variance)) + REST_TOLERANCE * params.scale
            drone.off_model |= j < 2 * params.positions and abs(error) > allowed
        any_off_model |= drone.off_model
    return any_off_model
