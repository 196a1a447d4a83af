"""Numba decorators for the few loops that must be fast.

Compiled code takes all its memory from the caller and counts no references, which makes it several
times quicker both to run and to compile. So it may not create arrays. It works on the types in `structs`.
"""

from __future__ import annotations

import ast
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from backfeed.grid.compiled import shared

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _one_version(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a function high in the call tree: each level there compiles all below it again."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba watches only the function's own file, but callees and constants from others are compiled in too.
    function.__qualname__ += "_" + source_digest(function.__module__)
    try:
        return _one_version(numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return _one_version(numba.njit(nogil=True, **_OPTIONS)(function))


def by_address(function: Callable[[int, int], int]) -> Any:
    """Compile a function of a directory and a mode at once. It has an `address`, and `ctypes` for calls from Python."""
    function.__qualname__ += "_" + source_digest(function.__module__)
    signature, options = numba.int64(numba.int64, numba.int64), {"_nrt": False, "error_model": "numpy"}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.cfunc(signature, **options)(function)


def source_digest(module: str) -> str:
    """Of a loaded module's source, and that of each module of its package that it imports, however indirectly."""
    package = module.partition(".")[0]
    found = [module, shared.__name__]
    for name in found:
        found += [other for other in _imports(name) if other.startswith(f"{package}.") and other not in found]
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:12]


@cache
def _source(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_bytes() if file else b""


@cache
def _imports(module: str) -> list[str]:
    names: set[str] = set()
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            names |= {alias.name for alias in statement.names}
        elif isinstance(statement, ast.ImportFrom):
            names |= {str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)}
    return sorted(names & sys.modules.keys())


def _one_version(dispatcher: Any) -> Any:
    """Stop Numba from compiling a function anew for each constant and integer width that it is called with."""
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(_widened, args)), keywords)
    return dispatcher


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
