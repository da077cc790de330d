"""The ways to compile a function with Numba."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.typing import NDArray

from dcs_ros.jit.cache import kernel_folder
from dcs_ros.jit.linking import INLINED_OPTIONS, ROUTINE_OPTIONS

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use, and keep the result on disk."""
    return _compiled(function, _nrt=True)


def batch_kernel(function: _Function) -> _Function:
    """A kernel that works in place on arrays that it is given, and lets other threads run.

    Neither it nor its routines can allocate. In return they count no references, so views cost nothing.

    **Each call must have the types of the first**, and contiguous arrays. Numba would take longer to inspect
    seventy tables than one drone's turn takes, so later calls go straight to the compiled code.
    """
    compiled: Any = _compiled(
        function, _nrt=False, nogil=True, fastmath={"contract", "reassoc", "nsz", "arcp"}
    )
    entry = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(_Function, call if hasattr(compiled, "compile") else compiled)


def routine(function: _Function) -> _Function:
    """A function that is compiled into each kernel that calls it. Called from Python, it is plain Python."""
    return register_jitable(**ROUTINE_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """A routine that is always inlined, as a call would cost more than its work."""
    return register_jitable(**INLINED_OPTIONS)(function)


@inlined
def assign(target: NDArray[Any], source: NDArray[Any]) -> None:
    """``target[:] = source`` for contiguous arrays of one shape that do not overlap."""
    into = target.flat
    values = source.flat
    for place in range(source.size):
        into[place] = values[place]


def _compiled(function: _Function, **options: Any) -> _Function:
    """Numba's cache misses a change in a callee's file. So each state of the sources has its own folder."""
    options["no_cfunc_wrapper"] = True  # Nothing takes a kernel's address.
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(kernel_folder(function.__module__))
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    finally:
        settings.CACHE_DIR = usual
    _load_lightly(getattr(compiled, "_cache", None))
    return cast(_Function, compiled)


def _load_lightly(store: Any) -> None:
    """Before it reads its cache, Numba imports all that it could compile, and SciPy: a third of a short run.

    Code that is already compiled needs only the runtime. A Numba that is built otherwise is left as it is.
    """

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return store._load_overload(signature, context)

    if hasattr(store, "_load_overload"):
        store.load_overload = load
