"""Typed records: structures that Python and kernels share without a copy.

A subclass of ``Record`` only declares fields, for mypy and for ``dtype_of``; it is never instantiated. The
values are entries of a NumPy array, a ``Table``, and setting a field of one changes that array.
"""

from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np

from dcs_ros.arrays import Vector

# A field that is not a plain float, int or bool gives its NumPy type, and its shape if it has one.
Int8 = Annotated[int, np.int8]
Int32 = Annotated[int, np.int32]
Float32 = Annotated[float, np.float32]
Point = Annotated[Vector, (float, 3)]


class Record:
    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any:
            """In Python, an item takes a tenth as long to read as an attribute."""


Kind = TypeVar("Kind", bound=Record)


class Table(np.ndarray[Any, Any], Generic[Kind]):
    """The static type of an array of records. A whole number gives a record, and a name gives a column."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, key: int | np.integer[Any] | tuple[int, int]) -> Kind: ...
        @overload
        def __getitem__(self, key: Any) -> Any: ...
        def __getitem__(self, key: Any) -> Any: ...


def dtype_of(kind: type[Record]) -> np.dtype[Any]:
    """The NumPy type with the fields of ``kind`` and its bases, which can be read as attributes."""
    hints = get_type_hints(kind, include_extras=True)
    if hidden := [name for name in hints if hasattr(np.record, name)]:
        raise TypeError(f"{kind.__name__}.{hidden[0]} would be hidden by NumPy's own attribute. Rename it.")
    fields = [(name, get_args(h)[1] if get_origin(h) is Annotated else h) for name, h in hints.items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def blank(kind: type[Kind], *shape: int) -> Table[Kind]:
    """A table of records whose fields are all zero."""
    return cast(Table[Kind], np.zeros(shape, dtype_of(kind)))
