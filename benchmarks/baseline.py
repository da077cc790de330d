"""The yardstick for a control step: one warm-started OSQP solve of an ordinary MPC problem.

A point in space with no noise looks 15 steps ahead, within limits on its speed and input and behind one
moving plane for each step. The tolerances are OSQP's own. There is no covariance and no negotiation.
"""

import time

import numpy as np
import osqp
from scipy import sparse

from dcs_ros.models.linear import double_integrator

HORIZON = 15
FLIGHTS = 20
STEPS = 40
STATE_WEIGHTS = [1.0] * 3 + [0.3] * 3
INPUT_WEIGHTS = [0.1] * 3
STATE_LIMITS = [5.0] * 3 + [1.0] * 3
INPUT_LIMITS = [2.0] * 3
NORMAL = [0.3, 0.9, 0.3]


def baseline_ms() -> float:
    """Return the mean CPU time [ms] of a solve. The variables are the states 1..T, and then the inputs."""
    model = double_integrator(0.1, 3)
    each_step = sparse.eye(HORIZON)
    states = 6 * HORIZON
    inputs = 3 * HORIZON
    flow = sparse.kron(sparse.eye(HORIZON, k=-1), model.A) - sparse.eye(states)
    blocks = [
        [flow, sparse.kron(each_step, model.B)],
        [sparse.eye(states), None],
        [None, sparse.eye(inputs)],
        [sparse.kron(each_step, np.atleast_2d(model.at_rest(np.array(NORMAL)))), None],
    ]
    limits = np.array(STATE_LIMITS * HORIZON + INPUT_LIMITS * HORIZON)
    lower = np.concatenate([np.zeros(states), -limits, np.zeros(HORIZON)])
    upper = np.concatenate([np.zeros(states), limits, np.full(HORIZON, np.inf)])
    cost = sparse.diags(STATE_WEIGHTS * HORIZON + INPUT_WEIGHTS * HORIZON, format="csc")
    solver = osqp.OSQP()
    solver.setup(
        cost, np.zeros(states + inputs), sparse.bmat(blocks, format="csc"), lower, upper, verbose=False
    )

    random = np.random.default_rng(0)
    spent = 0.0
    for _ in range(FLIGHTS):
        state = model.at_rest(random.uniform([1, 1.5, -1], [2.5, 2.5, 1]) * [-1, 1, 1])
        for step in range(STEPS):
            lower[:6] = upper[:6] = -model.A @ state
            lower[-HORIZON:] = 0.2 * np.sin(0.15 * np.arange(step, step + HORIZON))
            started = time.process_time()
            solver.update(l=lower, u=upper)
            answer = solver.solve(raise_error=True).x
            spent += time.process_time() - started
            state = model.step(state, answer[states : states + 3])
    return 1e3 * spent / (FLIGHTS * STEPS)
