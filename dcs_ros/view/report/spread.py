"""The spread that was planned, against the spread that came about."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.scenario import Drone
from dcs_ros.solvers.policy import Policy
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY, confidence_radius
from dcs_ros.view.recording import Recording
from dcs_ros.view.sanity import sane

ROLLOUTS = 400


@dataclass(frozen=True, eq=False)
class Spread:
    """Root mean square distances [m] from the planned mean, over the team, for each step from 1."""

    planned: Vector
    realised: Vector
    samples: int
    inside: float  # the share of them within their confidence ellipsoid


def spread_of(recording: Recording) -> Spread | None:
    """Compare the planned spread with the realised one, or return None if no plans were logged.

    A flight's positions are held against the plans of one step before: later, a new plan has taken over. A
    plan has not been flown, so its policies are rolled out under the scenario's noise.
    """
    scenario = recording.scenario
    intentions = recording.intentions
    d = recording.scenario.dimension
    if recording.policies:
        rng = np.random.default_rng(0)
        policies = [recording.policies[each.name] for each in scenario.drones]
        errors = [_rollouts(*pair, rng)[..., :d] for pair in zip(scenario.drones, policies, strict=True)]
        planned = np.stack([policy.covariance[1:, :d, :d] for policy in policies], 1)
        return _compare(np.stack(errors, 1), planned)
    if not intentions or (steps := min(recording.planned_steps, recording.steps - 1)) < 1:
        return None
    moves = np.diff(recording.trajectory.positions[: steps + 1], axis=0)
    misses = (moves - intentions.offsets[:steps, :, 0])[..., None, :d]
    return _compare(misses, intentions.covariances(slice(steps), slice(None), 0)[..., :d, :d])


def _compare(errors: Array, covariances: Array) -> Spread | None:
    """Summarise ``errors`` [m], indexed by step, drone, sample and axis. Drones with no plan are left out."""
    known = np.asarray(sane(errors).all(axis=2) & sane(covariances).all(axis=2))
    if not known.any():
        return None
    errors, covariances = (np.where(known[..., None, None], values, 0) for values in (errors, covariances))
    d = errors.shape[-1]
    drones = np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    # The floor is the square of what the log rounds away, so that a flight without noise is inside.
    squared = ((errors @ np.linalg.inv(covariances + 1e-12 * np.eye(d))) * errors).sum(axis=-1)[known]
    return Spread(
        planned=np.sqrt(np.einsum("kdii->k", covariances) / drones),
        realised=np.sqrt((errors**2).sum(axis=(1, 3)).mean(axis=1) / drones),
        samples=squared.size,
        inside=float((squared <= confidence_radius(DEFAULT_PROBABILITY, d) ** 2).mean()),
    )


def _rollouts(drone: Drone, policy: Policy, rng: np.random.Generator) -> Array:
    """States less the planned means, by step from 1 and by rollout."""
    steps = len(policy.feedforward)
    zero = np.zeros(drone.model.states)
    start = rng.multivariate_normal(zero, drone.start_covariance, (1, ROLLOUTS))
    disturbances = np.vstack([start, rng.multivariate_normal(zero, drone.noise, (steps, ROLLOUTS))])
    controls = policy.feedforward[:, None] + np.einsum(
        "klmn,lsn->ksm", policy.gains, disturbances[:-1], optimize=True
    )
    states = [policy.mean[0] + start[0]]
    for control, noise in zip(controls, disturbances[1:], strict=True):
        states.append(states[-1] @ drone.model.A.T + control @ drone.model.B.T + noise)
    return np.asarray(np.array(states[1:]) - policy.mean[1:, None])
