"""A network's own generators and batteries, and what makes no sense in any unit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TypeVar

from backfeed.grid.elements import Battery, Generator, MobileGenerator
from backfeed.scenarios.files.network.rows import Elements, Listed
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.formats.tables import Table, write_table
from backfeed.scenarios.formats.validation import KeyPath, build, field_names
from backfeed.scenarios.problems import Findings, Place, did_you_mean

Key = TypeVar("Key")

GENERATOR_COLUMNS = ("name", "bus", "p_max_kw")
TO_FILL_IN = ("p_kw", "q_kvar", "start_up_min", "energy_kwh", "grid_forming")  # written even when they are empty


@dataclass(frozen=True)
class _Kind:
    is_battery: bool = False


def read_generators(table: Table, buses: Elements, findings: Findings) -> tuple[Generator, ...]:
    known = [*field_names(Battery), "is_battery"]
    for column in (column for column in table.columns if column not in known):
        findings.warn(Place(table.file, f"column {column}"), "this column is not used", did_you_mean(column, known))
    units: dict[int, Generator] = {}
    for row, cells in table.rows.items():
        locate = partial(_place, table, row)
        flags = build(_Kind, {"is_battery": cells.get("is_battery")}, locate, findings) or _Kind()
        kind = Battery if flags.is_battery else Generator
        values = {key: cells[key] for key in field_names(kind) if key in cells}
        values["bus"] = resolve_id(cells.get("bus", ""), buses.row_of)
        if unit := build(kind, values, locate, findings):
            units[row] = unit
    check_units(units, table.place, buses, findings)
    return tuple(units.values())


def check_units(
    units: Mapping[Key, Generator], locate: Callable[[Key, str], Place], buses: Elements | Listed, findings: Findings
) -> None:
    names: set[str] = set()
    for position, unit in units.items():
        if unit.name in names or not unit.name.strip():
            cause = f"the name {unit.name!r} is empty or taken"
            findings.add(locate(position, "name"), cause, "Give each generator its own name.")
        names.add(unit.name)
        for key, bus in unit_buses(unit):
            if bus not in buses.row_of:
                findings.unknown(locate(position, key), "bus", bus, buses.row_of, f"Use an id from {buses.file}.")
        for key, cause, mend in unit_conflicts(unit):
            findings.add(locate(position, key), cause, mend)


def unit_buses(unit: Generator) -> list[tuple[str, str]]:
    """Each that it names, with its key."""
    if isinstance(unit, MobileGenerator):
        return [("depot", unit.depot), *(("buses", bus) for bus in unit.buses)]
    return [("bus", unit.bus)]


def _place(table: Table, row: int, keys: KeyPath) -> Place:
    return table.place(row, str(keys[0]))


def write_generators(units: Sequence[Generator], path: Path) -> None:
    has_batteries = any(isinstance(unit, Battery) for unit in units)
    names = [
        column.name
        for column in fields(Battery)
        if column.name in (*GENERATOR_COLUMNS, *TO_FILL_IN)
        or any(getattr(unit, column.name, column.default) != column.default for unit in units)
    ]
    rows = (
        [*(getattr(unit, name, None) for name in names), *[isinstance(unit, Battery)] * has_batteries] for unit in units
    )
    write_table(path, [*names, *["is_battery"] * has_batteries], rows)


def unit_conflicts(unit: Generator) -> Iterator[tuple[str, str, str]]:
    if unit.grid_forming and not (unit.is_dispatchable and unit.rating_kva):
        yield "grid_forming", "only a dispatchable unit can form an island", "Give it a p_max_kw and no profile."
    if unit.step_load_kw and not unit.grid_forming:
        yield "step_load_kw", "it limits an island, and this unit forms none", "Add 'grid_forming: true', or remove it."
    if unit.pickup_a and not unit.grid_forming:
        yield "pickup_a", "it protects an island, and this unit forms none", "Add 'grid_forming: true', or remove it."
    if unit.p_min_kw > min(unit.p_max_kw, unit.rating_kva):
        yield "p_min_kw", "it is above the unit's rating", "Lower it."
    if (unit.p_kw or 0) > min(unit.p_max_kw, unit.rating_kva):
        yield "p_kw", "it is above the unit's rating", "Lower it, or raise p_max_kw."
    if unit.q_kvar and unit.p_kw is None:
        yield "q_kvar", "it is part of a normal output, and this unit has none", "Give p_kw too."
    if unit.profile and unit.ramp_kw_per_min:
        yield "ramp_kw_per_min", "a unit with a profile follows that", "Remove one of the two."
    if unit.refuel_min and (isinstance(unit, Battery) or not unit.energy_kwh):
        yield "refuel_min", "it fills a tank, and this unit has none", "Give a generator an energy_kwh, or remove it."
    for key in ("grid_forming", "profile", "p_kw", "ramp_kw_per_min", "p_min_kw") if unit.standby else ():
        if getattr(unit, key):
            yield key, "a standby set only ever feeds its own bus's load", "Remove this key, or standby."
    if isinstance(unit, MobileGenerator):
        for key in ("bus", "p_kw", "standby"):
            if getattr(unit, key):
                yield key, "it means nothing for a mobile unit", "Remove it. List where it may connect in buses."
        if not unit.grid_forming:
            yield "grid_forming", "a mobile unit always forms an island", "Remove this key."
    if isinstance(unit, Battery):
        if unit.soc < unit.soc_min:
            yield "soc", "it is below soc_min", "Both are shares of energy_kwh, from 0 to 1."
        for key in ("profile", "p_min_kw", "ramp_kw_per_min"):
            if getattr(unit, key):
                yield key, "it means nothing for a battery", "Remove it."
