"""Every input in which some runs differ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.phrases import count_of, some

MOST_ALIKE = 8  # rows for one column of one table
Row = tuple[str, list[str]]


def differences(scenarios: Sequence[Scenario]) -> list[list[str]]:
    """A label, with the keys and columns of the files, and then a cell for each scenario."""
    return [[label, *cells] for label, cells in _rows("", scenarios)]


def _rows(label: str, values: Sequence[Any]) -> Iterator[Row]:
    if all(own == values[0] for own in values):
        return
    if isinstance(values[0], Profiles):
        yield from _profile_rows(values)
    elif all(is_dataclass(own) for own in values):
        for name in _compared(values):
            if (label, name) != ("network", "generators"):  # the scenario has them too
                yield from _rows(f"{label}.{name}".lstrip("."), [getattr(own, name, None) for own in values])
    elif all(isinstance(own, tuple) and all(map(is_dataclass, own)) for own in values):
        yield from _table_rows(label.removeprefix("network.").removeprefix("phasing."), [*map(_by_name, values)])
    elif label == "start_min":
        yield "start", [format_clock(own) for own in values]
    else:
        yield label, [_text(own) for own in values]


def _compared(records: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(field.name for own in records for field in fields(own) if field.compare))


def _by_name(records: Sequence[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for own in records:
        name = str(own.site) if isinstance(own, Fault) else getattr(own, "id", None) or getattr(own, "name", None)
        name = name or _text(own)
        named[next(text for k in range(len(records)) if (text := name + f" ({k + 1})" * bool(k)) not in named)] = own
    return named


def _table_rows(label: str, tables: Sequence[dict[str, Any]]) -> Iterator[Row]:
    """Entries that differ in the same way share a row."""
    columns: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        records = [table.get(name) for table in tables]
        present = [own for own in records if own is not None]
        if len(present) < len(records):
            cells = tuple("absent" if own is None else "present" for own in records)
            columns.setdefault("", {}).setdefault(cells, []).append(name)
        for column in _compared(present) if any(own != present[0] for own in present) else ():
            if any(getattr(own, column, None) != getattr(present[0], column, None) for own in present):
                cells = tuple("" if own is None else _text(getattr(own, column, None)) for own in records)
                columns.setdefault(column, {}).setdefault(cells, []).append(name)
    for column, groups in columns.items():
        suffix = f": {column}" * bool(column)
        for cells, names in list(groups.items())[:MOST_ALIKE]:
            yield f"{label} {some(names, 6)}{suffix}", list(cells)
        if rest := [name for names in list(groups.values())[MOST_ALIKE:] for name in names]:
            yield f"{label} {some(rest, 6)}{suffix}", ["differs too"] * len(tables)
    if not columns:
        yield f"{label}: their order", ["differs"] * len(tables)


def _profile_rows(profiles: Sequence[Profiles]) -> Iterator[Row]:
    yield from _rows("profiles: first date", [own.first_date for own in profiles])
    for name in dict.fromkeys(name for own in profiles for name in own.names):
        curves = [(own.times_min, own.values[own.names.index(name)]) if name in own.names else None for own in profiles]
        if len(kinds := list(dict.fromkeys(curves))) > 1:
            yield (
                f"profile {name}",
                [
                    f"curve {kinds.index(own) + 1}: {count_of(len(own[1]), 'value')}, up to {max(own[1]):g}"
                    if own
                    else "absent"
                    for own in curves
                ],
            )


def _text(value: Any) -> str:
    if is_dataclass(value):
        given = (own.name for own in fields(value) if own.repr and getattr(value, own.name) != own.default)
        return ", ".join(f"{name} {_text(getattr(value, name))}" for name in given)[:200] or "defaults"
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.10g}"
    return "not set" if value is None else str(value).lower() if isinstance(value, bool) else str(value)[:200]
