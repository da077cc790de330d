"""The interior-point method's Newton step, by one Riccati pass: linear in the horizon.

To first order, the mean and the covariance move together as one linear system. Its state is (δμ, δΣ) and
its input is (δv, δK):

    δμ⁺ = A δμ + B δv        δΣ⁺ = F δΣ Fᵀ + B δK Σ Fᵀ + (B δK Σ Fᵀ)ᵀ

A row sees the change U in its mean and V in its variance. The step minimises a quadratic in those,
plus the cost's own curvature, which for gains that solve an LQR is exactly tr(δKᵀ(R + BᵀPB) δK Σ).

A stage's variables are laid out as (1, δμ, δΣ, δv, δK). The leading 1 carries the linear terms.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.solvers.lqr import eliminate
from dcs_ros.solvers.rows import Rows


class Linearisation(NamedTuple):
    """The policy about which a Newton step is taken."""

    A: Matrix
    B: Matrix
    gains: Array
    curvatures: Array
    covariance: Array
    covariance_entries: Indices  # (i, j) with i ≤ j, for each entry of δΣ
    gain_entries: Indices  # (input, state) for each entry of δK


class RowModel(NamedTuple):
    """Each row's quadratic: ½ stiffness (U + slope V)² − ½ relief V² + mean_force U + variance_force V."""

    stiffness: Vector
    slope: Vector
    relief: Vector
    mean_force: Vector
    variance_force: Vector


@routine
def _transition(at: Linearisation, k: int, out: Matrix) -> None:
    """The matrix from a stage's variables to the next stage's (1, δμ, δΣ)."""
    n, m = at.B.shape
    pairs = at.covariance_entries
    inputs = 1 + n + len(pairs)
    F = np.zeros((n, n))
    carried = np.zeros((n, n))
    for i in range(n):
        for j in range(n):
            F[i, j] = at.A[i, j]
            for c in range(m):
                F[i, j] += at.B[i, c] * at.gains[k, c, j]
            for a in range(n):
                carried[a, i] += at.covariance[k, a, j] * F[i, j]
    out[0, 0] = 1.0
    for i in range(n):
        for j in range(n):
            out[1 + i, 1 + j] = at.A[i, j]
        for j in range(m):
            out[1 + i, inputs + j] = at.B[i, j]
    for row in range(len(pairs)):
        i, j = pairs[row, 0], pairs[row, 1]
        for column in range(len(pairs)):
            a, b = pairs[column, 0], pairs[column, 1]
            out[1 + n + row, 1 + n + column] = F[i, a] * F[j, b] + (F[i, b] * F[j, a] if a != b else 0.0)
        for column in range(len(at.gain_entries)):
            c = at.gain_entries[column, 0]
            a = at.gain_entries[column, 1]
            out[1 + n + row, inputs + m + column] = at.B[i, c] * carried[a, j] + at.B[j, c] * carried[a, i]


@routine
def _sensitivities(at: Linearisation, rows: Rows) -> tuple[Matrix, Matrix]:
    """U and V of every row, as linear functions of its stage's variables."""
    n, m = at.B.shape
    pairs = at.covariance_entries
    entries = at.gain_entries
    inputs = 1 + n + len(pairs)
    shape = (len(rows.step), inputs + m + len(entries))
    U, V, g = np.zeros(shape), np.zeros(shape), np.empty(n)
    for row in range(len(rows.step)):
        k = rows.step[row]
        for i in range(n):
            U[row, 1 + i] = g[i] = rows.direction[row, i]
        for c in range(m):
            U[row, inputs + c] = on_input = rows.direction[row, n + c]
            for i in range(n if on_input != 0.0 else 0):
                g[i] += on_input * at.gains[k, c, i]
        for entry in range(len(pairs)):
            a, b = pairs[entry, 0], pairs[entry, 1]
            V[row, 1 + n + entry] = g[a] * g[b] * (1.0 if a == b else 2.0)
        for entry in range(len(entries)):
            on_input = rows.direction[row, n + entries[entry, 0]]
            a = entries[entry, 1]
            for b in range(n if on_input != 0.0 else 0):
                V[row, inputs + m + entry] += 2 * on_input * at.covariance[k, a, b] * g[b]
    return U, V


