"""Dates in front of times of day, as people and programs write them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.formats.time_of_day import DATE, parse_clock

_SLASHED = re.compile(r"(\d{1,2})[-/ ]+(\d{1,2})[-/ ]+\d{2,4}")


def date_part(text: str) -> str:
    """The date with which a text begins, or an empty one."""
    match = re.match(rf"{DATE}(?=$|t|,? )", unicodedata.normalize("NFKC", text).lower().strip(" '\""))
    return match[0] if match else ""


def clock_or_midnight(text: str) -> float:
    """The minutes of a time of day. Some programs write midnight as a bare date. Raises ValueError."""
    return 0.0 if date_part(text) == text.strip().lower() != "" else parse_clock(text)


def parse_dates(texts: Iterable[str]) -> dict[str, datetime.date]:
    """By text. Whether 3/4 is in March or in April must show from another of them. Raises ValueError."""
    from dateutil import parser

    distinct = dict.fromkeys(texts)
    pairs = [(int(match[1]), int(match[2])) for text in distinct if (match := _SLASHED.fullmatch(text))]
    is_day_first, is_month_first = (any(pair[k] > 12 for pair in pairs) for k in (0, 1))
    if is_day_first == is_month_first and any(a != b for a, b in pairs):
        raise ValueError(f"the dates, such as {next(iter(distinct))!r}, do not show whether day or month comes first")
    try:
        return {
            text: parser.parse(text, dayfirst=not (is_month_first or re.match(r"\d{4}", text))).date()
            for text in distinct
        }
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
