"""Numba decorators for the few loops that must be fast.

Compiled code takes all its memory from the caller and counts no references, which makes it several
times quicker both to run and to compile. So it may not create arrays.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Records = Any  # a structured array; Numba reads its fields as attributes

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _one_version(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a function high in the call tree: each level there compiles all below it again."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba's cache misses changes to callees in other files, so their digest goes into the cached name.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
    try:
        return _one_version(numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return _one_version(numba.njit(nogil=True, **_OPTIONS)(function))


def _one_version(dispatcher: Any) -> Any:
    """Stop Numba from compiling a function anew for each constant and integer width that it is called with."""
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(_widened, args)), keywords)
    return dispatcher


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


@cache
def _source_digest(folder: Path) -> str:
    files = [Path(__file__), Path(__file__).with_name("flow") / "sweep.py", *sorted(folder.glob("*.py"))]
    sources = [source for file in files if b"backfeed.grid.compiled" in (source := file.read_bytes())]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
