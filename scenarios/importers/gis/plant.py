"""Loads, capacitors and generators."""

from __future__ import annotations

import math
from collections import defaultdict

from backfeed.grid.phases.nodes import parse_nodes
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.gis.mapping import Feature, Settings
from backfeed.scenarios.importers.phases.rows import add_load, rounded, terminals
from backfeed.scenarios.phrases import some

Feeders = dict[tuple[Feature, ...], list[Feature]]  # transformers, by the sources whose peak they share


def feeders_of(units: list[Feature], sources: list[Feature], fed_from: dict[str, tuple[Feature, int]]) -> Feeders:
    """By its field `feeder`, or else by all the sources at the node that feeds it."""
    named, at = {own.id: own for own in sources}, defaultdict(list)
    feeders: Feeders = defaultdict(list)
    for own in sources:
        at[own.nodes[0]].append(own)
    for own in units:
        if source := named.get(own.values.get("feeder", "")):
            feeders[source,].append(own)
        else:
            feeders[tuple(at[fed_from[own.nodes[0]][0].nodes[0]] if own.nodes[0] in fed_from else ())].append(own)
    return feeders


def add_loads(draft: Draft, feeders: Feeders, settings: Settings, has_phases: bool) -> None:
    """What the measured ones leave of a feeder's peak is spread over the others by their kVA."""
    for sources, group in feeders.items():
        kva = sum(own.values.get("kva", 0) for own in group if "kw" not in own.values)
        kw_per_kva, name = settings.loading * settings.power_factor, " with ".join(own.id for own in sources)
        assumed = f"taken to carry {settings.loading:.0%} of their kVA"
        if kva and (peak_kw := sum(own.values.get("peak_kw", 0) for own in sources)):
            if (left_kw := peak_kw - sum(own.values.get("kw", 0) for own in group)) < 0:
                draft.list("feeders whose measured loads exceed their peak, so that the others get none", name)
            if (kw_per_kva := max(left_kw, 0) / kva) > 1:
                draft.list("feeders whose peak is more than their transformers' kVA", name, peak_kw)
        elif kva and sources:
            draft.list(f"feeders with no peak_kw, whose transformers are {assumed}", name, kva * kw_per_kva)
        elif kva:
            draft.list(f"transformers that no source feeds, {assumed}", some(own.id for own in group), kva * kw_per_kva)
        for own in group:
            if not own.values.keys() & {"kw", "kva"}:
                draft.list("transformers with neither kva nor kw, which get no load", own.id)
            kw = rounded(own.values.get("kw", own.values.get("kva", 0) * kw_per_kva))
            kvar = rounded(own.values.get("kvar", kw * math.tan(math.acos(settings.power_factor))))
            _add_load(draft, own, complex(kw, kvar), has_phases)
    if any("customers" in own.values for group in feeders.values() for own in group):
        for bus in draft.buses.values():
            bus.setdefault("customers", 0)


def _add_load(draft: Draft, own: Feature, power_kva: complex, has_phases: bool) -> None:
    bus = draft.buses[own.nodes[0]]
    bus["name"] = bus.get("name") or own.values.get("name", own.id)
    if "customers" in own.values:
        bus["customers"] = bus.get("customers", 0) + round(own.values["customers"])
    if "priority" in own.values:
        bus["priority"] = max(bus.get("priority", 0), own.values["priority"])
    if not has_phases:
        draft.add_load(bus["bus"], power_kva)
        return
    phases = str(own.values.get("phases", bus["phases"]))
    if not set(phases) <= set(bus["phases"]):
        draft.list("transformers on phases that their line lacks, which get those of the line", own.id, power_kva.real)
        phases = bus["phases"]
    add_load(draft, own.id, terminals(draft, bus["bus"], parse_nodes(phases), len(phases) == 2), power_kva, {})


def add_plant(draft: Draft, points: list[Feature]) -> None:
    for own in (own for own in points if own.role in ("capacitors", "generators")):
        if not (size := own.values.get("kvar" if own.role == "capacitors" else "kw")):
            draft.list(f"{own.role} left out, since they have no size", own.id)
        elif own.role == "capacitors":
            draft.add_power(own.nodes[0], "shunt", -1j * size)
        else:
            draft.add_generator(own.id, own.nodes[0], 0j, p_max_kw=size)
