"""The scenario's `grid_above_kv`: whether its network's substations are set apart, and what the user is told."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from backfeed.grid.flow.substations import Substations
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import EQUIVALENT_NOTE
from backfeed.scenarios.formats.validation import KeyPath
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings

KEY, USUAL_KV, NONE_KV = "grid_above_kv", 40.0, 2000
MOST_JOINED_BUSES = 50_000  # with phases, each state then takes a third of a second
NAMING_KEYS = ("line", "lines", "transformer", "bus", "buses", "source", "depot", "elements")
LEFT_OUT = "is left out, with its limits and its faults"
OVERRIDES = ("buses", "lines")


def named_ids(data: Any, keys: KeyPath = (), key: object = None) -> Iterator[tuple[str, KeyPath]]:
    """The elements that a scenario names, each with its place. Those that it only changes do not count."""
    if isinstance(data, dict):
        for name, value in data.items():
            yield from () if not keys and name in OVERRIDES else named_ids(value, (*keys, name), name)
    elif isinstance(data, list):
        for k, value in enumerate(data):
            yield from named_ids(value, (*keys, k), key)
    elif key in NAMING_KEYS:
        yield str(data), keys


def substations_of(file: YamlFile, network: Network, above_kv: float | None, findings: Findings) -> Substations | None:
    """None if the network stays whole. With no voltage given, only a very large one with phases is parted."""
    if above_kv is None and not (network.phasing and _largest_part(network) > MOST_JOINED_BUSES):
        return None
    found, has_load = Substations(network, above_kv or USUAL_KV), network.arrays.load_kva.real > 0
    is_too_low = np.count_nonzero(has_load & found.in_grid) > np.count_nonzero(has_load) / 2
    if above_kv and is_too_low:
        findings.add(file.place((KEY,)), "most of the loads are above this voltage", "Give one above the feeders'.")
    elif above_kv and above_kv < NONE_KV and not found.left_out:
        findings.warn(file.place((KEY,)), "no line above this voltage can be left out", "Give one below the grid's.")
    return found if len(found.heads) > (above_kv is None) and found.left_out and not is_too_low else None


def is_to_be_parted(file: YamlFile, found: Substations, above_kv: float | None, findings: Findings) -> bool:
    """Not if the scenario names what would be left out, or takes out a part of the grid, on which others may hang."""
    left_out, grid = ({own.id for own in elements} for elements in (found.left_out, found.grid))
    named = [
        (f"{name!r} is in the grid above {above_kv or USUAL_KV:g} kV", file.place(keys))
        for name, keys in named_ids(file.data)
        if name in left_out or (name in grid and keys[0] in ("faults", "work") and keys[-1] != "source")
    ]
    mend = f"Name something within a substation, or fault one's source: {_sources(found)}."
    for cause, place in named if above_kv else ():
        findings.add(place, f"{cause}, which {KEY} leaves out", f"{mend} Or raise {KEY}.")
    for cause, place in named[: above_kv is None]:
        findings.warn(place, f"{cause}, so all the substations are solved as one, which is very slow", mend)
    return not named


def parted(file: YamlFile, found: Substations, above_kv: float | None, findings: Findings) -> Network:
    place, kv = file.place((KEY,) if above_kv else ("network",)), above_kv or USUAL_KV
    if (network := found.apart()) is None:
        findings.warn(place, "the substations are not set apart, since the normal network has no solution", "")
        return found.network
    cause = f"the grid above {kv:g} kV {LEFT_OUT}, so no study counts them: each substation is a source of its own"
    mend = f"To solve it as one, which is very slow, write {KEY}: {NONE_KV}." * (not above_kv)
    findings.warn(place, f"{cause}, behind the grid's impedance", f"The sources are {_sources(found)}. {mend}".strip())
    return network


def _sources(found: Substations) -> str:
    return some((found.network.buses[i].id for i in found.heads), 4)


def simplifications(warnings: Iterable[str]) -> list[str]:
    """Those of a scenario's warnings that a reader of its result must know of, as sentences."""
    found = (re.search(f"the grid above \\S+ kV {LEFT_OUT}[^.]*|{re.escape(EQUIVALENT_NOTE)}", own) for own in warnings)
    return [f"{own[0][0].upper()}{own[0][1:]}." for own in found if own]


def _largest_part(network: Network) -> int:
    return int(np.bincount(network.arrays.normal_part).max()) if len(network.buses) > MOST_JOINED_BUSES else 0
