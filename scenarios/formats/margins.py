"""What people put around a table's data: a row of units, merged cells, notes at the side and a footer."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from backfeed.scenarios.formats.dates import date_part
from backfeed.scenarios.formats.spellings import column_key
from backfeed.scenarios.problems import Findings, Place

# Within a group, a unit cannot stand for another.
UNITS = (
    "w kw mw va kva mva var kvar mvar",
    "v kv",
    "a ka",
    "m km",
    "s min h",
    "ohm ohms ohm_km pu",
    "us",
    "deg",
    "wh kwh mwh",
)
OTHER_UNITS = {
    "",
    "hh_mm",
    "hh_mm_ss",
    "h_mm",
    "0_1",
    "1_0",
    "yes_no",
    "p_u",
    "id",
    "text",
    "name",
    "bool",
    "unit",
    "units",
}
KNOWN_UNITS = {unit for group in UNITS for unit in group.split()}
TOTALS = (
    "total",
    "totals",
    "sum",
    "summe",
    "grand_total",
    "average",
    "mean",
    "min",
    "max",
    "minimum",
    "maximum",
    "peak",
)


def is_units_row(cells: Sequence[str]) -> bool:
    keys = [column_key(cell) for cell in cells if cell]
    has_unit = any(key in KNOWN_UNITS or "_" in key for key in keys) or "%" in cells or not any(keys)
    starts_with_id = bool(keys) and len(cells[0]) == 1 and cells[0].isalpha()  # a bus may well be called A
    return len(keys) > 0 and has_unit and not starts_with_id and all(key in KNOWN_UNITS | OTHER_UNITS for key in keys)


def with_units(
    header: list[str], units: Sequence[str], is_column: Callable[[str], bool], place: Place, findings: Findings
) -> list[str]:
    """The header as typed, completed from the row below it: P over kW is P (kW). A unit that is not ours is refused."""
    joined = header.copy()
    for k, (name, unit) in enumerate(zip(header, units, strict=False)):
        key, own = column_key(name), column_key(unit).removesuffix("s" * unit.lower().startswith("ohm"))
        expected = key.rpartition("_")[2]
        if "%" in unit or (name and own and not is_column(key) and is_column(f"{key}_{own}")):
            joined[k] = f"{name} ({unit})"
        elif is_column(key) and own != expected and any({own, expected} <= set(group.split()) for group in UNITS):
            findings.add(place, f"the column {name!r} is in {unit!r}", f"Convert its numbers to {expected}.")
    return joined


def fill_merged(
    rows: list[list[str]],
    merged: Sequence[tuple[int, int, int, int]],
    first_row: int,
    file: Path | str,
    findings: Findings,
) -> None:
    """Each cell of a merged range takes its value, from `first_row` down. A note across a whole row stays a note."""
    filled = []
    for left, top, right, bottom in (own for own in merged if first_row <= own[1] <= len(rows)):
        value = next(iter(rows[top - 1][left - 1 :]), "")
        if value and sum(map(bool, rows[top - 1])) > 1:
            for cells in (cells for cells in rows[top - 1 : bottom] if any(cells)):
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = [value] * (right - left + 1)
            filled.append(top)
    if filled:
        cause = "merged cells are read as if each held the value" + f" (in {len(filled)} places)" * (len(filled) > 1)
        findings.warn(Place(file, f"row {min(filled)}"), cause, "Unmerge them if that is wrong.")


def is_side_note(extra: Sequence[str]) -> bool:
    """Of the cells beyond the header. A stray separator leaves a number or a single word right beside the table."""
    return not extra[0] or bool(re.search(r"[^\W\d_].*[\s!?]|\s.*[^\W\d_]", extra[0]))


def footer_length(rows: Sequence[dict[str, str]], required: Sequence[str]) -> int:
    """How many of the last rows are notes or totals. Each lacks something that a row of data must have."""
    for count, cells in enumerate(reversed(rows)):
        first = next(iter(cells.values()), "")
        is_note = len(cells) == 1 and bool(re.search(r"[^\W\d_].*[\s:]|\s.*[^\W\d_]", first))
        is_note |= len(cells) == 1 and date_part(first) == first
        is_incomplete = any(column not in cells for column in required) or list(required) == ["time"]
        if cells and not (is_incomplete and (is_note or column_key(first) in TOTALS)):
            return count
    return 0
