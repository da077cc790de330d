"""Compiles a routine only as far as LLVM's intermediate form, for kernels to link.

Numba optimises each function together with all that it calls, and makes machine code of it, although a
routine's own machine code never runs. A routine six calls deep would go through LLVM six times. Here only the
kernel at the top does, which takes about 40 % off the first flight's compile.

This overrides private methods of Numba's. A Numba that lacks them compiles in its usual way.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _RoutineLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once it is finalised, Numba asks the code generator only to patch machine code, and there is
        none."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _InlinedLibrary(_RoutineLibrary):
    """Numba's own ``forceinline`` would pass to every callee, and have each compiled a second time."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and function.linkage in ("", "external"):
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)


def _options(library: type[JITCodeLibrary]) -> dict[str, Any]:
    class RoutineCompiler(Compiler):
        def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
            super().__init__(typing, target, library(target.codegen(), "routine"), *rest)

    return {"pipeline_class": RoutineCompiler, "no_cfunc_wrapper": True}


_PRIVATE = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
)
_KNOWN = all(hasattr(JITCodeLibrary, name) for name in _PRIVATE)
ROUTINE_OPTIONS = _options(_RoutineLibrary) if _KNOWN else {}
INLINED_OPTIONS = _options(_InlinedLibrary) if _KNOWN else {"forceinline": True}
