"""The one place where bytes become text."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from pathlib import Path

from backfeed.scenarios.formats.confinement import within_reach
from backfeed.scenarios.problems import Findings, Place

NUL_MARK = "\x01"
MAX_FILE_BYTES = 100 * 2**20
_MARKS = (
    ("utf-32", (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    ("utf-16", (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
)
_SAVE = "Save the file as UTF-8 ('CSV UTF-8' in Excel)."


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    place = Place(within_reach(path))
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


def read_text(
    path: Path, findings: Findings | None = None, max_bytes: int = MAX_FILE_BYTES, stray_nuls: bool = False
) -> str:
    """Line ends become newlines. With no `findings` to warn in, odd bytes must not matter, as in a comment.

    With `stray_nuls`, a few NUL bytes are let through, each as NUL_MARK.
    """
    return decoded(read_bytes(path, max_bytes), path, findings, stray_nuls)


def decoded(data: bytes, path: Path | str, findings: Findings | None = None, stray_nuls: bool = False) -> str:
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        if findings is not None and "\0" not in text:
            _doubt_code_page(Place(path, f"line {data.count(10, 0, error.start) + 1}"), text, findings)
    if stray_nuls and text.strip("\0").count("\0") <= 1 + len(text) // 100:
        text = text.replace("\0", NUL_MARK)
    if "\0" in text:
        raise Place(path).error("this is not a text file", _SAVE)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def unicode_encoding(data: bytes) -> str:
    for encoding, marks in _MARKS:
        if data.startswith(marks):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    return "utf-8" if max(even, odd) <= min(len(data), 200) // 4 else "utf-16-le" if odd > even else "utf-16-be"


def _doubt_code_page(place: Place, text: str, findings: Findings) -> None:
    """Western text has its accents one or two at a time; other scripts, misread as Western, come in runs."""
    text = re.sub(r"(?m)^\s*#.*", "", text)
    if re.search(r"[^\x00-\x7f]{3}|\ufffd", text):
        raise place.error("the text is in a code page that cannot be told from its bytes", _SAVE)
    if word := re.search(r"\w*[^\x00-\x7f]\w*", text):
        findings.warn(
            place, f"it is not UTF-8, and was read as Windows-1252 ({word[0]!r})", f"If that is wrong: {_SAVE}"
        )


def find_file(folder: Path, *names: str) -> Path | None:
    """The first of these that is there, with its folders in any letter case, as on Windows."""
    return next(filter(None, (_find_path(folder, Path(name.replace("\\", "/"))) for name in names)), None)


def _find_path(found: Path, rest: Path) -> Path | None:
    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).lower()

    within_reach(found / rest)
    try:
        for part in rest.parts:
            if (found / part).exists():
                found /= part
            else:
                found = min(path for path in found.iterdir() if folded(path.name) == folded(part))
    except (OSError, ValueError):
        return None
    return within_reach(found)


def read_json(path: Path, mend: str) -> object:
    try:
        return json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise Place(path).error(f"it is not valid JSON ({error})", mend) from None
