"""What kernels need and Numba does not emit: vector instructions for short rows, and cheap indexing.

LLVM vectorises only loops far longer than ours, and BLAS takes longer to call than these take to run. Each
function is written twice: in NumPy, which says what it does, and in LLVM's portable vectors, for kernels.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, typing
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, type_callable

from dcs_ros.arrays import Array, Matrix, Vector, grown
from dcs_ros.jit.decorators import routine

LANES = 8  # numbers in the longest vector
_FUSED = ("contract",)


def padded(array: Array) -> Array:
    """A copy whose rows are whole vectors, each in one cache line. Those are twice as quick to read."""
    return grown(array, *array.shape[:-1], whole_vectors(array.shape[-1]))


@routine
def whole_vectors(length: int) -> int:
    return (int(length) + LANES - 1) & -LANES


def add_product(out: Vector, scale: float, weights: Vector, rows: Matrix, count: int, length: int) -> None:
    """Add a weighted sum of the first ``count`` rows to the first ``length`` entries of ``out``.

    ``out`` and each row must be contiguous, and what is written must not overlap what is read.
    """
    out[:length] += scale * (weights[:count] @ rows[:count, :length])


def add_scaled(out: Vector, scale: float, row: Vector, length: int) -> None:
    """Add ``scale`` times one row to the first ``length`` entries of ``out``, under the same conditions."""
    out[:length] += scale * row[:length]


def inner(left: Vector, right: Vector, length: int) -> float:
    """The dot product of the first ``length`` entries of two contiguous vectors."""
    return float(left[:length] @ right[:length])


def next_above(values: Vector, start: int, end: int, threshold: float) -> int:
    """The first place from ``start`` on whose value is above the threshold or is NaN; ``end`` if none is."""
    return start + int(np.argmin(np.append(values[start:end] <= threshold, False)))


def unsigned(index: int) -> int:
    """An index that is not negative, which spares a kernel the test for counting from the end."""
    return index


def shaped(array: Array, rows: int, columns: int) -> Array:
    """The array itself, whose last two sizes these must be. If they are constants, so are its addresses."""
    assert array.shape[-2:] == (rows, columns)
    return array


def flattened(array: Array) -> Vector:
    """A view of a contiguous array. Numba's own ``ravel`` counts references, which a batch kernel cannot."""
    return np.ravel(array)


def _emits(function: Any, result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """In kernels, ``function`` is what the decorated one emits. Arrays reach it as Numba's structures."""

    def signature(*given: Any) -> Any:
        return result(*(own if kind is types.Array else kind for kind, own in zip(kinds, given, strict=True)))

    signature.pysig = inspect.signature(function)  # type: ignore[attr-defined]

    def register(emit: Any) -> Any:
        def lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
                for kind, value in zip(typed.args, values, strict=True)
            ]
            return emit(context, builder, *arguments) or context.get_dummy_value()

        type_callable(function)(lambda _: signature)
        lower_builtin(function, *kinds)(lower)
        return emit

    return register


def _pieces(builder: Any, length: Any, widths: tuple[int, ...]) -> Iterator[tuple[Any, Any]]:
    """Loop over ``length`` entries in pieces, the widest first. Yields a type of vector, and its place."""
    done = length.type(0)
    for lanes in widths:
        end = builder.and_(length, length.type(-lanes))
        with cgutils.for_range_slice(builder, done, end, length.type(lanes)) as (first, _):
            yield ir.VectorType(ir.DoubleType(), lanes), first
        done = end


def _piece(builder: Any, row: Any, vector: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(row, [first]), vector.as_pointer())


def _entry(builder: Any, array: Any, index: Any) -> Any:
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    return cgutils.pointer_add(builder, array.data, offset)


def _in_each_lane(builder: Any, number: Any, vector: Any) -> Any:
    lanes = vector(None)
    for lane in range(vector.count):
        lanes = builder.insert_element(lanes, number, cgutils.int32_t(lane))
    return lanes


def _accumulate(builder: Any, total: Any, factor: Any, values: Any) -> None:
    """*total += factor × values, where the factor is a vector or one number for all lanes."""
    factors = factor if factor.type == values.type else _in_each_lane(builder, factor, values.type)
    product = builder.fmul(factors, values, flags=_FUSED)
    builder.store(builder.fadd(builder.load(total, align=8), product, flags=_FUSED), total, align=8)


