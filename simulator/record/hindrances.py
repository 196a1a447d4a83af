"""A run's loads, grouped by what kept them dark."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.record.history import fault_spans, topologies_of
from backfeed.simulator.record.record import Record
from backfeed.simulator.world.ledger import MOMENTARY_MIN


class Cause(NamedTuple):
    """An obstacle. `no_path` is told apart as `stuck`, or as `faulted_section` or `no_tie` with the awaited fault."""

    kind: str
    id: str = ""
    fault: Fault | None = None


class Hindrance(NamedTuple):
    cause: Cause
    loads: pd.DataFrame  # the worst first, with `dark_min`: the last state of each one's longest outage


def hindrances(record: Record) -> list[Hindrance]:
    """The costliest first, in weighted energy."""
    network, loads = record.scenario.network, record.loads
    loads = loads[(loads["obstacle"] != "") | (loads["minutes_out"] > MOMENTARY_MIN)]
    loads = loads.sort_values(["weighted_ens_kwh", "minutes_out"], ascending=False, kind="stable")
    buses = np.array([network.bus_index[bus] for bus in loads["bus"]], dtype=int)
    dark_min, back_min = _longest_outages(record, buses)
    repairs, stuck = _Repairs(record), record.events[record.events["event"] == "stuck"]
    rows: dict[Cause, list[int]] = {}
    for k, (kind, name) in enumerate(zip(loads["obstacle"], loads["obstacle_id"], strict=True)):
        awaited = repairs.awaited(buses[k], back_min[k], name) if kind in ("no_path", "repair") else None
        if kind == "no_path" and not awaited and len(before := stuck["id"][stuck["time_min"] < back_min[k]]):
            awaited = Cause("stuck", before.iloc[-1])
        rows.setdefault(awaited or Cause(kind or "not_examined", name), []).append(k)
    loads = loads.assign(dark_min=dark_min)
    found = [Hindrance(cause, loads.iloc[own]) for cause, own in rows.items()]
    return sorted(found, key=lambda own: -own.loads["weighted_ens_kwh"].sum())


class _Repairs:
    def __init__(self, record: Record) -> None:
        network, lasting = record.scenario.network, (own for own in fault_spans(record) if not own[0].temporary)
        self._arrays = arrays = network.arrays
        self._ends_min = {fault: np.inf if end is None else end for fault, end in lasting if not fault.max_kva}
        self._sections = {own: faulted_blocks(network, Switching.normal(network), [own.site]) for own in self._ends_min}
        self._lines = {
            own: section[arrays.from_bus] | section[arrays.to_bus] for own, section in self._sections.items()
        }
        for fault, lines in self._lines.items():
            if fault.element == "line":
                lines[network.line_index[fault.id]] = True
        self._beside = cache(self._cut_off_by)

    def awaited(self, bus: int, back_min: float, fault_id: str) -> Cause | None:
        """The last repair before the bus came back, among those that can have held it. Its id may be known."""
        inside = [own for own, section in self._sections.items() if section[bus]]
        faults = inside or [own for own in self._ends_min if own.id == fault_id or self._beside(own)[bus]]
        ended = [own for own in faults if self._ends_min[own] <= back_min and fault_id in ("", own.id)]
        if not (fault := max(ended or inside, key=self._ends_min.__getitem__, default=None)):
            return None
        return Cause("faulted_section" if inside else "repair" if fault_id else "no_tie", fault.id, fault)

    def _cut_off_by(self, fault: Fault) -> Array:
        """The buses beside it that no source can reach while it lasts."""
        arrays, usable = self._arrays, ~self._lines[fault]
        for other, lines in self._lines.items():
            if self._ends_min[other] >= self._ends_min[fault] > other.at_min:
                usable &= ~lines
        usable &= ~arrays.normally_open | arrays.switchable
        beside = arrays.graph.joined([*arrays.from_bus[self._lines[fault]], *arrays.to_bus[self._lines[fault]]], usable)
        is_lost = np.any([own for other, own in self._sections.items() if other.source], axis=0)
        return beside & ~arrays.graph.joined(np.flatnonzero(arrays.is_source & ~is_lost), usable)


def _longest_outages(record: Record, buses: Array) -> tuple[Array, Array]:
    """Of each bus: when the last state of that outage began, and when the outage ended, which may be never."""
    topologies, horizon_min = topologies_of(record), record.scenario.horizon_min
    so_far_min, longest_min, dark_min, back_min = np.zeros((4, len(buses)))
    for (start_min, topology), end_min in zip(topologies.items(), [*list(topologies)[1:], np.inf], strict=True):
        so_far_min = np.where(topology.served[buses], 0, so_far_min + min(end_min, horizon_min) - start_min)
        is_longest = so_far_min > longest_min
        longest_min[is_longest], dark_min[is_longest], back_min[is_longest] = so_far_min[is_longest], start_min, end_min
    return dark_min, back_min
