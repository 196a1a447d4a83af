"""Spares a large network being read again when only its scenario has changed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from backfeed.scenarios.formats.confinement import noting_reads, within_reach
from backfeed.scenarios.problems import Findings, Problem

Read = TypeVar("Read")


class _Kept(NamedTuple):
    given: object
    files: dict[Path, tuple[int, int] | None]
    warnings: list[Problem]
    value: Any


class NetworkMemory:
    """The last sound outcome of each step of the reading. It is for use only where reading is confined."""

    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}

    def recall(self, step: str, given: object, findings: Findings, read: Callable[[], Read]) -> Read:
        """`given` is all that the step depends on, apart from the files that it reads and the steps before it."""
        kept = self._kept.get(step)
        if kept and kept.given == given and kept.files == _marks(map(within_reach, kept.files)):
            findings.warnings += kept.warnings
            return kept.value
        while step in self._kept:
            self._kept.popitem()
        warning_count = len(findings.warnings)
        with noting_reads() as reached:
            value = read()
        if not findings.problems:
            self._kept[step] = _Kept(given, _marks(reached), findings.warnings[warning_count:], value)
        return value


def _marks(paths: Iterable[Path]) -> dict[Path, tuple[int, int] | None]:
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None for path in paths}
