"""The bound on a plan's covariance past its end, against that covariance worked out step by step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import load_scenario
from dcs_ros.planners.steering.tables import blank_plans, plans_of, policy_of
from dcs_ros.planners.systems import limits_of, system_of
from dcs_ros.solvers.receding.distribution import SCRATCH, propagate_covariance
from dcs_ros.solvers.receding.gains import best_gains
from dcs_ros.solvers.receding.qp_rows import in_runs, programme_with
from dcs_ros.solvers.receding.regulator import regulator_for

T = 4


def policy_with(weights, error=0.0, inflation=1.0, last_gain=None):
    scenario = load_scenario("window8", [f"horizon={T}"])
    drone = scenario.drones[0]
    limits = in_runs(limits_of(drone, scenario), T)
    regulator = regulator_for(system_of(drone), limits, 3, T, scenario.dt)._replace(
        estimation_error=error * np.eye(6)
    )
    policy, scratch = (
        policy_of(plans_of(blank_plans(1, T, 6, 3, limits.size, 0, 0), 0), 0),
        np.zeros((SCRATCH, 9, 9)),
    )
    best_gains(regulator, weights, T + 1, policy.feedback, scratch)
    if last_gain is not None:
        policy.feedback[-1] = last_gain
    propagate_covariance(regulator, programme_with(limits, limits.size // T, 0), policy, inflation, scratch)
    return drone, limits.select(slice(None, None, T)), policy


@settings(max_examples=25)
@given(seed=st.integers(0, 2**16), error=st.sampled_from([0.0, 1e-5]), inflation=st.sampled_from([1.0, 3.0]))
def test_the_hold_is_bounded_for_ever_and_closely(seed, error, inflation):
    rng = np.random.default_rng(seed)
    roots = rng.standard_normal((T + 1, 9, 2)) * 10 ** rng.uniform(-2, 0.3, (T + 1, 9, 1))
    roots[:, 3:6] *= 0.2
    roots[:, 6:] = 0.0
    drone, limits, policy = policy_with(roots @ roots.swapaxes(1, 2), error, inflation)

    lift, errors = np.vstack([np.eye(6), policy.feedback[-1]]), inflation * error * np.diag(np.arange(9) < 6)
    estimate, joints = (policy.covariance[-1] - errors)[:6, :6], []
    for _ in range(300):
        joints.append(lift @ estimate @ lift.T + errors)
        both = np.hstack([drone.model.A, drone.model.B]) @ lift
        estimate = both @ estimate @ both.T + inflation * drone.noise
    joints = np.array(joints)
    variances = np.einsum("ri,kij,rj->kr", limits.direction, joints, limits.direction).max(axis=0)
    for bound, exact in [
        (policy.hold_margins**2, limits.quantile**2 * variances),
        (policy.hold_variances, np.einsum("kii->ki", joints).max(axis=0)[:6]),
    ]:
        assert (exact <= bound * (1 + 1e-6)).all() and (bound <= 1.1 * exact).all()
    position = policy.position_covariance[-1]
    assert np.linalg.eigvalsh(position - joints[:, :3, :3]).min() >= -1e-6 * position.max()
    assert (position.diagonal() <= 1.5 * policy.hold_variances[:3]).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_gain_that_does_not_hold_gets_no_bound():
    _, _, policy = policy_with(np.zeros((T + 1, 9, 9)), last_gain=0.0)
    assert np.isinf(policy.hold_margins).all()
