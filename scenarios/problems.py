"""What is wrong with a user's input, said so that they can mend it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

MOST_SHOWN, MOST_HINTED = 100, 20


@dataclass(frozen=True, slots=True)
class Place:
    """A file, and where in it: `row 7, column to_bus` or `line 12, faults[1].line`."""

    file: Path | str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.file}, {self.where}" if self.where else str(self.file)

    def problem(self, cause: str, mend: str) -> Problem:
        return Problem(self, cause, mend)

    def error(self, cause: str, mend: str) -> InputError:
        return InputError([self.problem(cause, mend)])


@dataclass(frozen=True, slots=True)
class Problem:
    place: Place
    cause: str
    mend: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.mend}".rstrip()


class InputError(ValueError):
    """Bad input. `problems` lists all that was found, each with its place, cause and mend."""

    def __init__(self, problems: Iterable[Problem], warnings: Iterable[Problem] = ()) -> None:
        self.problems, self.warnings = tuple(dict.fromkeys(problems)), tuple(dict.fromkeys(warnings))
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_SHOWN]]
        if len(self.problems) > MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - MOST_SHOWN} more problems.")
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings[:MOST_SHOWN])])


class Findings:
    """Gathers problems, so that one reading reports them all. Warnings do not stop a run."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []

    def add(self, place: Place, cause: str, mend: str) -> None:
        self.problems.append(place.problem(cause, mend))

    def warn(self, place: Place, cause: str, mend: str) -> None:
        self.warnings.append(place.problem(cause, mend))

    def unknown(self, place: Place, kind: str, name: str, known: Iterable[str], mend: str) -> None:
        # Looking for near names is slow, so only the first problems get it.
        hint = did_you_mean(name, known) if len(self.problems) < MOST_HINTED else ""
        self.add(place, f"there is no {kind} {name!r}", hint or mend)

    def raise_any(self) -> None:
        if self.problems:
            raise InputError(self.problems, self.warnings)


def missing_extra(file: Path | str, library: str, extra: str) -> InputError:
    mend = f'In your clone of Backfeed, run: pip install ".[{extra}]" (or anywhere: pip install {library})'
    return Place(file).error(f"this needs {library}, which is not installed", mend)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    by_lower = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(name.lower()[:100], by_lower, n=1, cutoff=0.6)
    return f"Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
