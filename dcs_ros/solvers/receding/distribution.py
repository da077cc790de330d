"""A policy, and the covariance that its gains lead to: at each step of the plan, and for ever after it."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.jit.decorators import assign, inlined, routine
from dcs_ros.jit.intrinsics import add_product, add_scaled, flattened, inner
from dcs_ros.solvers.lqr import propagate_jointly
from dcs_ros.solvers.receding.qp_rows import Programme, put_margins
from dcs_ros.solvers.receding.regulator import Regulator

# The hold's covariance is followed until it is within this share of the stationary one.
STATIONARY_SLACK = 0.02
MAX_HOLD_STEPS = 40  # after which that share doubles at each step
SCRATCH = 7  # matrices that ``propagate_covariance`` needs


class PolicyArrays(NamedTuple):
    """A policy u_k = ū_k + K_k (x_k − x̄_k) and its distribution. Past the end, the last gain holds on."""

    trajectory: Matrix  # (T+1, n+m) the mean (x̄, ū)
    feedback: Array  # (T+1, m, n) K
    covariance: Array  # (T+1, n+m, n+m) of (x, u)
    position_covariance: Array  # (T+1, 3, 3) of the position. The last bounds it at all later steps too
    margins: Vector  # (L,) of the limits' rows. Those at the last step cover all later steps too
    hold_margins: Vector  # (L/T,) the greatest of each limit, from the last step on
    hold_variances: Vector  # (n,) the greatest of each state, from the last step on


@routine
def propagate_covariance(
    regulator: Regulator, programme: Programme, policy: PolicyArrays, inflation: float, scratch: Array
) -> None:
    """Fill in the policy's covariances and the limits' margins from its gains, for ``inflation`` times the
    noise.

    The gains act on the estimate and the rows on the true state, so the estimate's error is added at the end.
    """
    covariance = policy.covariance
    error = regulator.estimation_error
    n = len(error)
    propagate_jointly(
        regulator.transposed, regulator.noise, regulator.noise, policy.feedback, covariance, scratch[0]
    )
    _bound_hold(regulator, programme, policy, scratch)
    for i in range(n):
        for j in range(n):
            if error[i, j] != 0.0:
                for k in range(len(covariance)):
                    covariance[k, i, j] += error[i, j]
    for i in range(regulator.positions):
        for j in range(regulator.positions):
            for k in range(len(covariance) - 1):
                policy.position_covariance[k, i, j] = covariance[k, i, j]
    if inflation != 1.0:
        _multiply(flattened(covariance), inflation)
        _multiply(flattened(policy.position_covariance), inflation)
        _multiply(policy.hold_variances, inflation)
        _multiply(policy.hold_margins, np.sqrt(inflation))

    put_margins(programme, covariance, policy.margins)
    T = len(covariance) - 1
    for run in range(programme.runs):
        if programme.rows[run * T + T - 1].step == T:
            policy.margins[run * T + T - 1] = policy.hold_margins[run]


@inlined
def _multiply(values: Vector, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@routine
def _bound_hold(regulator: Regulator, programme: Programme, policy: PolicyArrays, scratch: Array) -> None:
    """Bound the covariance at the plan's last step and at all later ones, while its last gain K holds it.

    With F = A + BK, it follows Σ ← FΣFᵀ + W towards the stationary Σ∞. Any c Σ∞ with c ≥ 1 is invariant, so
    once Σ lies under one, it does for ever. The bound covers each Σ until then, and that c Σ∞.
    """
    n = len(regulator.noise)
    gain = policy.feedback[-1]
    closed, stationary, covariance, following = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(n):
        for j in range(n):
            closed[i, j] = regulator.transposed[i, j]  # Fᵀ
            covariance[i, j] = policy.covariance[-1, i, j]
        add_product(closed[i], 1.0, gain[:, i], regulator.transposed[n:], len(gain), n)
    _find_stationary(closed, regulator.noise, stationary, scratch[4:])

    policy.hold_variances[:] = 0.0
    policy.hold_margins[:] = 0.0
    policy.position_covariance[-1] = 0.0
    slack = STATIONARY_SLACK
    for step in range(2 * MAX_HOLD_STEPS):
        if _lies_under(covariance, 1 + slack, stationary, n, scratch[4]):
            _cover(regulator, programme, policy, 1 + slack, stationary, scratch[4:])
            return
        _cover(regulator, programme, policy, 1.0, covariance, scratch[4:])
        _copy_block(regulator.noise, following, n)
        _add_congruent(following, closed, covariance, scratch[4], n)
        covariance, following = following, covariance
        slack *= 2.0 if step >= MAX_HOLD_STEPS else 1.0
    policy.hold_margins[:] = np.inf  # The gain does not hold it.
    policy.hold_variances[:] = np.inf


@inlined
def _copy_block(source: Matrix, target: Matrix, n: int) -> None:
    for i in range(n):
        for j in range(n):
            target[i, j] = source[i, j]


@inlined
def _put_product(out: Matrix, left: Matrix, right: Matrix, n: int) -> None:
    for i in range(n):
        out[i, :n] = 0.0
        add_product(out[i], 1.0, left[i], right, n, n)


@routine
def _add_congruent(out: Matrix, M: Matrix, S: Matrix, half: Matrix, n: int) -> None:
    """out += Mᵀ S M, in the top left n × n of each. ``out`` may be S."""
    _put_product(half, S, M, n)
    for i in range(n):
        add_product(out[i], 1.0, M[:, i], half, n, n)


@routine
def _find_stationary(closed: Matrix, noise: Matrix, stationary: Matrix, scratch: Array) -> None:
    """Solve Σ = FΣFᵀ + W for ``closed`` = Fᵀ, by doubling the horizon. It is NaN if F is not stable."""
    n = len(noise)
    power, square = scratch[0], scratch[1]
    _copy_block(noise, stationary, n)
    _copy_block(closed, power, n)
    for _ in range(40):
        _add_congruent(stationary, power, stationary, scratch[2], n)
        _put_product(square, power, power, n)
        power, square = square, power
        size = 0.0
        for i in range(n):
            size += inner(power[i], power[i], n)
        if size < 1e-8:
            return
    stationary[:] = np.nan


@routine
def _lies_under(lower: Matrix, factor: float, upper: Matrix, n: int, rest: Matrix) -> bool:
    """Whether factor · upper − lower is positive semidefinite, by Gaussian elimination."""
    for i in range(n):
        for j in range(n):
            rest[i, j] = factor * upper[i, j] - lower[i, j]
        rest[i, i] += 1e-9 * upper[i, i] + 1e-30
    for j in range(n):
        if not rest[j, j] > 0.0:
            return False
        for i in range(j + 1, n):
            add_scaled(rest[i], -rest[i, j] / rest[j, j], rest[j], n)
    return True


@routine
def _cover(
    regulator: Regulator,
    programme: Programme,
    policy: PolicyArrays,
    factor: float,
    covariance: Matrix,
    scratch: Array,
) -> None:
    """Raise the policy's bounds on the hold so that they cover an estimate with factor · ``covariance``."""
    error = regulator.estimation_error
    n = len(error)
    gain = policy.feedback[-1]
    for i in range(n):
        policy.hold_variances[i] = max(policy.hold_variances[i], factor * covariance[i, i] + error[i, i])
    on_estimate = scratch[0, 0]
    for run in range(programme.runs):
        index = run * (len(policy.covariance) - 1)
        row = programme.rows[index]
        direction = programme.directions[index]
        variance = 0.0
        assign(on_estimate[:n], direction[:n])
        for i in range(row.first, row.last):
            if direction[i] != 0.0 and i < n:
                variance += direction[i] * inner(error[i], direction, n)
            elif direction[i] != 0.0:
                add_scaled(on_estimate, direction[i], gain[i - n], n)
        for i in range(n):
            if on_estimate[i] != 0.0:
                variance += factor * on_estimate[i] * inner(covariance[i], on_estimate, n)
        policy.hold_margins[run] = max(policy.hold_margins[run], row.quantile * np.sqrt(abs(variance)))
    bound = policy.position_covariance[-1]
    excess = scratch[0]
    for i in range(regulator.positions):
        for j in range(regulator.positions):
            excess[i, j] = factor * covariance[i, j] + error[i, j] - bound[i, j]
    _add_positive_part(bound, excess, scratch[1], regulator.positions)


