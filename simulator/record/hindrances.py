"""A run's loads, grouped by what kept them dark."""

from __future__ import annotations

import itertools
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from backfeed.grid.blocks import blocks_of
from backfeed.grid.clock import ticks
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
    loads: (
        pd.DataFrame
    )  # the worst first, with the first and last states of each one's longest outage: `since_min`, `dark_min`


def hindrances(record: Record) -> list[Hindrance]:
    """The costliest first, in weighted energy."""
    network, loads = record.scenario.network, record.loads
    loads = loads[(loads["obstacle"] != "") | (loads["minutes_out"] > MOMENTARY_MIN)]
    loads = loads.sort_values(["weighted_ens_kwh", "minutes_out"], ascending=False, kind="stable")
    buses = np.array([network.bus_index[bus] for bus in loads["bus"]], dtype=int)
    since_min, dark_min, back_min = _longest_outages(record, buses)
    repairs, stuck = _Repairs(record), list(record.events[record.events["event"] == "stuck"].itertuples())
    rows: dict[Cause, list[int]] = {}
    for k, (kind, name) in enumerate(zip(loads["obstacle"], loads["obstacle_id"], strict=True)):
        awaited = repairs.awaited(buses[k], back_min[k], name) if kind in ("no_path", "repair") else None
        if kind == "no_path" and not awaited and (before := [own.id for own in stuck if own.time_min < back_min[k]]):
            awaited = Cause("stuck", before[-1])
        rows.setdefault(awaited or Cause(kind or "not_examined", name), []).append(k)
    loads = loads.assign(since_min=since_min, dark_min=dark_min)
    found = [Hindrance(cause, loads.iloc[own]) for cause, own in rows.items()]
    return sorted(found, key=lambda own: -own.loads["weighted_ens_kwh"].sum())


def blame(record: Record, held: Sequence[Hindrance]) -> dict[Fault, float]:
    """Shares of the weighted loss. A load goes to the fault that it waited for, or to one that alone cut it off."""
    struck, shares = defaultdict(list), defaultdict[Fault, float](float)
    for fault in record.scenario.faults:
        struck[ticks(fault.at_min)].append(fault)
    for cause, loads in held if record.summary["weighted_ens_kwh"] else ():
        for since_min, kwh in loads.groupby("since_min")["weighted_ens_kwh"].sum().items():
            if len(own := [cause.fault] if cause.fault else struck[ticks(since_min)]) == 1:
                shares[own[0]] += kwh / record.summary["weighted_ens_kwh"]
    return shares


class _Repairs:
    def __init__(self, record: Record) -> None:
        network, lasting = record.scenario.network, (own for own in fault_spans(record) if not own[0].temporary)
        self._network, self._blocks = network, blocks_of(network, Switching.normal(network))
        self._ends_min = {fault: np.inf if end is None else end for fault, end in lasting if not fault.max_kva}
        self._rank = {fault: k for k, fault in enumerate(self._ends_min)}
        self._inside: dict[int, list[Fault]] = defaultdict(list)  # by block
        self._named: dict[str, list[Fault]] = defaultdict(list)
        for fault in self._ends_min:
            self._named[fault.id].append(fault)
            for block in self._blocks.kept_dark(fault.site):
                self._inside[block].append(fault)

    def awaited(self, bus: int, back_min: float, fault_id: str) -> Cause | None:
        """The last repair before the bus came back, among those that can have held it. Its id may be known."""
        inside = self._inside[block := int(self._blocks.of_bus[bus])]
        others = sorted({*self._named[fault_id], *self._cutting_off[block]}, key=self._rank.__getitem__)
        faults = [*inside, *others]
        ended = [own for own in faults if self._ends_min[own] <= back_min and fault_id in ("", own.id)]
        if not (fault := max(ended or inside, key=self._ends_min.__getitem__, default=None)):
            return None
        return Cause("faulted_section" if fault in inside else "repair" if fault_id else "no_tie", fault.id, fault)

    @cached_property
    def _cutting_off(self) -> dict[int, list[Fault]]:
        """By block: the faults that it lies beside, and at whose end no source could yet reach it."""
        arrays, found = self._network.arrays, defaultdict(list)
        lines = {fault: self._blocks.lines_at(fault.site) for fault in self._ends_min}
        fault_counts = (arrays.normally_open & ~arrays.switchable).astype(np.int32)  # by line
        lost_counts = np.zeros(len(arrays.is_source), dtype=np.int32)  # by source
        sources = {own: [self._network.bus_index[own.id]] if own.source else [] for own in self._ends_min}
        to_strike = deque(sorted(self._ends_min, key=lambda fault: fault.at_min))
        for end_min, ending in itertools.groupby(
            sorted(self._ends_min, key=self._ends_min.__getitem__), self._ends_min.__getitem__
        ):
            faults = list(ending)
            while to_strike and to_strike[0].at_min < end_min:
                fault_counts[lines[struck := to_strike.popleft()]] += 1
                lost_counts[sources[struck]] += 1
            usable, is_source = fault_counts == 0, arrays.is_source & (lost_counts == 0)
            for fault in faults:
                for block in self._without_a_source(lines[fault], sources[fault], usable, is_source):
                    found[block].append(fault)
                fault_counts[lines[fault]] -= 1
                lost_counts[sources[fault]] -= 1
        return found

    def _without_a_source(self, lines: list[int], lost: list[int], usable: Array, is_source: Array) -> set[int]:
        arrays, blocks = self._network.arrays, set[int]()
        switches = [k for k in lines if arrays.switchable[k]]
        for bus in {*arrays.from_bus[switches].tolist(), *arrays.to_bus[switches].tolist(), *lost}:
            if not is_source[(reached := arrays.graph.walk_from([bus], usable, is_source).node)[-1]]:
                blocks.update(self._blocks.of_bus[reached].tolist())
        return blocks


def _longest_outages(record: Record, buses: Array) -> tuple[Array, Array, Array]:
    """Of each bus: when that outage began, when its last state did, and when it ended, which may be never."""
    count, horizon_min, before_min = len(record.scenario.network.buses), record.scenario.horizon_min, 0.0
    since_min, longest_min, began_min, dark_min, back_min = np.zeros((5, count))
    was_served = all_served = np.ones(count, dtype=bool)
    states = ((time_min, topology.served) for time_min, topology in topologies_of(record))
    for time_min, served in itertools.chain(states, [(np.inf, all_served)]):
        changed = (served != was_served).nonzero()[0]
        back = changed[served[changed]]
        back = back[min(time_min, horizon_min) - since_min[back] > longest_min[back]]
        longest_min[back], dark_min[back], back_min[back] = (
            min(time_min, horizon_min) - since_min[back],
            before_min,
            time_min,
        )
        began_min[back] = since_min[back]
        since_min[changed], was_served, before_min = time_min, served, time_min
    return began_min[buses], dark_min[buses], back_min[buses]
