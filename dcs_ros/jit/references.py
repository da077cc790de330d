"""Lets kernels pass a tuple of arrays by its address.

Numba passes a tuple as all its words: about ten for each array. A drone's tables make several hundred, which
every call would copy and which take LLVM longer to compile than the work itself.
"""

from typing import Any, TypeVar

from llvmlite.binding import create_target_data
from numba import types
from numba.core import cgutils, typing
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model, type_callable

_TARGET = create_target_data("e-p:64:64-i64:64")  # Only the sizes of pointers and numbers matter.
_Tables = TypeVar("_Tables", bound=tuple[Any, ...])


def by_reference(tables: _Tables) -> _Tables:
    """The named tuple itself. In a batch kernel it is the address of a copy on the caller's stack.

    Only its fields can be read, and it must not be returned. A field that is a named tuple is a reference
    too.
    """
    return tables


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        super().__init__(f"&{target}")
        self.target = target

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name for symbols. The target's own would list every field."""
        return f"{self.target.instance_class.__name__}{self.target._code}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Nothing writes to the tuple. Knowing so, LLVM reads an array's address once, outside a loop."""
        value.add_attribute("noalias")
        value.attributes.dereferenceable = value.type.pointee.get_abi_size(_TARGET)
        return value


def _field_type(kind: _Reference, name: str) -> Any:
    field = kind.target.types[kind.target.fields.index(name)]
    return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return _field_type(kind, name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(_: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, place)
    return field if isinstance(kind.target.types[place], types.BaseNamedTuple) else builder.load(field)


@type_callable(by_reference)
def _type_by_reference(_: Any) -> Any:
    return lambda tables: typing.signature(_Reference(tables), tables)


@lower_builtin(by_reference, types.BaseNamedTuple)
def _by_reference(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return cgutils.alloca_once_value(builder, values[0])