def _zero(builder: Any, vector: Any) -> Any:
    return cgutils.alloca_once_value(builder, vector([-0.0] * vector.count))


@_emits(add_product, types.void, types.Array, types.float64, types.Array, types.Array, types.intp, types.intp)
def _add_product(_: Any, builder: Any, out: Any, scale: Any, weights: Any, rows: Any, *sizes: Any) -> None:
    count, length = sizes
    # The widest piece is several sums at once, so that no addition waits for the one before.
    for vector, first in _pieces(builder, length, (4 * LANES, LANES, 4, 2, 1)):
        total = _zero(builder, vector)
        with cgutils.for_range(builder, count) as loop:
            values = builder.load(_piece(builder, _entry(builder, rows, loop.index), vector, first), align=8)
            _accumulate(builder, total, builder.load(_entry(builder, weights, loop.index)), values)
        _accumulate(builder, _piece(builder, out.data, vector, first), scale, builder.load(total))


@_emits(add_scaled, types.void, types.Array, types.float64, types.Array, types.intp)
def _add_scaled(_: Any, builder: Any, out: Any, scale: Any, row: Any, length: Any) -> None:
    for vector, first in _pieces(builder, length, (LANES, 4, 2, 1)):
        values = builder.load(_piece(builder, row.data, vector, first), align=8)
        _accumulate(builder, _piece(builder, out.data, vector, first), scale, values)


@_emits(inner, types.float64, types.Array, types.Array, types.intp)
def _inner(_: Any, builder: Any, left: Any, right: Any, length: Any) -> Any:
    totals = {lanes: _zero(builder, ir.VectorType(ir.DoubleType(), lanes)) for lanes in (4, 1)}
    for vector, first in _pieces(builder, length, tuple(totals)):
        a, b = (builder.load(_piece(builder, each.data, vector, first), align=8) for each in (left, right))
        _accumulate(builder, totals[vector.count], a, b)
    a, b, c, d, rest = (
        builder.extract_element(builder.load(total), cgutils.int32_t(lane))
        for lanes, total in totals.items()
        for lane in range(lanes)
    )
    return builder.fadd(builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), rest)


@_emits(next_above, types.intp, types.Array, types.intp, types.intp, types.float64)
def _next_above(_: Any, builder: Any, values: Any, start: Any, end: Any, threshold: Any) -> Any:
    found = cgutils.alloca_once_value(builder, end)
    done = builder.append_basic_block()
    rest = builder.gep(values.data, [start])
    for vector, first in _pieces(builder, builder.sub(end, start), (LANES, 1)):
        piece = builder.load(_piece(builder, rest, vector, first), align=8)
        above = builder.fcmp_unordered(">", piece, _in_each_lane(builder, threshold, vector))
        bits = builder.zext(builder.bitcast(above, ir.IntType(vector.count)), start.type)
        with cgutils.if_unlikely(builder, cgutils.is_true(builder, bits)):
            builder.store(builder.add(builder.add(start, first), builder.cttz(bits, cgutils.true_bit)), found)
            builder.branch(done)
    builder.branch(done)
    builder.position_at_end(done)
    return builder.load(found)


@_emits(unsigned, types.uintp, types.intp)
def _unsigned(_: Any, builder: Any, index: Any) -> Any:
    return index


@type_callable(shaped)
def _type_shaped(_: Any) -> Any:
    return lambda array, rows, columns: typing.signature(array, array, types.intp, types.intp)


@lower_builtin(shaped, types.Array, types.intp, types.intp)
def _shaped(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    kind = typed.return_type
    (array, rows, columns) = values
    view = context.make_array(kind)(context, builder, array)
    if kind.layout == "C":
        shape = [*cgutils.unpack_tuple(builder, view.shape)[:-2], rows, columns]
        strides = [rows.type(8)]
        for size in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        view.shape = cgutils.pack_array(builder, shape)
        view.strides = cgutils.pack_array(builder, strides)
    return impl_ret_borrowed(context, builder, kind, view._getvalue())


@_emits(flattened, types.float64[::1], types.Array)
def _flattened(context: Any, builder: Any, array: Any) -> Any:
    view = context.make_array(types.float64[::1])(context, builder)
    layout = {"shape": [array.nitems], "strides": [array.itemsize], "itemsize": array.itemsize}
    context.populate_array(view, data=array.data, meminfo=None, **layout)
    return view._getvalue()
