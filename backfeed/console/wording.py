"""A refusal names Python's arguments. A page shows it with the names of its own fields and buttons."""

from __future__ import annotations

import re

WORDS = {
    "at_min": "the minute",
    "to_min": "the minute to go back to",
    "delay_min": "the delay",
    "repair_min": "the repair time",
    "max_kva": "the kVA",
    "p_kw": "the kW",
    "lose_remote": "a lost remote control",
    "fail_start": "a failed start",
    "delay_repair": "a late repair",
    "miss_forecast": "a wrong forecast",
    "team_code": "the team code",
}
# Users' names stand in quotes, and stay as they are.
_NAME = re.compile(rf"'[^']*'|\b(?:{'|'.join(WORDS)})\b")


def in_page_words(text: str) -> str:
    return _NAME.sub(lambda found: WORDS.get(found[0], found[0]), text)
