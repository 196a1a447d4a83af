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
from backfeed.scenarios.problems import Findings

KEY, USUAL_KV = "grid_above_kv", 40.0
MOST_JOINED_BUSES = 50_000  # with phases, each state then takes a third of a second
NAMING_KEYS = ("line", "lines", "transformer", "bus", "buses", "source", "depot", "elements")
LEFT_OUT = "is left out, with its limits and its faults"
OVERRIDES = ("buses", "lines", "new_ties")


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


def substations_of(network: Network, above_kv: float | None) -> Substations | None:
    """None if the network stays whole. With no voltage given, only a very large one with phases is parted."""
    if above_kv is None and not (network.phasing and _largest_part(network) > MOST_JOINED_BUSES):
        return None
    found = Substations(network, above_kv or USUAL_KV)
    return found if len(found.heads) > (above_kv is None) and found.left_out else None


def is_to_be_parted(file: YamlFile, found: Substations, above_kv: float | None, findings: Findings) -> bool:
    """Not if the scenario names something in the grid."""
    kv, left_out = above_kv or USUAL_KV, found.left_out
    named = [(name, keys) for name, keys in named_ids(file.data) if name in left_out]
    for name, keys in named if above_kv else ():
        cause = f"{name!r} is in the grid above {kv:g} kV, which {KEY} leaves out"
        findings.add(file.place(keys), cause, f"Name a substation's own source instead, or raise {KEY}.")
    for name, keys in named[: above_kv is None]:
        cause = f"{name!r} is in the grid above {kv:g} kV, so all the substations are solved as one, which is very slow"
        findings.warn(file.place(keys), cause, "Name a substation's own source instead.")
    return not named


def parted(file: YamlFile, found: Substations, above_kv: float | None, findings: Findings) -> Network:
    place, kv = file.place((KEY,) if above_kv else ("network",)), above_kv or USUAL_KV
    if (network := found.apart()) is None:
        findings.warn(place, "the substations are not set apart, since the normal network has no solution", "")
        return found.network
    cause = f"the grid above {kv:g} kV {LEFT_OUT}: each of the {len(found.heads)} buses that it feeds is a source"
    cause += " of its own, behind the grid's impedance"
    findings.warn(place, cause, "" if above_kv else f"To solve it as one, which is very slow, write {KEY}: 2000.")
    return network


def simplifications(warnings: Iterable[str]) -> list[str]:
    """Those of a scenario's warnings that a reader of its result must know of, as sentences."""
    found = (re.search(f"the grid above \\S+ kV {LEFT_OUT}[^.]*|{re.escape(EQUIVALENT_NOTE)}", own) for own in warnings)
    return [f"{own[0][0].upper()}{own[0][1:]}." for own in found if own]


def _largest_part(network: Network) -> int:
    return int(np.bincount(network.arrays.normal_part).max()) if len(network.buses) > MOST_JOINED_BUSES else 0
