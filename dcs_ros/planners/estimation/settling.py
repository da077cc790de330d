"""By how much a plan must widen its covariances while the filter is not yet in its steady state.

The filter's covariances do not depend on what it measures, so all their later values are known in advance.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.estimation.belief import SLACK, Belief

FLOOR = 1e-12  # A variance below this is rounding.
SETTLED = (
    SLACK / 20
)  # the share by which a covariance may differ from the steady one, when the recursion ends
FURTHEST = 3000  # steps, after which the recursion ends in any case
PACE = 50  # steps of the recursion in each control step, so that no command waits for it


class Settling:
    """Gives the least factors on the planned noise and estimation error that cover a step and all later ones.

    ``error`` is the filter's covariance after its measurement at ``step``, and ``last`` is the flight's last
    step. A method that is not ``error_apart`` plans with the sum of the two covariances, so only that must be
    covered.
    """

    def __init__(self, belief: Belief, error: Matrix, step: int, last: int, *, error_apart: bool) -> None:
        self._first = step
        self._ahead = islice(_excesses(belief, error, error_apart), min(max(last - step, 0), FURTHEST) + 1)
        self._factors: Matrix = np.zeros((0, 2))
        self.known = False  # whether the recursion has ended, so that the factors do cover all later steps

    def look_ahead(self, steps: int = PACE) -> None:
        if not self.known:
            more = list(islice(self._ahead, steps))
            self._factors = np.maximum.accumulate(np.vstack([self._factors, *more])[::-1])[::-1]
            self.known = len(more) < steps

    def factors(self, step: int) -> Vector:
        return np.asarray(np.maximum(self._factors[min(step - self._first, len(self._factors) - 1)], 1.0))


def _excesses(belief: Belief, error: Matrix, error_apart: bool) -> Iterator[Vector]:
    """Yield the two factors that each step needs for itself, until the filter has settled."""
    system = belief.system
    own = belief.response.states
    planned = [belief.noise, belief.error] if error_apart else [belief.noise + belief.error]
    whiten = np.linalg.inv(np.linalg.cholesky(np.array(planned) + FLOOR * np.eye(own)))
    variances = belief.steady.error.diagonal()
    allowed = SETTLED * np.sqrt(np.outer(variances, variances)) + FLOOR

    def excess(noise: Matrix, error: Matrix) -> Vector:
        actual = np.array([noise, error[:own, :own]] if error_apart else [noise + error[:own, :own]])
        return np.resize(np.linalg.eigvalsh(whiten @ actual @ whiten.swapaxes(1, 2))[:, -1] - 1e-6, 2)

    yield excess(np.zeros((own, own)), error)
    settled = False
    while not settled:
        settled = bool((np.abs(error - belief.steady.error) <= allowed).all())
        correction = system.corrected(system.predicted(error))
        error = correction.error
        moves = belief.to_planned @ correction.gain
        yield excess(moves @ correction.innovation @ moves.T, error)
