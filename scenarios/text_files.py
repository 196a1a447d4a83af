"""The one place where bytes become text."""

from __future__ import annotations

import codecs
from pathlib import Path

from backfeed.scenarios.problems import Place

MAX_FILE_BYTES = 200 * 2**20


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    place = Place(path)
    try:
        if not path.exists():
            raise place.error("there is no such file", "Check the name and the folder.")
        if not path.is_file():
            raise place.error("this is not a file", "Give the path of a file.")
        if path.stat().st_size > max_bytes:
            raise place.error(f"the file is larger than {max_bytes // 2**20} MB", "Check that it is the right file.")
        return path.read_bytes()
    except OSError as error:
        raise place.error(f"it cannot be read ({error.strerror})", "Check the path and its permissions.") from None


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    data = read_bytes(path, max_bytes)
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Place(path, f"line {line}").error("the text is not UTF-8", "Save the file as UTF-8.") from None
    if "\0" in text:
        raise Place(path).error("this is not a text file", "Save it as UTF-8 text.")
    return text
