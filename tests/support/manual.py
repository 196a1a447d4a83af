"""Reads the code blocks of the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page):
    """Each with its language, and the file that the paragraph before it says to save it as."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    for match in re.finditer(r"(?:ave this as\s+`(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
        yield match[2], match[1], match[3]
