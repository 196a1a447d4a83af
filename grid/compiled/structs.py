"""Records that Python and compiled code share, declared like dataclasses and stored by NumPy."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar, cast, get_args, get_type_hints, overload

import numpy as np

from backfeed.grid.quantities import Array

Index = Annotated[int, np.int32]  # a position in a table, or -1 for none
Bits = Annotated[Any, np.uint64]
Row = TypeVar("Row")


class Structs(Protocol[Row]):
    """An array of structs. A field's name gives that whole column."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    @overload
    def __getitem__(self, key: int | np.uint32, /) -> Row: ...
    @overload
    def __getitem__(self, key: slice | Array, /) -> Structs[Row]: ...
    @overload
    def __getitem__(self, key: str, /) -> Array: ...
    def __setitem__(self, key: int | slice | str, value: Row | Any, /) -> None: ...
    def copy(self) -> Structs[Row]: ...
    def tobytes(self) -> bytes: ...


def _field(name: str) -> property:
    return property(itemgetter(name), lambda row, value: row.__setitem__(name, value))


class Struct:
    """Subclass it and annotate the fields. A field that is not given starts as zero."""

    dtype: ClassVar[np.dtype]
    _row: ClassVar[type]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        layout = [(name, (get_args(hints[name]) or [hints[name]])[-1]) for name in cls.__annotations__]
        # NumPy's own `record` finds each field by way of an exception, which takes five times as long.
        home = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}._row", "__slots__": ()}
        cls._row = type(cls.__name__, (np.void,), {name: _field(name) for name, _ in layout} | home)
        cls.dtype = np.dtype((cls._row, np.dtype(layout, align=True)))

    @classmethod
    def table(cls, count: int, /, **columns: Any) -> Structs[Self]:
        table = np.zeros(count, dtype=cls.dtype)
        for name, values in columns.items():
            table[name] = values
        return cast("Structs[Self]", table)

    @classmethod
    def new(cls, **values: Any) -> Self:
        return cls.table(1, **values)[0]


def copied(table: Any) -> Any:
    """A table or a single struct. NumPy's own copy goes field by field, which is many times slower."""
    if isinstance(table, np.void):
        return np.frombuffer(bytearray(table.tobytes()), table.dtype)[0]
    return table.view(np.uint8).copy().view(table.dtype)
