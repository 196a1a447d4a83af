"""Time is counted in whole ticks, so that events at the same minute are truly simultaneous."""

import re

TICKS_PER_MIN = 1_000_000
TICKS_PER_HOUR = 60 * TICKS_PER_MIN
NEVER = 2**60
DAY_MIN = 1440

_CLOCK = re.compile(r"(\d{1,2}):(\d{2})(?::(\d{2}(?:\.\d+)?))?")


def ticks(time_min: float | None) -> int:
    return NEVER if time_min is None else round(time_min * TICKS_PER_MIN)


def minutes(tick: int) -> float:
    return int(tick) / TICKS_PER_MIN


def parse_clock(text: str) -> float:
    """Minutes after midnight. Raises ValueError if the text is no time of day."""
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute, second = int(match[1]), int(match[2]), float(match[3] or 0)
        time_min = hour * 60 + minute + second / 60
        if minute < 60 and second < 60 and time_min <= DAY_MIN:
            return time_min
    raise ValueError(f"{text!r} is not a time of day such as 09:30")


def format_clock(time_min: float, seconds: bool = False) -> str:
    """A time of day; seconds are shown where there are any, and days past the first as +1d."""
    days, second = divmod(round(time_min * 60), DAY_MIN * 60)
    text = f"{second // 3600:02d}:{second // 60 % 60:02d}"
    if seconds or second % 60:
        text += f":{second % 60:02d}"
    return f"{text} +{days}d" if days else text