@routine
def _add_positive_part(out: Matrix, S: Matrix, axes: Matrix, n: int) -> None:
    """Add to ``out`` the symmetric S without its negative eigenvalues. Jacobi's rotations overwrite S."""
    for i in range(n):
        for j in range(n):
            axes[i, j] = 1.0 * (i == j)
    for _ in range(5):
        for p in range(n):
            for q in range(p):
                if abs(S[p, q]) > 1e-7 * (abs(S[p, p]) + abs(S[q, q])):
                    _rotate(S, axes, p, q, n)
    for axis in range(n):
        for i in range(n):
            for j in range(n):
                out[i, j] += max(S[axis, axis], 0.0) * axes[i, axis] * axes[j, axis]


@inlined
def _rotate(S: Matrix, axes: Matrix, p: int, q: int, n: int) -> None:
    """Turn the axes p and q so that S[p, q] becomes zero."""
    half_gap = (S[q, q] - S[p, p]) / 2
    tangent = S[p, q] / (half_gap + np.copysign(np.sqrt(half_gap**2 + S[p, q] ** 2), half_gap))
    cos = 1 / np.sqrt(1 + tangent**2)
    sin = tangent * cos
    for i in range(n):
        S[i, p], S[i, q] = cos * S[i, p] - sin * S[i, q], sin * S[i, p] + cos * S[i, q]
        axes[i, p], axes[i, q] = cos * axes[i, p] - sin * axes[i, q], sin * axes[i, p] + cos * axes[i, q]
    for i in range(n):
        S[p, i], S[q, i] = cos * S[p, i] - sin * S[q, i], sin * S[p, i] + cos * S[q, i]
