"""Numba decorators for the few loops that must be fast.

Compiled code takes all its memory from the caller and counts no references, which makes it several
times quicker both to run and to compile. So it may not create arrays. It works on the types in `structs`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher

from backfeed.grid.compiled import linking
from backfeed.grid.compiled.cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

_C_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_OPTIONS = _C_OPTIONS | {"no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    dispatcher = numba.njit(no_cpython_wrapper=True, pipeline_class=linking.INNER_PIPELINE, **_OPTIONS)(function)
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: resolve(linking.widened(arguments), keywords)
    return dispatcher


def inlined(function: Function) -> Function:
    """Like `inner`, for a function whose result Numba cannot return. It is slower to compile."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    If it is declared to return None, compiled code calls that same machine code, and does not compile it again.
    """
    options = _OPTIONS | {"nopython": True, "nogil": True}
    dispatcher = _Entry(function, targetoptions=options, pipeline_class=linking.ENTRY_PIPELINE)
    dispatcher._cache = DiskCache(function)
    if linking.IS_TRIED and function.__annotations__.get("return") == "None":
        dispatcher._numba_type_ = linking.called_by_symbol(dispatcher)
    return cast("Function", dispatcher)


def by_address(function: Callable[[int, int], int]) -> Any:
    """Compile a function of a directory and a mode at once. It has an `address`, and `ctypes` for calls from Python."""
    signature = (numba.int64, numba.int64), numba.int64
    compiled: Any = CFunc(function, signature, {}, _C_OPTIONS, linking.ENTRY_PIPELINE)
    compiled._cache = DiskCache(function)
    compiled.compile()
    return compiled


def awaits_caching(function: Any) -> bool:
    """Whether an entry has yet to be compiled, and could then be loaded by another process."""
    return not function.overloads and function._cache.awaits_filling


class _Entry(CPUDispatcher):
    @cached_property
    def _numba_type_(self) -> Any:
        """What compiled code calls in its place."""
        self._inner = inner(self.py_func)  # its type does not keep it alive
        return numba.typeof(self._inner)
