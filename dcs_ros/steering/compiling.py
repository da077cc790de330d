"""Functions that only kernels call. They compile in half the time that kernels would."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def routine(function: _Function) -> _Function:
    """Compiled into each kernel that calls it. Called from Python, it is plain Python."""
    return register_jitable(error_model="numpy")(function)


def inlined(function: _Function) -> _Function:
    """Pasted into its one caller, so that all that it calls is not optimised once more for its own sake."""
    return cast(_Function, numba.njit(error_model="numpy", inline="always")(function))
