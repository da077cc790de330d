"""The interior-point method's Newton step, by one Riccati pass: linear in the horizon.

To first order, the mean and the covariance move together as one linear system. Its state is (δμ, δΣ) and
its input is (δv, δK):

    δμ⁺ = A δμ + B δv        δΣ⁺ = F δΣ Fᵀ + B δK Σ Fᵀ + (B δK Σ Fᵀ)ᵀ

A row sees the change U in its mean and V in its variance. The step minimises a quadratic in those,
plus the cost's own curvature, which for gains that solve an LQR is exactly tr(δKᵀ(R + BᵀPB) δK Σ).

A stage's variables are laid out as (1, δμ, δΣ, δv, δK). The leading 1 carries the linear terms. Only the
lower triangle of a stage's quadratic form counts: its lines are worked on as whole vectors, which run past
the diagonal.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Matrix, Vector
from dcs_ros.jit.decorators import inlined, routine
from dcs_ros.jit.intrinsics import add_product, add_scaled, flattened, inner, unsigned, whole_vectors
from dcs_ros.jit.uncounted import uncounted
from dcs_ros.solvers.interior_point.feedback import Feedback, clear
from dcs_ros.solvers.interior_point.stacked import Layout
from dcs_ros.solvers.rows import Rows

FLAT = 1e-13  # A variable with less than this share of its curvature left stays at zero.


class RowModel(NamedTuple):
    """Each row's quadratic: ½ stiffness (U + slope V)² − ½ relief V² + mean_force U + variance_force V."""

    stiffness: Vector
    slope: Vector
    relief: Vector
    mean_force: Vector
    variance_force: Vector


class Sweep(NamedTuple):
    """The tables of a Newton step. A stage has s states among its S variables, padded to whole vectors."""

    first_row: Indices  # (T+1,) of each step, or −1
    next_row: Indices  # (R,) of the same step, or −1
    sensitivities: Array  # (R, 2, S) each row's U and V, as linear functions of its stage's variables
    transitions: Array  # (T, s, S) from a stage's variables to the next stage's states
    responses: (
        Array  # (T, inputs, S) each input's best value, as a linear function of the variables before it
    )
    form: Matrix  # (S, S) of the stage in hand
    value: Matrix  # (s, s) the form on the states of the stage after it
    half: Matrix  # (s, S) value × transition
    factors: Array  # (2, n, S) of the transition of δΣ
    scratch: Matrix  # (4, S)
    step: Matrix  # (T+1, S) the answer: every stage's variables,
    changes: Matrix  # (2, R) and every row's U and V


@routine
def blank_sweep(layout: Layout, rows: Rows, horizon: int) -> Sweep:
    n, width = layout.dynamics.shape
    count = len(rows.step)
    states = 1 + n + len(layout.covariance_entries)
    inputs = width - n + len(layout.gain_entries)
    size = whole_vectors(states + inputs)
    first_row = np.full(horizon + 1, -1)
    next_row = np.full(count, -1)
    for row in range(count):
        next_row[row] = first_row[rows.step[row]]
        first_row[rows.step[row]] = row
    return Sweep(
        first_row,
        next_row,
        np.zeros((count, 2, size)),
        np.zeros((horizon, states, size)),
        np.empty((horizon, inputs, size)),
        np.zeros((size, size)),
        np.zeros((states, states)),
        np.zeros((states, size)),
        np.zeros((2, n, size)),
        np.zeros((4, size)),
        np.zeros((horizon + 1, size)),
        np.zeros((2, count)),
    )


@inlined
def place_of(layout: Layout, index: int) -> int:
    """The place among a stage's variables of one entry of (δμ, δv)."""
    return 1 + index + (len(layout.covariance_entries) if index >= len(layout.dynamics) else 0)


@inlined
def _put_factors(
    layout: Layout, at: Feedback, k: int, direction: Vector, sweep: Sweep, left: Vector, right: Vector
) -> None:
    """Write the factors of y = ``direction`` · (x_k, u_k), on the places of δΣ and δK.

    The covariance of two such y changes by left × right′ + left′ × right for each unit of a variable.
    """
    n, width = layout.dynamics.shape
    closed = sweep.scratch[0]  # y as a function of the state alone
    moved = sweep.scratch[1]  # the covariance of the state and y
    for a in range(n):
        closed[a] = direction[a]
        for c in range(width - n):
            closed[a] += direction[n + c] * at.gains[k, c, a]
        moved[a] = inner(at.covariance[k, a], direction, width)
    pairs = layout.covariance_entries
    for entry in range(len(pairs)):
        a, b = unsigned(pairs[entry, 0]), unsigned(pairs[entry, 1])
        place = unsigned(1 + n + entry)
        left[place] = closed[a] / 2 if a == b else closed[a]
        right[place] = closed[b]
    entries = layout.gain_entries
    for entry in range(len(entries)):
        place = unsigned(1 + width + len(pairs) + entry)
        left[place] = direction[unsigned(n + entries[entry, 0])]
        right[place] = moved[unsigned(entries[entry, 1])]


@inlined
def _put_transition(layout: Layout, at: Feedback, k: int, sweep: Sweep) -> None:
    n, width = layout.dynamics.shape
    pairs = layout.covariance_entries
    left, right = sweep.factors[0], sweep.factors[1]
    out = sweep.transitions[k]
    out[0, 0] = 1.0
    for i in range(n):
        _put_factors(layout, at, k, layout.dynamics[i], sweep, left[i], right[i])
        for j in range(width):
            out[1 + i, unsigned(place_of(layout, j))] = layout.dynamics[i, j]
    for entry in range(len(pairs)):
        i, j = unsigned(pairs[entry, 0]), unsigned(pairs[entry, 1])
        line = out[1 + n + entry]
        for place in range(len(line)):
            line[place] = left[i, place] * right[j, place] + left[j, place] * right[i, place]


