"""A class's marks and its common mistakes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl import Workbook

from backfeed.reports.spreadsheets import add_sheet
from backfeed.simulator.drill.debrief.mistakes import KINDS

Marks = dict[str, Any]  # of one attempt, as in its summary

# With a seed, each game's objectives have figures of their own.
FIGURES = re.compile(r"(?<=^Have )[\d.]+% of the(?= customers)|within [\d.]+ min$")


class GameRecord(NamedTuple):
    number: int
    names: str
    faults: str
    state: str
    attempts: list[Marks]
    orders: list[dict[str, Any]]  # of its latest attempt


class CommonMistake(NamedTuple):
    mistake: str
    games: int
    times: int


def common_mistakes(games: Sequence[Sequence[Marks]]) -> list[CommonMistake]:
    """In first attempts, since a later one begins as a copy. The most widespread comes first."""
    counts = [Counter(kind for kind, _, _ in _mistakes(attempts[0])) for attempts in games if attempts]
    times: Counter[str] = sum(counts, Counter())
    found = [CommonMistake(kind, sum(kind in own for own in counts), count) for kind, count in times.items()]
    return sorted(found, key=lambda own: (-own.games, -own.times, own.mistake))


def write_class_workbook(games: Sequence[GameRecord], path: Path) -> None:
    book = Workbook(write_only=True)
    attempts = [((game.number, game.names, k), own) for game in games for k, own in enumerate(game.attempts, 1)]
    header = ("game", "trainees", "faults", "state", "attempts", "first mark", "best mark", "last mark")
    add_sheet(book, "class", header, [_game_row(game) for game in games])
    whose = ("game", "trainees", "attempt")
    figures = (
        "mark",
        "verdict",
        "avoided %",
        "weighted kWh",
        "planner's weighted kWh",
        "hints",
        "rewinds",
        "thinking s",
    )
    add_sheet(book, "attempts", (*whose, *figures), [(*who, *_attempt_row(own)) for who, own in attempts])
    add_sheet(book, "common mistakes", CommonMistake._fields, common_mistakes([game.attempts for game in games]))
    mistakes = [(*who, *mistake) for who, own in attempts for mistake in _mistakes(own)]
    add_sheet(book, "mistakes", (*whose, "mistake", "minute", "detail"), mistakes)
    rows = [
        (game.number, own["by"], own["clock"], own["text"], own["thought_s"]) for game in games for own in game.orders
    ]
    add_sheet(book, "orders", ("game", "by", "clock", "order", "thinking s"), rows)
    book.save(path)


def _game_row(game: GameRecord) -> tuple[Any, ...]:
    scores = [own["score"] for own in game.attempts]
    marks = (scores[0], max(scores), scores[-1]) if scores else (None, None, None)
    return game.number, game.names, game.faults, game.state, len(scores), *marks


def _attempt_row(marks: Marks) -> tuple[Any, ...]:
    lost_kwh = (round(marks[who]["weighted_ens_kwh"], 1) for who in ("trainee", "planner"))
    return (
        marks["score"],
        marks["verdict"],
        round(100 * marks["avoided_share"]),
        *lost_kwh,
        marks["hints"],
        marks["rewinds"],
        marks["thinking_s"],
    )


def _mistakes(marks: Marks) -> Iterator[tuple[str, float | None, str]]:
    """Each with its kind, minute and detail."""
    for own in marks["mistakes"]:
        yield KINDS[own["kind"]], own["time_min"], own["text"]
    for own in marks["objectives"]:
        if own["status"] == "missed":
            yield f"Missed: {FIGURES.sub(_in_general, own['text'])}", None, f"{own['text']}: {own['found']}"


def _in_general(figure: re.Match[str]) -> str:
    return "in time" if figure[0].startswith("within") else "enough"
