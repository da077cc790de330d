"""What the intrinsics compile to, against what they do in NumPy."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dcs_ros.jit.intrinsics import (
    add_product,
    add_scaled,
    flattened,
    inner,
    next_above,
    shaped,
    unsigned,
)


def use_each(out, weights, rows, stack, count, length, threshold):
    add_product(out[0], -1.5, weights[:, 1], rows[:, 1:], count, length)
    add_scaled(out[1], 0.5, rows[0], length)
    out[2, 0] = inner(rows[0], rows[1], length)
    out[2, 1] = next_above(rows[2], min(count, length), length, threshold)
    out[2, 2] = flattened(rows)[unsigned(length + 40)]
    out[2, 3] = shaped(stack, 2, 5)[count, 1, 3] + shaped(stack, 2, 5)[2][1, 4]


compiled = numba.njit(use_each)


@given(
    seed=st.integers(0, 2**16),
    count=st.integers(0, 9),
    length=st.integers(0, 79),
    threshold=st.sampled_from([0.0, 1.5, 9.0]),
    with_nan=st.booleans(),
)
def test_each_intrinsic_does_what_its_numpy_form_does(seed, count, length, threshold, with_nan):
    rng = np.random.default_rng(seed)
    expected, weights, rows, stack = map(rng.standard_normal, [(3, 80), (9, 2), (9, 81), (10, 2, 5)])
    if with_nan:
        rows[2, rng.integers(81)] = np.nan
    found = expected.copy()
    use_each(expected, weights, rows, stack, count, length, threshold)
    compiled(found, weights, rows, stack, count, length, threshold)
    assert np.allclose(found, expected, rtol=0, atol=1e-12, equal_nan=True)
