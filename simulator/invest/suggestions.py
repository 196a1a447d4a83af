"""Suggests works from what held load back in the network as it is."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from backfeed.grid.feeders import Feeders
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.scenarios.files.settings.works import Work, with_variant
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import UnitCosts
from backfeed.scenarios.model.settings.study import Variant
from backfeed.scenarios.problems import InputError
from backfeed.simulator.invest.judge import Run

MOST_OF_A_KIND = 8
UPRATING = 2
NO_TIE = "No tie is suggested. That needs a load left with no path, coordinates x and y, and lines with a length_km."


def suggested_works(scenario: Scenario, runs: Sequence[Run], listed: Sequence[Work]) -> list[Work]:
    """Those that the user has listed already are left out."""
    assert scenario.invest
    costs, network, held_kwh = scenario.invest.unit_costs, scenario.network, defaultdict[str, dict[str, float]](dict)
    for run in runs:
        for kind, element, kwh in (own for digest in run.digests for own in digest.hindrances):
            held_kwh[kind][element] = held_kwh[kind].get(element, 0) + run.draw.per_year * kwh
    worst = {kind: sorted(own, key=own.__getitem__, reverse=True) for kind, own in held_kwh.items()}
    kinds = (
        _automations(network, worst.get("manual_switch", []), costs),
        _upratings(network, worst.get("line_rating", []), costs),
        _ties(scenario, worst.get("no_path", []), costs),
    )
    names, changes = {work.name for work in listed}, [work.changes for work in listed]
    fresh = (
        (w for w in own if w.name not in names and w.changes not in changes and _fits(w, scenario)) for own in kinds
    )
    return [work for own in fresh for work in islice(own, MOST_OF_A_KIND)]


def missing_kinds(costs: UnitCosts, works: Sequence[Work]) -> list[str]:
    """Why a unit cost has led to no candidate."""
    reasons = {
        "automate": (costs.automate, "No manual switch held load back, so none is suggested for automation."),
        "uprate": (
            costs.uprate_per_km,
            "No rating of a line with a length_km held load back, so no uprating is suggested.",
        ),
        "tie": (costs.tie_per_km, NO_TIE),
    }
    kinds = {work.name.partition("/")[0] for work in works}
    return [text for kind, (cost, text) in reasons.items() if cost is not None and kind not in kinds]


def _fits(work: Work, scenario: Scenario) -> bool:
    try:
        return with_variant(scenario, work.variant) != scenario
    except InputError:
        return False


def _automations(network: Network, names: Sequence[str], costs: UnitCosts) -> Iterator[Work]:
    for line in (network.line(name) for name in names if name in network.line_index):
        if costs.automate is not None and line.switch == "manual":
            values = {"switch": "remote"} | ({} if line.operate_min is None else {"operate_min": None})
            yield Work(costs.automate, None, Variant(name=f"automate/{line.id}", lines={line.id: values}))


def _upratings(network: Network, names: Sequence[str], costs: UnitCosts) -> Iterator[Work]:
    for line in (network.line(name) for name in names if name in network.line_index):
        if costs.uprate_per_km is not None and line.max_a and line.length_km and line.tap_ratio is None:
            variant = Variant(name=f"uprate/{line.id}", lines={line.id: {"max_a": UPRATING * line.max_a}})
            yield Work(costs.uprate_per_km * line.length_km, None, variant)


def _ties(scenario: Scenario, stranded: Sequence[str], costs: UnitCosts) -> Iterator[Work]:
    """From each load that had no path to the nearest bus of another feeder, built like the lines at its ends."""
    network, feeders = scenario.network, Feeders(scenario.network)
    points = np.array([(bus.x, bus.y) for bus in network.buses], dtype=float)
    if network.crs:
        points = Places(network, None).of_buses.view(float).reshape(-1, 2)
    if costs.tie_per_km is None or not (km_per_unit := _km_per_unit(scenario, points)):
        return
    feeder, kv = feeders.of_buses(feeders.normal), np.array([bus.base_kv for bus in network.buses])
    joined = {frozenset((line.from_bus, line.to_bus)) for line in network.lines}
    for bus in (network.bus_index[name] for name in stranded):
        length_km = km_per_unit * np.hypot(*(points - points[bus]).T)
        others = np.flatnonzero((feeder != feeder[bus]) & (feeder >= 0) & (kv == kv[bus]) & (length_km > 0))
        for other in others[np.argsort(length_km[others], kind="stable")[:1]]:
            ends, own_km = (network.buses[bus].id, network.buses[other].id), round(float(length_km[other]), 3)
            if frozenset(ends) not in joined and (conductor := _conductor(network, ends, own_km)):
                joined.add(frozenset(ends))
                tie = {"line": "-".join(ends), "from_bus": ends[0], "to_bus": ends[1], "length_km": own_km, **conductor}
                yield Work(
                    costs.tie + costs.tie_per_km * own_km, None, Variant(name=f"tie/{tie['line']}", new_ties=[tie])
                )


def _km_per_unit(scenario: Scenario, points: Array) -> float | None:
    """As the crews have it or, failing that, as the lines' own lengths suggest."""
    if scenario.network.crs:
        return 1.0
    arrays = scenario.network.arrays
    spans = np.hypot(*(points[arrays.from_bus] - points[arrays.to_bus]).T).tolist()
    ratios = [
        own.length_km / span
        for own, span in zip(scenario.network.lines, spans, strict=True)
        if own.length_km and span > 0
    ]
    return scenario.crew_work.km_per_unit or (statistics.median(ratios) if ratios else None)


def _conductor(network: Network, ends: tuple[str, str], length_km: float) -> dict[str, Any] | None:
    beside = (line for line in network.lines if {line.from_bus, line.to_bus} & set(ends))
    like = max(
        (own for own in beside if own.length_km and own.tap_ratio is None),
        key=lambda own: own.max_a or math.inf,
        default=None,
    )
    if like is None or like.length_km is None:
        return None
    ohms = {key: getattr(like, key) for key in ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")}
    scaled = {key: round(own * length_km / like.length_km, 5) for key, own in ohms.items() if own is not None}
    return {**scaled, "max_a": like.max_a}
