"""Times of day, read and written."""

import re
import unicodedata

from backfeed.grid.clock import DAY_MIN

# Any date in front is passed over, as is a time zone behind: all times are local.
DATE = r"(?:[a-z]{3,9},? )?(?:\d{1,4}[-/. ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}|\d{8})"
_CLOCK = re.compile(
    rf"(?:{DATE}(?:t|,? +))?(?P<hour>\d{{1,2}})"
    r"(?:(?:[:h]|\.(?=\d\d ?(?:[ap]|uhr)))(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[aph]))"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|uhr)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)


def parse_clock(text: str) -> float:
    """Minutes after midnight. Raises ValueError if the text is no time of day."""
    if match := _CLOCK.fullmatch(unicodedata.normalize("NFKC", text).lower().strip(" '\"\u201c\u201d\u2018\u2019")):
        hour, minute, second = (
            int(match["hour"]),
            int(match["minute"] or 0),
            float((match["second"] or "0").replace(",", ".")),
        )
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p") if hour <= 12 else 99
        time_min = hour * 60 + minute + round(second) / 60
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
