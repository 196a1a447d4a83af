"""Headers, numbers and ids, as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Container, Iterable

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"
_WHOLE_FLOAT = re.compile(r"(0|[1-9]\d*)[.,]0+")


def column_key(header: str) -> str:
    """'P (kW)', ' p kw ' and 'P_KW' are all p_kw. 'R (Ω)' is r_ohm, and 'Time (hh:mm)' is time."""
    text = re.sub(r"(?<![^\W_])\u03c9(?![^\W_])", "ohm", unicodedata.normalize("NFKC", header).lower())
    key = re.sub(r"[\W_]+", "_", text.replace("\u03bcs", "us").replace("\u00b0", " deg")).strip("_")
    return re.sub(r"^(time|date)(?:_(?:hh?|mm|ss|dd|yy|yyyy))+$", r"\1", key)


def tidy_number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-").lstrip("'")
    return re.sub("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))", "", text)


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """The mark that these tidied numbers prove to be decimal: '.', ',', None for neither, or both in one string."""
    proved = set()
    for text in numbers:
        marks = [mark for mark in text if mark in ".,"]
        if marks and re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?%?", text):
            if not re.fullmatch(_GROUPED.format(re.escape(marks[-1])), text):
                proved.add(marks[-1])
            elif len(marks) > 1:
                proved.add("," if marks[-1] == "." else ".")
    return "".join(sorted(proved)) or None


def with_point(text: str, mark: str) -> str:
    """A tidied number as Python writes it. Anything else comes back as it is, for the caller to refuse."""
    group = "," if mark == "." else "."
    if re.fullmatch(_GROUPED.format(re.escape(group)) + rf"({re.escape(mark)}\d*)?", text):
        text = text.replace(group, "")
    return text.replace(",", ".") if mark == "," and "." not in text else text


def whole_id(text: str) -> str:
    match = _WHOLE_FLOAT.fullmatch(text)
    return match[1] if match else text


def resolve_id(text: str, known: Container[str]) -> str:
    """A spreadsheet's 7.0 means 7, unless there is a 7.0. An accent may be one character or two."""
    return next((own for own in (text, whole_id(text), *unicode_forms(text)) if own in known), text)


def unicode_forms(text: str) -> tuple[str, str]:
    return unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)


def are_spreadsheet_floats(ids: list[str]) -> bool:
    """Whether ids such as 7.0 are a spreadsheet's whole numbers, and not names with a 7.1 beside them."""
    has_fractions = any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in ids)
    return not has_fractions and len(set(map(whole_id, ids))) == len(set(ids))


def finite_number(text: str) -> float | None:
    """Of a program's export, which has either decimal mark and no other."""
    try:
        return value if math.isfinite(value := float(text.replace(",", "."))) else None
    except ValueError:
        return None
