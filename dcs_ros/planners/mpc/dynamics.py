"""The dynamics (15) over a horizon as CasADi expressions, with their derivatives.

Differentiating a step at a time is several times faster than leaving the whole horizon to CasADi.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from dcs_ros.models.quadrotor import QuadrotorModel, runge_kutta
from dcs_ros.planners.mpc.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Defects:
    """x_{k+1} − f(x_k, u_k) for every step, and its Jacobian."""

    value: Any
    jacobian: Any


def defects(horizon: Horizon, start: Any, stages: Any) -> Defects:
    """``stages`` is the drone's part of θ, in ``horizon.units``, and ``start`` is its state in SI units."""
    n, m, T = horizon.model.states, horizon.model.inputs, horizon.steps
    # With the start in front, the vector falls into the pairs (x_k, u_k), and x_T.
    pairs = casadi.reshape(casadi.vertcat(start * horizon.units[m:], stages[:-n]), n + m, T)
    pair = casadi.SX.sym("pair", n + m)
    after = _step(horizon, pair[:n] / horizon.units[m:], pair[n:] / horizon.units[:m]) * horizon.units[m:]
    motion, slope = (
        casadi.Function("step", [pair], [casadi.cse(each)]).map(T)(pairs)
        for each in (after, casadi.jacobian(after, pair))
    )
    by_pair: Any = casadi.diagcat(*casadi.horzsplit(slope, n + m))
    slopes = casadi.horzcat(by_pair[:, n:], casadi.MX(T * n, n))
    picks = casadi.diagcat(*[casadi.horzcat(casadi.DM(n, m), casadi.DM.eye(n))] * T)
    return Defects(picks @ stages - casadi.vec(motion), picks - slopes)


def _step(horizon: Horizon, state: Any, control: Any) -> Any:
    """One RK4 step of a quadrotor, or one step of a linear model."""
    model = horizon.model
    if not isinstance(model, QuadrotorModel):
        return casadi.sparsify(casadi.DM(np.hstack([model.A, model.B]))) @ casadi.vertcat(state, control)
    frame = model.airframe
    wrench = casadi.sparsify(casadi.DM(model.to_wrench)) @ control
    return runge_kutta(lambda x: casadi.vertcat(*frame.derivative(x, wrench, casadi)), state, model.dt)
