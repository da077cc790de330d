"""Random steering problems, and samples of a policy."""

import numpy as np

from dcs_ros.solvers.problem import Problem, System
from dcs_ros.solvers.rows import join, limit_rows


def positive(rng, size, scale=1.0):
    root = rng.standard_normal((size, size))
    return scale * (root @ root.T / size + 0.1 * np.eye(size))


def random_problem(seed):
    """Dense dynamics, every kind of row, and bounds drawn near where they start to bind or conflict."""
    rng = np.random.default_rng(seed)
    n, m, T = int(rng.integers(2, 5)), int(rng.integers(1, 3)), int(rng.integers(6, 10))
    noise = positive(rng, n, 0.003)
    system = System(
        A=np.eye(n) + 0.25 * rng.standard_normal((n, n)),
        B=rng.standard_normal((n, m)),
        noise=noise,
        Q=positive(rng, n, 0.1),
        R=positive(rng, m),
        start=rng.standard_normal(n),
        start_covariance=positive(rng, n, 0.01) * (seed % 3 > 0),
        goal=np.zeros(n),
        bounded=np.arange(n),
        goal_covariance=rng.uniform(2, 30) * (noise + 0.002 * np.eye(n)),
    )
    directions = rng.standard_normal((4, n + m)) * np.array([[1], [1], [1], [0]])
    directions[:2, n:], directions[3, n:] = 0, 1
    limits = limit_rows(directions, rng.uniform(0.7, 3, 4), n, T, 2.5)
    halves = limit_rows(rng.standard_normal((1, n + m)) * (np.arange(n + m) < n), np.array([0.6]), n, T, 0.0)
    halves = halves._replace(curvature=np.full(T, 4.0), compliance=np.full(T, 0.05 * (seed % 2)))
    return Problem((system,), T, join([limits._replace(extra_variance=np.full(4 * T, 1e-3)), halves]))


def fly_policy(drone, policy, samples):
    """States and inputs under the disturbance-feedback law, written out as the manual gives it."""
    rng, n, gains = np.random.default_rng(0), drone.model.states, policy.gains
    disturbances = [rng.multivariate_normal(np.zeros(n), drone.start_covariance, samples)]
    states, inputs = [drone.start + disturbances[0]], []
    for k, feedforward in enumerate(policy.feedforward):
        inputs.append(feedforward + sum(d @ gains[k, past].T for past, d in enumerate(disturbances)))
        disturbances.append(rng.multivariate_normal(np.zeros(n), drone.noise, samples))
        states.append(states[-1] @ drone.model.A.T + inputs[-1] @ drone.model.B.T + disturbances[-1])
    return np.array(states), np.array(inputs)
