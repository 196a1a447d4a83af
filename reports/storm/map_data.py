"""The data that `templates/storm/map.js` plays. Buses go by their numbers, and times are minutes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.reports.diagram.layout import lay_out
from backfeed.reports.storm.crews import KINDS, rests_min
from backfeed.reports.storm.story import Story
from backfeed.simulator.record.history import fault_spans

CELLS, FRAMES, MARGIN = 16, 160, 0.06  # of the weather's picture
NEVER_MIN, MOST_PROBES = 1e9, 2000


def map_data(story: Story) -> dict[str, Any]:
    scenario, network, spans = story.scenario, story.scenario.network, story.spans
    layout, exposure = lay_out(network, np.ones(len(network.buses), dtype=bool)), story.conditions.exposure
    places = exposure.places
    points = layout.x - 1j * layout.y if layout.is_schematic else places.of_buses
    pad = MARGIN * (max(np.ptp(points.real), np.ptp(points.imag)) or 1)
    west, north = points.real.min() - pad, points.imag.max() + pad
    width, height = np.ptp(points.real) + 2 * pad, np.ptp(points.imag) + 2 * pad
    steps, arrays = (np.arange(CELLS) + 0.5) / CELLS, network.arrays
    cells = (west + steps * width + 1j * (north - steps[:, None] * height)).ravel()
    cells = np.full(len(cells), places.of_buses.mean()) if layout.is_schematic else cells
    times_min = np.linspace(0, story.end_min, FRAMES)

    def frames(levels: Callable[..., Array], peaks: Array) -> dict[str, Any]:
        """The picture is too coarse for a local flood, so the highest level is taken at the buses."""
        ranked = places.of_buses[np.argsort(-peaks[: len(points)])]
        most = levels(places, ranked[:: len(ranked) // MOST_PROBES + 1], times_min).max(axis=0)
        return {"cells": levels(places, cells, times_min).T.round(1).tolist(), "most": _short(most)}

    return {
        "startMin": scenario.start_min,
        "endMin": story.end_min,
        "aspect": height / width,
        "widthKm": width if places.has_scale and not layout.is_schematic else None,
        "x": _short((points.real - west) / width, 4),
        "y": _short((north - points.imag) / height, 4),
        "bus": [bus.id for bus in network.buses],
        "customers": arrays.customers.tolist(),
        "lines": np.column_stack([arrays.from_bus, arrays.to_bus])[~arrays.normally_open].tolist(),
        "sources": np.flatnonzero(arrays.is_source).tolist(),
        "dark": [spans.buses.tolist(), _short(spans.start_min), _short(spans.end_min)],
        "cells": CELLS,
        "wind": story.weather.wind and frames(story.weather.wind_m_s, exposure.peak_wind_m_s),
        "depth": story.weather.flood and frames(story.weather.depth_m, exposure.peak_depth_m),
        "faults": list(_faults(story)),
        "kinds": KINDS,
        "crews": list(_crews(story)),
        "units": list(_mobile_units(story)),
    }


def _short(values: Array, digits: int = 2) -> list[float]:
    return np.minimum(values, NEVER_MIN).round(digits).tolist()


def _faults(story: Story) -> Iterator[dict[str, Any]]:
    network, events = story.scenario.network, story.record.events
    located = events[events["event"] == "located"]
    found_min = dict(zip(zip(located["element"], located["id"], strict=True), located["time_min"], strict=True))
    for fault, ended_min in fault_spans(story.record):
        line = network.line(fault.id) if fault.element == "line" else None
        unless_told_min = NEVER_MIN if story.scenario.crew_work.patrol_kmh else fault.at_min + story.scenario.locate_min
        yield {
            "name": f"{fault.site}" + f" ({fault.damage})" * bool(fault.damage),
            "ends": [network.bus_index[bus] for bus in ((line.from_bus, line.to_bus) if line else (fault.id,) * 2)],
            "at": fault.at_min,
            "found": found_min.get(fault.site[:2], unless_told_min),
            "repaired": NEVER_MIN if ended_min is None else ended_min,
        }


def _crews(story: Story) -> Iterator[dict[str, Any]]:
    index = story.scenario.network.bus_index
    for number, team in enumerate(story.scenario.teams):
        yield {
            "name": team.name,
            "depot": index[team.depot],
            "rests": rests_min(story.conditions, story.conditions.duty.of_crew[number]),
            "stretches": [
                (KINDS.index(kind), round(start_min, 2), round(end_min, 2), index[from_bus], index[to_bus])
                for kind, start_min, end_min, from_bus, to_bus in story.stretches[team.name]
            ],
        }


def _mobile_units(story: Story) -> Iterator[dict[str, Any]]:
    index, arrivals = story.scenario.network.bus_index, story.record.events.query("event == 'arrived'")
    for unit in story.scenario.mobile_generators:
        own = arrivals[arrivals["id"] == unit.name]
        stops = [(row.time_min, index[row.detail.removeprefix("at bus ")]) for row in own.itertuples()]
        yield {"name": unit.name, "stops": [(0, index[unit.depot]), *stops]}