@inlined
def _put_sensitivities(
    layout: Layout, at: Feedback, k: int, direction: Vector, sweep: Sweep, out: Matrix
) -> None:
    right = sweep.factors[1, 0]
    _put_factors(layout, at, k, direction, sweep, out[1], right)
    for place in range(len(right)):
        out[1, place] *= 2 * right[place]
    for j in range(len(direction)):
        out[0, unsigned(place_of(layout, j))] = direction[j]


@inlined
def _put_rows(layout: Layout, at: Feedback, k: int, rows: Rows, model: RowModel, sweep: Sweep) -> None:
    """Make the stage's form the sum of its rows' quadratics."""
    H = sweep.form
    shares = sweep.scratch[2]
    force = sweep.scratch[3]
    clear(flattened(H))
    clear(force)
    row = sweep.first_row[k]
    while row >= 0:
        both = sweep.sensitivities[row]
        _put_sensitivities(layout, at, k, rows.direction[row], sweep, both)
        stiffness, slope, relief = model.stiffness[row], model.slope[row], model.relief[row]
        for i in range(len(H)):
            if both[0, i] != 0.0 or both[1, i] != 0.0:
                shares[0] = pull = stiffness * (both[0, i] + slope * both[1, i])
                shares[1] = pull * slope - relief * both[1, i]
                add_product(H[i], 1.0, shares, both, 2, whole_vectors(i + 1))
        add_scaled(force, model.mean_force[row], both[0], len(H))
        add_scaled(force, model.variance_force[row], both[1], len(H))
        row = sweep.next_row[row]
    for i in range(len(H)):
        H[i, 0] = force[i]


@inlined
def _add_cost(layout: Layout, at: Feedback, k: int, mean: Vector, H: Matrix) -> None:
    for i in range(len(mean)):
        line = H[unsigned(place_of(layout, i))]
        for j in range(len(mean)):
            if layout.weight[i, j] != 0.0:
                line[0] += 2 * layout.weight[i, j] * (mean[j] - layout.reference[j])
                line[unsigned(place_of(layout, j))] += 2 * layout.weight[i, j]
    entries = layout.gain_entries
    first = place_of(layout, len(mean))
    for i in range(len(entries)):
        line = H[unsigned(first + i)]
        curvature = at.curvatures[k, unsigned(entries[i, 0])]
        covariance = at.covariance[k, unsigned(entries[i, 1])]
        for j in range(i + 1):
            product = curvature[unsigned(entries[j, 0])] * covariance[unsigned(entries[j, 1])]
            line[unsigned(first + j)] += 2 * product


@inlined
def _minimise_stage(layout: Layout, k: int, sweep: Sweep) -> None:
    """Add the next stage's value to the form, and minimise over the inputs, the last one first."""
    n, width = layout.dynamics.shape
    H, value, half = sweep.form, sweep.value, sweep.half
    transition, responses = sweep.transitions[k], sweep.responses[k]
    states = len(value)
    size = states + len(responses)
    clear(flattened(half))
    for i in range(1, states):
        add_product(half[i], 1.0, value[i], transition, states, len(H))
    for i in range(size - 1, 0, -1):
        line = H[unsigned(i)]
        length = whole_vectors(i + 1)
        # The mean and the covariance do not move each other.
        first, end = (1, 1 + n) if i <= n or states <= i < states + width - n else (1 + n, states)
        add_product(line, 1.0, transition[first:, i], half[first:], end - first, length)
        floor = FLAT * abs(line[i])
        first = max(i + 1, states)
        add_product(line, 1.0, responses[first - states :, i], H[first:], size - first, length)
        if i >= states:
            clear(responses[i - states])
            if line[i] > floor:
                add_scaled(responses[i - states], -1 / line[i], line, length)
    for i in range(1, states):
        for j in range(i + 1):
            value[i, j] = value[j, i] = H[i, j]


@inlined
def _follow_responses(rows: Rows, sweep: Sweep) -> None:
    step = sweep.step
    states = len(sweep.value)
    size = step.shape[1]
    step[0, 0] = 1.0
    for k in range(len(step) - 1):
        for i in range(sweep.responses.shape[1]):
            step[k, states + i] = inner(sweep.responses[k, i], step[k], states + i)
        for i in range(states):
            step[k + 1, i] = inner(sweep.transitions[k, i], step[k], size)
    for row in range(len(rows.step)):
        for side in range(2):
            sweep.changes[side, row] = inner(sweep.sensitivities[row, side], step[rows.step[row]], size)


@uncounted
def newton_step(
    layout: Layout, at: Feedback, means: Matrix, rows: Rows, model: RowModel, final: Matrix, sweep: Sweep
) -> None:
    """Minimise the quadratic model about the policy with this feedback and these ``means``, into ``sweep``.

    ``final`` is the quadratic form on the last stage's (1, δμ, δΣ), apart from its rows.
    """
    T = len(means) - 1
    for k in range(T, -1, -1):
        _put_rows(layout, at, k, rows, model, sweep)
        if k == T:
            for i in range(len(final)):
                for j in range(i + 1):
                    sweep.value[i, j] = sweep.value[j, i] = final[i, j] + sweep.form[i, j]
        else:
            _add_cost(layout, at, k, means[k], sweep.form)
            _put_transition(layout, at, k, sweep)
            _minimise_stage(layout, k, sweep)
    _follow_responses(rows, sweep)
