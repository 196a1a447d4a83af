"""Compiled functions and tables that are reached by their address.

Numba compiles a callee again into each of its callers, and copies every array's description at each call. The
three-phase flow is too large for that, and balanced networks should not pay for it. So it is compiled by itself, and
is given one address: that of a *directory* of its tables.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from backfeed.grid.quantities import Array


def directory(tables: Iterable[Any]) -> Array:
    """The address and length of each table. Whoever keeps this must keep the tables too."""
    return np.array([(table.ctypes.data, len(table)) for table in tables], dtype=np.int64)


@intrinsic
def listed(_: Any, address: Any, row: Any, dtype: Any) -> Any:
    """A table of the directory at this address. No ordinary function could return one, since none counts references."""
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        rows = builder.inttoptr(arguments[0], ir.ArrayType(word, 2).as_pointer())
        start, length = (builder.load(builder.gep(rows, [arguments[1], word(k)])) for k in (0, 1))
        table, size = (
            context.make_array(kind)(context, builder),
            word(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
        )
        data = builder.inttoptr(start, table.data.type)
        context.populate_array(table, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return table._getvalue()

    return kind(numba.int64, numba.int64, dtype), generate


@intrinsic
def call_at(_: Any, function: Any, address: Any, mode: Any) -> Any:
    """Call a function that `by_address` has compiled."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 2).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], kind), arguments[1:])

    return numba.int64(numba.int64, numba.int64, numba.int64), generate
