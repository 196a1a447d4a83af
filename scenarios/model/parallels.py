"""Merges lines in parallel, for whatever needs a tree. It works on rows with the columns of `lines.csv`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import networkx as nx

Row = dict[str, Any]


def merge_parallel(lines: Iterable[Row]) -> tuple[list[Row], list[tuple[Row, Row]]]:
    """Among closed lines, even by way of bus couplers. The first of each group takes up the others.

    Gives the couplers that only close a ring of busbars, and each line that was merged with the one that took it.
    """
    busbar, spare_couplers, merged = nx.utils.UnionFind(), [], []
    closed = [line for line in lines if not line["normally_open"]]
    for line in (line for line in closed if not line["r_ohm"] and not line["x_ohm"]):
        if busbar[line["from_bus"]] == busbar[line["to_bus"]]:
            spare_couplers.append(line)
        busbar.union(line["from_bus"], line["to_bus"])
    first: dict[frozenset[str], Row] = {}
    for line in (line for line in closed if line["r_ohm"] or line["x_ohm"]):
        kept = first.setdefault(frozenset((busbar[line["from_bus"]], busbar[line["to_bus"]])), line)
        is_plain = not kept.get("tap_ratio") and not line.get("tap_ratio")
        if kept is not line and (is_plain or busbar[kept["from_bus"]] == busbar[line["from_bus"]]):
            absorb(kept, line)
            merged.append((line, kept))
    return spare_couplers, merged


def absorb(kept: Row, other: Row) -> None:
    own_y, other_y = (1 / complex(line["r_ohm"], line["x_ohm"]) for line in (kept, other))
    z_ohm, share = 1 / (own_y + other_y), abs(other_y) / (abs(own_y) + abs(other_y))
    kept["r_ohm"], kept["x_ohm"] = z_ohm.real, z_ohm.imag
    if kept.get("tap_ratio") or other.get("tap_ratio"):
        kept["tap_ratio"] = (1 - share) * (kept.get("tap_ratio") or 1) + share * (other.get("tap_ratio") or 1)
    for column in ("b_us", "g_us"):
        kept[column] = kept.get(column, 0.0) + other.get(column, 0.0)
    if kept.get("x0_ohm") is not None and other.get("x0_ohm") is not None:
        z0_ohm = 1 / sum(1 / (complex(line["r0_ohm"], line["x0_ohm"]) or 1e-9) for line in (kept, other))
        kept["r0_ohm"], kept["x0_ohm"] = z0_ohm.real, z0_ohm.imag
    # The pair is full as soon as one of them is.
    for column in ("max_a", "emergency_a", "max_from_a", "pickup_a", "earth_pickup_a"):
        ratings = [line[column] / part for line, part in ((kept, 1 - share), (other, share)) if line.get(column)]
        kept[column] = min(ratings, default=None)
