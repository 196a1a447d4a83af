"""Hands a named tuple of tables to compiled code as one pointer.

Numba would copy the description of every table at each call, which is slow to run and slower still to compile.
Compiled code reads a shared tuple by its fields' names, as it would the tuple itself.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, intrinsic, lower_getattr_generic, models, register_model, unbox

from backfeed.grid.compiled.structs import Row

Fields = tuple[tuple[str, Any], ...]
_WORD = ir.IntType(64)


class Shared:
    """Its fields are contiguous arrays, single structs and further named tuples. It keeps them alive."""

    def __init__(self, fields: NamedTuple) -> None:
        words: list[int] = []
        self._numba_type_ = _type_of(_flatten(fields, words))
        self._fields, self._words = fields, np.array(words, dtype=np.int64)
        self.address = self._words.ctypes.data


def share(fields: Row) -> Row:
    """For type checkers it is still the tuple. Python itself must go on using that."""
    return cast("Row", Shared(cast("NamedTuple", fields)))


def address_of(shared: Any) -> int:
    return shared.address


def reader_of(dtypes: Row) -> Callable[[int], Row]:
    """For compiled code: from the `address_of` a shared tuple to that tuple, of flat tables with these dtypes."""
    fields: Any = dtypes
    kind = _type_of((fields.__class__, tuple((np.dtype(dtype), 1) for dtype in fields)))

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        return kind(numba.int64), lambda context, builder, _, values: builder.inttoptr(values[0], _WORD.as_pointer())

    return read


def _flatten(value: Any, words: list[int]) -> tuple[Any, ...]:
    """Append each table's address and shape. Gives all that its compiled type depends on."""
    if isinstance(value, tuple):
        return type(value), tuple(_flatten(own, words) for own in value)
    if isinstance(value, np.void):  # it is a view of its row
        words.append(np.frombuffer(value, np.uint8).ctypes.data)
        return value.dtype, None
    if not value.flags.c_contiguous:
        raise ValueError("only contiguous arrays can be shared with compiled code")
    words += (value.ctypes.data, *value.shape)
    return value.dtype, value.ndim


@cache
def _type_of(description: tuple[Any, ...]) -> Any:
    kind, more = description
    if isinstance(more, tuple):
        return SharedType(kind.__name__, tuple(zip(kind._fields, map(_type_of, more), strict=True)))
    return numba.from_dtype(kind) if more is None else numba.types.Array(numba.from_dtype(kind), more, "C")


class SharedType(numba.types.Type):
    def __init__(self, name: str, fields: Fields) -> None:
        self.fields = dict(fields)
        *starts, self.word_count = itertools.accumulate((_word_count(kind) for _, kind in fields), initial=0)
        self.starts = dict(zip(self.fields, starts, strict=True))
        super().__init__(f"{name}_{hashlib.sha256(str(fields).encode()).hexdigest()[:8]}")


def _word_count(kind: Any) -> int:
    return kind.word_count if isinstance(kind, SharedType) else 1 + getattr(kind, "ndim", 0)


@register_model(SharedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: SharedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(SharedType)
def _unbox(_: SharedType, shared: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(shared, "address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = SharedType

    def generic_resolve(self, kind: SharedType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(SharedType)
def _field(context: Any, builder: Any, kind: SharedType, pointer: Any, name: str) -> Any:
    field, first = kind.fields[name], builder.gep(pointer, [_WORD(kind.starts[name])])

    def word(number: int, as_type: Any) -> Any:
        loaded = builder.load(builder.bitcast(builder.gep(first, [_WORD(number)]), as_type.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops need not read it again
        return loaded

    if isinstance(field, SharedType):
        return first
    if not isinstance(field, numba.types.Array):
        return word(0, context.get_value_type(field))
    table, shape = context.make_array(field)(context, builder), [word(1 + axis, _WORD) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = word(0, table.data.type)
    context.populate_array(table, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return table._getvalue()
