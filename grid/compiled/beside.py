"""Compiles on a second core. Numba compiles one function at a time, so that takes a second process."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def compiling_beside(fill_cache: Callable[[], None]) -> Iterator[None]:
    """Run a module's function in another process during the block, and then wait for it.

    If that fails, the cache is left unfilled and nothing else is lost.
    """
    helper = _started(fill_cache)
    if helper is None:
        yield
        return
    try:
        yield
        helper.wait()
    finally:
        helper.kill()
        helper.wait()


def _started(function: Callable[[], None]) -> subprocess.Popen[bytes] | None:
    """Not by `multiprocessing`, which would run the user's script again."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores < 2 or not sys.executable or getattr(sys, "frozen", False):
        return None
    code = (
        f"import sys; sys.path[:] = sys.argv[1:]; from {function.__module__} import {function.__name__} as run; run()"
    )
    command, nowhere = [sys.executable, "-c", code, *map(str, sys.path)], subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    except OSError:
        return None
