"""Keeps the reading of input files within one folder, for a server that must reach no further."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from backfeed.scenarios.problems import Place

BUNDLED = Path(__file__).parent.parent.resolve() / "examples"
_confined: ContextVar[tuple[Path, set[Path]] | None] = ContextVar("confined", default=None)


@contextmanager
def confined_to(folder: Path) -> Iterator[set[Path]]:
    """Yields the paths that have been reached so far. The bundled examples may be read too."""
    reached: set[Path] = set()
    token = _confined.set((folder.resolve(), reached))
    try:
        yield reached
    finally:
        _confined.reset(token)


@contextmanager
def noting_reads() -> Iterator[set[Path]]:
    """Yields the paths that are reached meanwhile. None are noted unless reading is confined."""
    if not (outer := _confined.get()):
        yield set()
        return
    with confined_to(outer[0]) as reached:
        try:
            yield reached
        finally:
            outer[1].update(reached)


def within_reach(path: Path) -> Path:
    """Raises if it is not, whether or not it exists. Links are followed."""
    if confined := _confined.get():
        try:
            real = path.resolve()
        except (OSError, ValueError, RuntimeError):
            raise Place(repr(str(path))).error("this is not a path", "Check the name.") from None
        if not (real.is_relative_to(confined[0]) or real.is_relative_to(BUNDLED)):
            raise Place(path).error("it lies outside the workbench's folder", "Copy it in, and name the copy.")
        confined[1].add(real)
    return path
