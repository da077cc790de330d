"""How a vehicle answers its command and the wind, once its inner loop's lag and its drag are counted."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.linear import LinearModel, double_integrator


@dataclass(frozen=True, eq=False)
class Response(LinearModel):
    """x⁺ = Ax + Bu + by_wind · wind.

    The state is that of ``base``. With a lag, the acceleration that the inner loop has reached follows it.
    With a limit on jerk, the previous command comes last.
    """

    base: LinearModel
    by_wind: Matrix

    def step(self, state: Vector, control: Vector) -> Vector:
        """The next state in still air. A nonlinear ``base`` stays nonlinear."""
        following = self.A @ state + self.B @ control
        base = self.base
        if type(base) is not LinearModel:
            following += base.step(state, control) - base.A @ state - base.B @ control
        return following

    def lifted(self, array: Vector | Matrix) -> Vector | Matrix:
        """A state, covariance or weight of ``base``, with zeros for the states that it lacks."""
        lifted = np.zeros((self.states,) * array.ndim)
        lifted[(slice(self.base.states),) * array.ndim] = array
        return lifted

    def trim(self, decay: float = 1.0) -> tuple[Matrix, Matrix]:
        """The state and the input, for each m/s of wind, that keep the vehicle in its place.

        The wind is multiplied by ``decay`` at each step, and so are they.
        """
        d = self.dimension
        n = self.states
        moving = np.hstack([(self.A - decay * np.eye(n))[:, d:], self.B])
        balance = np.linalg.lstsq(moving, -self.by_wind, rcond=None)[0]
        if not np.allclose(moving @ balance, -self.by_wind, atol=1e-9):
            raise np.linalg.LinAlgError("no input balances the wind")
        return np.vstack([np.zeros((d, d)), balance[: n - d]]), balance[n - d :]

    def with_previous_command(self) -> "Response":
        """Return the same response, with the input of the step before as the last states."""
        m = self.inputs
        B = np.vstack([self.B, np.eye(m)])
        by_wind = np.pad(self.by_wind, ((0, m), (0, 0)))
        return Response(np.pad(self.A, (0, m)), B, self.dt, self.dimension, self.base, by_wind)


def response_of(base: LinearModel, lag: Vector | None, drag: float) -> Response:
    """``base`` with ȧ = (u − a) / lag [s], which needs a double integrator, and with ``drag`` [1/s]."""
    d = base.dimension
    dt = base.dt
    A = base.A.copy()
    B = base.B
    if lag is not None:
        decay = np.exp(-dt / np.maximum(lag, 1e-3 * dt))
        to_velocity = lag * (1 - decay)
        lingering = np.vstack([np.diag(lag * (dt - to_velocity)), np.diag(to_velocity), np.diag(decay)])
        A = np.hstack([np.vstack([A, np.zeros((d, 2 * d))]), lingering])
        B = np.vstack([B, np.eye(d)]) - lingering
    # The air's force is held over the step, at the size that slows a coasting vehicle by the exact amount.
    by_wind = np.zeros((len(A), d))
    by_wind[: 2 * d] = -np.expm1(-drag * dt) / dt * double_integrator(dt, d).B
    A[:, d : 2 * d] -= by_wind
    return Response(A, B, dt, d, base, by_wind)
