"""One element of a network with all its values, or many by a filter."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from backfeed.grid.elements import Battery
from backfeed.grid.feeders import areas_of
from backfeed.scenarios.files.network.rows import KINDS
from backfeed.scenarios.formats.validation import field_names, is_numeric_field
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place

TESTS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "not": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "has": operator.contains,
}
FLAGS = {"yes": "true", "1": "true", "no": "false", "0": "false"}


@dataclass(frozen=True, kw_only=True)
class Filter:
    kind: Literal["bus", "line"]
    feeder: str = ""
    key: str = ""
    test: Literal["=", "not", "<", ">", "has"] = "="
    value: str = ""


def element_view(scenario: Scenario, kind: str, name: str) -> dict[str, Any]:
    network = scenario.network
    if name not in (index := network.bus_index if kind == "bus" else network.line_index):
        raise Place(scenario.name).error(f"there is no {kind} {name[:60]!r}", "Select another.")
    units = [unit for unit in (*scenario.generators, *scenario.standby_sets) if kind == "bus" and unit.bus == name]
    return {
        "values": asdict(network.bus(name) if kind == "bus" else network.line(name)),
        "feeder": _feeders(scenario, kind)[index[name]],
        "units": [
            {"list": "batteries" if isinstance(unit, Battery) else "generators", "values": asdict(unit)}
            for unit in units
        ],
    }


def selected(scenario: Scenario, wanted: Filter) -> list[str]:
    """Their ids."""
    elements: Any = scenario.network.buses if wanted.kind == "bus" else scenario.network.lines
    if wanted.feeder:
        feeders = _feeders(scenario, wanted.kind)
        elements = [own for own, feeder in zip(elements, feeders, strict=True) if feeder == wanted.feeder]
    if not wanted.key:
        return [own.id for own in elements]
    if wanted.key not in field_names(KINDS[wanted.kind]):
        raise Place("filter", "key").error(f"a {wanted.kind} has no {wanted.key[:60]!r}", "Choose another.")
    test, text = TESTS[wanted.test], wanted.value.strip().lower()
    values = ((own.id, getattr(own, wanted.key)) for own in elements)
    if not (is_numeric_field(KINDS[wanted.kind], wanted.key) and text and wanted.test != "has"):
        flag = FLAGS.get(text, text)
        return [name for name, own in values if test(_text(own), flag if type(own) is bool else text)]
    try:
        number = float(text)
    except ValueError:
        raise Place("filter", "value").error(f"{text!r} is not a number", "Write it like 12.5.") from None
    return [name for name, own in values if (wanted.test == "not" if own is None else test(own, number))]


def _text(value: object) -> str:
    return "" if value is None else str(value).lower()


def _feeders(scenario: Scenario, kind: str) -> list[str]:
    """By element. A line goes with its far end."""
    network, arrays = scenario.network, scenario.network.arrays
    names, of_buses = areas_of(network)
    far_ends = np.where(arrays.is_source[arrays.to_bus], arrays.from_bus, arrays.to_bus)
    return [names[k] for k in (of_buses if kind == "bus" else of_buses[far_ends]).tolist()]
