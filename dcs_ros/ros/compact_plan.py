"""A flight plan in one packet of a network, for the vehicle that must fly it if its commands stop.

After the head come the first mean as doubles, five scales as floats, and five tables of 16-bit multiples of
their scale: the means' offsets from the first, the feedforward, the gains, the hold gain, and a triangle of
each position's covariance. So an entry is off by at most 1/65,534 of the largest in its table. The other
covariances are left out, as no vehicle and no log uses them.
"""

import struct
from functools import cache

import numpy as np

from dcs_ros.arrays import Indices
from dcs_ros.models.linear import LinearModel
from dcs_ros.planners.base import FlightPlan

VERSION = 1
_HEAD = struct.Struct("<BxHHHq")  # the version, states, inputs, horizon and step
_LARGEST = 2**15 - 1
_TABLES = 5


@cache
def _layout(states: int, inputs: int, horizon: int, dimension: int) -> tuple[Indices, Indices]:
    """Return the size of each table, and where each begins."""
    triangle = dimension * (dimension + 1) // 2
    gain = inputs * states
    sizes = np.array([horizon * states, horizon * inputs, horizon * gain, gain, (horizon + 1) * triangle])
    return sizes, sizes.cumsum() - sizes


_triangle = cache(np.triu_indices)


def encode(plan: FlightPlan, dimension: int) -> bytes:
    plan = plan.without_trim()
    inputs, states = plan.hold_gain.shape
    horizon = len(plan.feedforward)
    sizes, starts = _layout(states, inputs, horizon, dimension)
    rows, columns = _triangle(dimension)
    first = plan.mean[0]
    tables = plan.feedforward, plan.feedback, plan.hold_gain, plan.covariance[:, rows, columns]
    values = np.concatenate([plan.mean[1:] - first, *tables], axis=None)
    scales = (np.maximum.reduceat(np.abs(values), starts) / _LARGEST + 1e-30).astype("<f4")
    with np.errstate(invalid="ignore"):  # What is not finite shows in its table's scale.
        multiples = np.rint(values / scales.repeat(sizes)).astype("<i2")
    head = _HEAD.pack(VERSION, states, inputs, horizon, plan.step)
    return head + first.astype("<f8").tobytes() + scales.tobytes() + multiples.tobytes()


def decode(data: bytes, model: LinearModel, dimension: int) -> FlightPlan:
    """Return the plan. Raises ValueError unless it is whole, finite and fits this model."""
    if len(data) < _HEAD.size or data[0] != VERSION:
        raise ValueError("it is empty, or from another release of dcs_ros")
    _, n, m, T, step = _HEAD.unpack_from(data)
    if (n, m) != (model.states, model.inputs):
        raise ValueError(f"it is for a model with {n} states and {m} inputs")
    sizes, starts = _layout.__wrapped__(n, m, T, dimension)  # A sender must not fill the cache.
    scales_at = _HEAD.size + 8 * n
    tables_at = scales_at + 4 * _TABLES
    if len(data) != tables_at + 2 * sizes.sum():
        raise ValueError("its length does not fit its horizon")
    first = np.frombuffer(data, "<f8", n, _HEAD.size)
    scales = np.frombuffer(data, "<f4", _TABLES, scales_at)
    if not (np.isfinite(first).all() and np.isfinite(scales).all()):
        raise ValueError("a number that is not finite")
    values = np.frombuffer(data, "<i2", offset=tables_at) * scales.astype(float).repeat(sizes)
    offsets, feedforward, feedback, hold_gain, triangles = np.split(values, starts[1:])
    rows, columns = _triangle(dimension)
    covariance = np.zeros((T + 1, n, n))
    covariance[:, rows, columns] = covariance[:, columns, rows] = triangles.reshape(T + 1, -1)
    mean = np.vstack([first, first + offsets.reshape(T, n)])
    return FlightPlan(
        step, mean, covariance, feedforward.reshape(T, m), feedback.reshape(T, m, n), hold_gain.reshape(m, n)
    )
