"""Two manual switches at the ends of a line are two visits, so the one at its to end becomes a line of its own."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace
from typing import Any

from backfeed.grid.elements import Bus, Line
from backfeed.scenarios.files.network.rows import Elements

SWITCH_COLUMNS = (
    "normally_open",
    "switch",
    "protection",
    "pickup_a",
    "earth_pickup_a",
    "time_multiplier",
    "shots",
    "fast_shots",
    "reclose_s",
    "break_ka",
    "load_break",
    "locked_out",
    "operate_min",
)


def set_end_switches_apart(buses: Elements, lines: Elements, transformers: Container[str]) -> None:
    """Only where both are named. A transformer's two stand in one station. What is added is traced to the same rows."""
    bus_of = {bus.id: bus for bus in buses.records}
    for k, line in enumerate(list(lines.records)):
        has_two = line.switch == "manual" and line.switch_at == "both" and line.from_switch and line.to_switch
        if not has_two or line.tap_ratio is not None or line.id in transformers or not (line.r_ohm or line.x_ohm):
            continue
        bus, whole = bus_of[line.to_bus], line.part_of or line.id
        inner, name = _unused(f"{line.id}.to", buses.row_of), _unused(f"{line.id} at {bus.id}", lines.row_of)
        place = {column: getattr(bus, column) for column in ("base_kv", "phases", "x", "y", "feeder", "area")}
        buses.records.append(Bus(id=inner, customers=0, part_of=whole, **place))
        values: dict[str, Any] = {own: getattr(line, own) for own in SWITCH_COLUMNS} | {"r_ohm": 0.0, "x_ohm": 0.0}
        lines.records.append(Line(id=name, name=line.to_switch, from_bus=bus.id, to_bus=inner, part_of=whole, **values))
        lines.records[k] = replace(line, to_bus=inner, switch_at="from", to_switch=None)
        buses.row_of[inner], lines.row_of[name] = buses.row_of[bus.id], lines.row_of[line.id]


def _unused(name: str, taken: Container[str]) -> str:
    return _unused(f"{name}'", taken) if name in taken else name
