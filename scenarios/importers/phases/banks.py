"""Elements side by side on different phases are one line: neither can stand in for the other."""

from __future__ import annotations

from collections import defaultdict

from backfeed.grid.phases.nodes import legs_of, node_text, parse_nodes, phase_mask, phases_in
from backfeed.grid.phases.parts import Winding
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.phases.rows import fill_in_phases, keep_cancelling_kvar, rounded
from backfeed.scenarios.model.parallels import absorb

DEVICE_COLUMNS = "protection", "switch", "shots", "fast_shots", "reclose_s"
MERGED = "elements on single phases that were merged into one, and so fail and are switched together"


def merge_banks(draft: Draft) -> None:
    """It then fills in each line's phases and each transformer's rating."""
    parts: dict[str, list[Row]] = defaultdict(list)
    for row in (*draft.parts["conductors"], *draft.parts["windings"]):
        parts[row["line"]].append(row)
    for row in draft.parts["conductors"]:
        row["rating_share"] = draft.lines[row["line"]].get("max_a")
    first: dict[tuple[frozenset[str], bool], Row] = {}
    for name, line in list(draft.lines.items()):
        if _phase_count(parts[name][0]) > 2:
            continue
        kept = first.setdefault((frozenset((line["from_bus"], line["to_bus"])), line["normally_open"]), line)
        if kept is not line and not {*map(_key, parts[kept["line"]])} >= {*map(_key, parts[name])}:
            _merge(kept, draft.lines.pop(name), parts[name])
            parts[kept["line"]] += parts.pop(name)
            if not name.startswith(f"{kept['line']}."):  # else the file has them as one
                draft.list(MERGED, f"{name} into {kept['line']}")
    for name, own in parts.items():
        _describe(draft.lines[name], own)


def finish_phases(draft: Draft) -> None:
    """Once every element has been added."""
    merge_banks(draft)
    keep_cancelling_kvar(draft)
    fill_in_phases(draft)


def _phase_count(row: Row) -> int:
    if "from_nodes" in row:
        return phase_mask(parse_nodes(row["from_nodes"])).bit_count()
    return len(legs_of(row["nodes"], row["connection"]))


def _key(row: Row) -> object:
    """Two elements with the same key are on the same phases, and so truly in parallel."""
    return row.get("bus"), frozenset(parse_nodes(row.get("from_nodes") or row["nodes"]))


def _merge(kept: Row, line: Row, its_parts: list[Row]) -> None:
    is_reversed = kept["from_bus"] != line["from_bus"]
    if "tap_ratio" in line and "tap_ratio" not in kept:  # a jumper says nothing of the bank's impedance or ratio
        kept |= {column: line[column] for column in ("r_ohm", "x_ohm", "tap_ratio")}
    elif not (is_reversed and "tap_ratio" in line) and all(own["r_ohm"] or own["x_ohm"] for own in (kept, line)):
        absorb(kept, line | {"max_a": None})
    end = {"from": "to", "to": "from"}.get(line.get("switch_at", "")) if is_reversed else line.get("switch_at")
    if line.get("protection", "none") != "none" or (line.get("protection") and not kept.get("protection")):
        kept |= {column: line.get(column) for column in DEVICE_COLUMNS} | {"switch_at": end}
    elif kept["normally_open"] and kept.get("switch_at") != end:
        kept["switch_at"] = None
    kept["locked_out"] = kept.get("locked_out") or line.get("locked_out")
    kept["loading_share"] = min(
        (own["loading_share"] for own in (kept, line) if own.get("loading_share")), default=None
    )
    kept["emergency_share"] = min(own.get("emergency_share", 1) for own in (kept, line))
    kept |= {key: min(line[key], kept.get(key) or line[key]) for key in ("pickup_a", "earth_pickup_a") if key in line}
    for row in its_parts:
        row["line"] = kept["line"]
        if is_reversed and "from_nodes" in row:
            row["from_nodes"], row["to_nodes"] = row["to_nodes"], row["from_nodes"]


def _describe(line: Row, parts: list[Row]) -> None:
    conductors, windings = ([row for row in parts if ("from_nodes" in row) == is_wire] for is_wire in (True, False))
    ratings_a = [row["rating_share"] for row in conductors if row["rating_share"]]
    line["max_a"] = max(ratings_a, default=None)
    if to_side := next((row for row in windings if row["bus"] == line["to_bus"]), None):
        line["max_a"] = rounded(Winding(**to_side).rated_a * (line.get("loading_share") or 1))
    line.pop("loading_share", None)
    if (share := line.pop("emergency_share", 1)) > 1 and line["max_a"]:
        line["emergency_a"] = rounded(share * line["max_a"])
    for row in conductors:
        row["rating_share"] = (row["rating_share"] or 1e9) / line["max_a"] if line["max_a"] else None
    at_from = [row["from_nodes"] for row in conductors] + [w["nodes"] for w in windings if w["bus"] == line["from_bus"]]
    line["phases"] = node_text(phases_in(phase_mask(node for text in at_from for node in parse_nodes(text)))) or None
