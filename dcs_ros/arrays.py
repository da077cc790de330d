"""The kinds of array that the code passes around, and how the large ones are allocated."""

import math
import mmap
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[np.float64]
Vector = Array
Matrix = Array
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]
_Array = TypeVar("_Array", bound=NDArray[Any])


def untouched(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Zeros that take up memory only where they are written to. NumPy's would, in pages of 2 MB."""
    count = math.prod(shape)
    pages = mmap.mmap(-1, max(count * np.dtype(dtype).itemsize, 1), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype, count).reshape(shape)


def grown(array: _Array, *sizes: int) -> _Array:
    """A copy with these sizes on its first axes, filled up with zeros."""
    larger = untouched(sizes + array.shape[len(sizes) :], array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return cast(_Array, larger)


def page_in(*blanks: NDArray[Any]) -> None:
    """Make the system supply the memory of these blank arrays now, not at the first write to each page."""
    for array in blanks:
        array.view(np.uint8)[...] = 0
