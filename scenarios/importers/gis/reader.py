"""Makes the draft of GIS layers."""

from __future__ import annotations

import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path

import networkx as nx

from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.gis.branches import add_branch, give_phases
from backfeed.scenarios.importers.gis.connection import SERIES, Connection
from backfeed.scenarios.importers.gis.flaws import FOLDER, MENDS, find_flaws, graph_of, write_flaws
from backfeed.scenarios.importers.gis.ground import Ground
from backfeed.scenarios.importers.gis.layers import read_layers
from backfeed.scenarios.importers.gis.mapping import Feature, Mapping
from backfeed.scenarios.importers.gis.plant import add_loads, add_plant, feeders_of
from backfeed.scenarios.phrases import count_of, some
from backfeed.scenarios.problems import Place

FAR_OFF = 2


def read(path: Path, mapping_file: Path) -> Draft:
    draft, mapping = Draft(path), Mapping(mapping_file, read_layers(path))
    draft.notes += mapping.findings.warnings
    features = [own for role, group in mapping.features.items() if role != "conductors" for own in group]
    ground = Ground(sorted(features, key=lambda own: own.role != "lines"))
    net = Connection(features, mapping.settings.tolerance_m, draft)
    _leave_out_unplaced(draft, net)
    _tell_apart(draft, net.branches)
    _tell_apart(draft, [own for own in net.points if own.role != "sources"])
    sources = [own for own in net.points if own.role == "sources"]
    fed_from = _add_buses(draft, net, ground, sources)
    conductors = {own.id: own.values for own in mapping.features["conductors"]}
    has_phases = any(own.values.get("phases", "abc") != "abc" for own in features)
    if has_phases:
        give_phases(draft, net.branches)
    for own in net.branches:
        if own.role == "regulators":
            own.nodes.sort(key=lambda node: fed_from.get(node, (0, 0))[1])
        add_branch(draft, own, conductors, has_phases)
    units = [own for own in net.points if own.role == "transformers"]
    add_loads(draft, feeders_of(units, sources, fed_from), mapping.settings, has_phases)
    add_plant(draft, net.points)
    _doubt_lengths(draft, mapping.features["lines"])
    flaws = find_flaws(net, [own.nodes[0] for own in sources])
    for kind, mend in MENDS.items():
        if texts := [f"({k}) {own.text}" for k, own in enumerate(flaws, 1) if own.kind == kind]:
            listed = "; ".join(texts[:5]) + "; ..." * (len(texts) > 5)
            draft.note(f"{count_of(len(texts), kind)}, shown in {FOLDER}/map.png: {listed}", mend)
    draft.crs, draft.attach = ground.crs, partial(write_flaws, net, ground, flaws)
    _note_the_rest(draft, mapping)
    return draft


def _leave_out_unplaced(draft: Draft, net: Connection) -> None:
    def is_placed(own: Feature) -> bool:
        if own.nodes and all(own.nodes) and (len(own.nodes) == 2 or own.role not in SERIES):
            return True
        if own.role == "sources":
            cause = (
                f"no line has its node {own.values['node']!r}" if "node" in own.values else "it has no node or place"
            )
            raise own.place.error(cause, "Give the node at the head of its feeder.")
        draft.list("left out, since neither node ids nor a shape connect them", own.id, own.values.get("kw", 0))
        return False

    net.branches, net.points = [*filter(is_placed, net.branches)], [*filter(is_placed, net.points)]


def _tell_apart(draft: Draft, features: list[Feature]) -> None:
    """Each layer numbers its own features, so ids may repeat. Switches keep theirs."""
    taken, seen = {own.id for own in features}, set[str]()
    for own in sorted(features, key=lambda own: own.role != "switches"):
        if own.id in seen:
            names = (f"{own.id}~{k}" for k in range(2, len(features) + 2))
            own.id = next(name for name in names if name not in taken)
            taken.add(own.id)
            draft.list("renamed, since another feature has their id", own.id)
        seen.add(own.id)


def _add_buses(draft: Draft, net: Connection, ground: Ground, sources: list[Feature]) -> dict[str, tuple[Feature, int]]:
    """Gives the source of each node that is live in the normal state, and how many branches lie between."""
    for own in (own for own in sources if not own.values.get("kv")):
        raise own.place.error("this source has no voltage", "Under sources, write a line such as 'kv: {value: 12.47}'.")
    heads = {own.nodes[0]: own for own in sources}
    closed = _nearest_sources(graph_of([own for own in net.branches if not own.values.get("open")], [*heads]), heads)
    reached = _nearest_sources(graph_of(net.branches, [*heads]), heads) | closed
    places = dict(zip(net.places, ground.native([*net.places.values()]).tolist(), strict=True))
    for node in dict.fromkeys(node for own in (*sources, *net.branches, *net.points) for node in own.nodes):
        source, (x, y) = reached.get(node, (sources[0], 0))[0], places.get(node, (None, None))
        feeder = source.values.get("name", source.id) if node in closed else None
        draft.add_bus(node, source.values["kv"], x=x, y=y, feeder=feeder)
    for node, own in heads.items():
        columns = {f"source_{key}": own.values.get(key) or None for key in ("v_pu", "max_kva", "sc_mva")}
        draft.buses[node] |= {"source": True, "name": own.values.get("name"), **columns}
    for own, head in ((own, heads[own.nodes[0]]) for own in sources if heads[own.nodes[0]] is not own):
        if own.values["kv"] != head.values["kv"]:
            raise own.place.error(f"it is at the node of {head.id}, with another kv", "Give each its own node.")
        draft.list(
            "sources at one node, which are one, with the name and the limits of the last", f"{own.id} and {head.id}"
        )
    return closed


def _nearest_sources(graph: nx.MultiGraph, heads: dict[str, Feature]) -> dict[str, tuple[Feature, int]]:
    found: dict[str, tuple[Feature, int]] = {}
    for parent, node in nx.bfs_edges(graph, ()):
        found[node] = (found[parent][0], found[parent][1] + 1) if parent else (heads[node], 0)
    return found


def _doubt_lengths(draft: Draft, lines: list[Feature]) -> None:
    ratios: dict[str, list[float]] = defaultdict(list)
    for own in (own for own in lines if own.shape is not None and own.shape.length and own.values.get("length_m")):
        ratios[own.place.where.partition(", feature")[0]].append(own.values["length_m"] / own.shape.length)
    for layer, ratio in ((layer, statistics.median(own)) for layer, own in ratios.items()):
        if not 1 / FAR_OFF < ratio < FAR_OFF:
            mend = "If they are not in metres, add 'times', such as 0.3048 for feet."
            draft.note(f"the lengths in {layer} are {ratio:.3g} times those on the map", mend)


def _note_the_rest(draft: Draft, mapping: Mapping) -> None:
    for name, layer in mapping.layers.items():
        if name not in mapping.used:
            draft.list("layers that the mapping does not name", f"{name} ({count_of(len(layer.shapes), 'feature')})")
        elif rest := [key for key, cells in layer.columns.items() if key not in mapping.used[name] and any(cells)]:
            draft.notes.append(
                Place(layer.file, f"layer {name}").problem(f"columns that are not read: {some(rest)}", "")
            )
