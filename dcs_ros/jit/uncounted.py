"""Routines that count no references, for the inner loops of a kernel that does."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

from dcs_ros.jit.linking import ROUTINE_OPTIONS

_Function = TypeVar("_Function", bound=Callable[..., Any])


def uncounted(function: _Function) -> _Function:
    """A routine in which a view of an array costs nothing, as in a batch kernel.

    Neither it nor the routines that it calls can allocate, and it must not return an array.
    """
    options = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy", **ROUTINE_OPTIONS}
    return register_jitable(**options)(function)
