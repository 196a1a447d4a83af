"""A scenario as the workbench shows it, and what it still lacks for a restoration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from backfeed.grid.feeders import areas_of
from backfeed.reports.diagram.data import still_data
from backfeed.scenarios.model.protection import coverage
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import count_of

BY_ELEMENT = "buses", "lines"  # blocks that may be huge, and that the page asks for one element at a time


def scenario_view(scenario: Scenario, data: Mapping[str, Any], is_schematic: bool) -> dict[str, Any]:
    """`data` are the values as its files give them."""
    network, arrays = scenario.network, scenario.network.arrays
    return {
        "data": {key: value for key, value in data.items() if key not in BY_ELEMENT},
        "size": f"{count_of(len(network.buses), 'bus', 'buses')}, {count_of(len(network.lines), 'line')}, "
        f"{arrays.load_kva.real.sum():,.0f} kW, {count_of(int(arrays.customers.sum()), 'customer')}",
        "diagram": still_data(scenario, is_schematic),
        "feeders": areas_of(network)[0],
        "lacks": [dict(zip(("text", "select"), own, strict=True)) for own in _lacks(scenario)],
        "startMin": scenario.start_min,
    }


def _lacks(scenario: Scenario) -> Iterator[tuple[str, dict[str, str] | None]]:
    """Each with the filter that selects what to change."""
    network, arrays = scenario.network, scenario.network.arrays
    lines, loads = network.lines, [bus for bus in network.buses if bus.p_kw > 0]
    of_loads = {"kind": "bus", "key": "p_kw", "test": ">", "value": "0"}
    kinds = {line.switch for line in lines}
    if not loads:
        yield "No bus has load, so nothing can be lost.", {"kind": "bus"}
    if not np.any(arrays.normally_open & arrays.switchable):
        yield "There is no tie, so what lies beyond a fault waits for its repair. Select a bus to start one.", None
    if kinds == {"remote"}:
        yield "Every line has a remote switch, as none says otherwise. Mark the manual ones.", {"kind": "line"}
    elif "remote" not in kinds:
        yield "No switch is remote.", {"kind": "line", "key": "switch", "test": "=", "value": "manual"}
    if (bare := sum(line.switch == "none" for line in lines)) > len(lines) / 3:
        text = f"{count_of(bare, 'line has', 'lines have')} no switch. A fault darkens all up to the nearest switches."
        yield text, {"kind": "line", "key": "switch", "test": "=", "value": "none"}
    if unrated := sum(not line.max_a and bool(line.r_ohm) for line in lines):
        text = f"{count_of(unrated, 'line has', 'lines have')} no rating, and so can never be overloaded."
        yield text, {"kind": "line", "key": "max_a", "test": "=", "value": ""}
    if loads and all(bus.customers is None for bus in loads):
        yield "No bus gives its customers, so each load counts as one.", of_loads
    if len(loads) > 1 and len({bus.priority for bus in loads}) == 1:
        yield "All loads have the same priority, so a hospital counts no more than a house.", of_loads
    if "manual" in kinds and not scenario.crews:
        yield "There is no crew, so nobody travels to a manual switch or a repair. Select a bus for a depot.", None
    if scenario.weather and not any(line.construction for line in lines):
        yield "No line is marked as a cable, so the storm can break them all.", {"kind": "line"}
    if not (checks := coverage(network, scenario.generators)).checked:
        yield f"Protection is {checks}.", None