@routine
def _add_rows(forms: Array, steps: Indices, U: Matrix, V: Matrix, model: RowModel) -> None:
    both = np.empty(U.shape[1])
    for row in range(len(steps)):
        k = steps[row]
        for i in range(len(both)):
            both[i] = U[row, i] + model.slope[row] * V[row, i]
            if U[row, i] != 0.0 or V[row, i] != 0.0:
                forms[k, i, 0] += model.mean_force[row] * U[row, i] + model.variance_force[row] * V[row, i]
                pull = model.stiffness[row] * both[i]
                relief = model.relief[row] * V[row, i]
                for j in range(i + 1):
                    forms[k, i, j] += pull * both[j] - relief * V[row, j]


@routine
def _add_cost(H: Matrix, at: Linearisation, k: int, weight: Matrix, means: Matrix, reference: Vector) -> None:
    n, m = at.B.shape
    inputs = 1 + n + len(at.covariance_entries)
    for i in range(n + m):
        row = 1 + i if i < n else inputs + i - n
        for j in range(n + m):
            H[row, 0] += 2 * weight[i, j] * (means[k, j] - reference[j])
        for j in range(i + 1):
            H[row, 1 + j if j < n else inputs + j - n] += 2 * weight[i, j]
    entries = at.gain_entries
    for i in range(len(entries)):
        for j in range(i + 1):
            curvature = at.curvatures[k, entries[i, 0], entries[j, 0]]
            H[inputs + m + i, inputs + m + j] += (
                2 * curvature * at.covariance[k, entries[i, 1], entries[j, 1]]
            )


@inlined
def newton_step(
    at: Linearisation,
    rows: Rows,
    model: RowModel,
    weight: Matrix,
    means: Matrix,
    reference: Vector,
    final: Matrix,
) -> tuple[Matrix, Vector, Vector]:
    """Minimise the quadratic model.

    The mean's cost has the ``weight`` on each of ``means`` − ``reference``, and ``final`` is the quadratic
    form on the last stage's (1, δμ, δΣ). Returns every stage's variables, and every row's U and V.
    """
    T = len(at.gains)
    U, V = _sensitivities(at, rows)
    size = U.shape[1]
    states = len(final)
    forms = np.zeros((T + 1, size, size))
    transitions = np.zeros((T, states, size))
    _add_rows(forms, rows.step, U, V, model)

    value = np.empty((states, states))
    half = np.empty((states, size))
    ahead = np.empty((size, size))
    for i in range(states):
        for j in range(i + 1):
            value[i, j] = value[j, i] = final[i, j] + forms[T, i, j]
    for k in range(T - 1, -1, -1):
        _transition(at, k, transitions[k])
        H = forms[k]
        np.dot(value, transitions[k], half)
        np.dot(transitions[k].T, half, ahead)
        for i in range(size):
            for j in range(i + 1):
                H[i, j] += ahead[i, j]
        _add_cost(H, at, k, weight, means, reference)
        eliminate(H, states, size)
        for i in range(states):
            for j in range(i + 1):
                value[i, j] = value[j, i] = H[i, j]
        value[0, 0] = 0.0

    step = np.zeros((T + 1, size))
    step[0, 0] = 1.0
    for k in range(T):
        for i in range(states, size):
            for j in range(i):
                step[k, i] += forms[k, i, j] * step[k, j]
        for i in range(states):
            for j in range(size):
                step[k + 1, i] += transitions[k, i, j] * step[k, j]
    mean_change = np.zeros(len(U))
    variance_change = np.zeros(len(U))
    for row in range(len(U)):
        for j in range(size):
            mean_change[row] += U[row, j] * step[rows.step[row], j]
            variance_change[row] += V[row, j] * step[rows.step[row], j]
    return step, mean_change, variance_change
