"""Names for the kinds of array that the code passes around, and the one way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = Array
Matrix = Array
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile ``function`` with Numba on first use, and keep the result on disk."""
    import numba

    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
