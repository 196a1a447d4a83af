"""Dates in front of times of day, as people and programs write them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.formats.time_of_day import DATE, parse_clock
from backfeed.scenarios.problems import Place

WEEKDAYS = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
_WEEKDAY = re.compile(rf"^(?:{'|'.join(WEEKDAYS)})[a-z]*,? ")
_SLASHED = re.compile(r"(\d{1,2})[-/ ]+(\d{1,2})[-/ ]+\d{2,4}")


def date_part(text: str) -> str:
    """The date with which a text begins, or an empty one."""
    match = re.match(rf"{DATE}(?=$|t|,? )", unicodedata.normalize("NFKC", text).lower().strip(" '\""))
    return match[0] if match else ""


def clock_or_midnight(text: str) -> float:
    """The minutes of a time of day. Some programs write midnight as a bare date. Raises ValueError."""
    return 0.0 if date_part(text) == text.strip().lower() != "" else parse_clock(text)


def parse_dates(texts: Iterable[str]) -> dict[str, datetime.date]:
    """By text. Whether 3/4 is in March or in April must show from another of them, or a weekday. Raises ValueError."""
    bare = {text: _WEEKDAY.sub("", text) for text in texts}
    weekdays = {text: WEEKDAYS.index(text[:3]) for text, own in bare.items() if own != text and text[:3] in WEEKDAYS}
    pairs = [(int(match[1]), int(match[2])) for own in bare.values() if (match := _SLASHED.fullmatch(own))]
    is_day_first, is_month_first = (any(pair[k] > 12 for pair in pairs) for k in (0, 1))
    is_open = is_day_first == is_month_first and any(a != b for a, b in pairs)
    orders = [not is_month_first] if not is_open else [] if is_day_first else [True, False]
    readings = [{text: _date(own, order) for text, own in bare.items()} for order in orders]
    fitting = [own for own in readings if all(own[text].weekday() == day for text, day in weekdays.items())]
    if readings and not fitting:
        text = next(text for text, day in weekdays.items() if readings[0][text].weekday() != day)
        raise ValueError(f"the weekday of {text!r} does not fit its date")
    if len(fitting) != 1:
        raise ValueError(f"the dates, such as {next(iter(bare))!r}, do not show whether day or month comes first")
    return fitting[0]


@lru_cache(maxsize=64)
def fits_its_weekday(text: str) -> bool:
    """In either order of day and month. It is true of a date that has none, or cannot be read."""
    if not _WEEKDAY.match(text):
        return True
    with suppress(ValueError):
        return any(WEEKDAYS[_date(_WEEKDAY.sub("", text), order).weekday()] == text[:3] for order in (True, False))
    return True


def _date(text: str, is_day_first: bool) -> datetime.date:
    from dateutil import parser

    try:
        return parser.parse(text, dayfirst=is_day_first and not re.match(r"\d{4}", text)).date()
    except (ValueError, OverflowError) as error:
        raise ValueError(f"a date cannot be read ({error})") from None


def dated_minutes(texts: Sequence[str]) -> tuple[datetime.date, list[float]]:
    """The first date among some timestamps, and each one's minutes from its midnight. Raises ValueError."""
    parts = [date_part(text) for text in texts]
    dates = parse_dates(parts)
    first = min(dates.values())
    return first, [
        (dates[part] - first).days * DAY_MIN + clock_or_midnight(t) for part, t in zip(parts, texts, strict=True)
    ]


def parse_stamps(texts: Sequence[str], place_of: Callable[[int], Place]) -> list[datetime.datetime]:
    """Dates with times of day. One in ISO form keeps its zone, if it has one. Raises InputError."""
    stamps: dict[str, datetime.datetime] = {}
    for text in texts:
        with suppress(ValueError):
            stamps[text] = datetime.datetime.fromisoformat(text)
    others = {text: k for k, text in reversed(list(enumerate(texts))) if text not in stamps}
    k = min(others.values(), default=0)
    try:
        if undated := [own for text, own in others.items() if not date_part(text)]:
            raise ValueError(f"{texts[k := min(undated)][:40]!r} is not a date and time")
        dates = parse_dates(map(date_part, others))
        for text, k in others.items():  # noqa: B007
            midnight = datetime.datetime.combine(dates[date_part(text)], datetime.time())
            stamps[text] = midnight + datetime.timedelta(minutes=clock_or_midnight(text))
    except ValueError as error:
        raise place_of(k).error(str(error), "Write it like 2026-03-04 09:30.") from None
    return [stamps[text] for text in texts]
