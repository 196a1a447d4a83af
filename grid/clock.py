"""Time is counted in whole ticks, so that events at the same minute are truly simultaneous."""

TICKS_PER_MIN = 1_000_000
TICKS_PER_HOUR = 60 * TICKS_PER_MIN
NEVER = 2**60
DAY_MIN = 1440


def ticks(time_min: float | None) -> int:
    return NEVER if time_min is None else round(time_min * TICKS_PER_MIN)


def minutes(tick: int) -> float:
    return int(tick) / TICKS_PER_MIN
