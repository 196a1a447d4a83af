"""Finds gaps, loops and islands, and shows them on a map and in a layer to open in the GIS."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import shapely

from backfeed.scenarios.importers.gis.connection import Connection, Point
from backfeed.scenarios.importers.gis.ground import Ground
from backfeed.scenarios.importers.gis.mapping import Feature
from backfeed.scenarios.phrases import count_of, some

GAP_TOLERANCES, LEAST_GAP_M, NEAR_STEPS = 10, 5.0, 4
FOLDER, MOST_LABELS = "connections", 30
STYLES = {"gap": ("#d55e00", "X"), "loop": ("#cc79a7", "o"), "island": ("#e69f00", "s"), "junction": ("#009e73", "^")}
MENDS = {
    "gap": "Join them in the GIS, or raise tolerance_m.",
    "loop": "If the network is radial, a switch that is open is missing or is given as closed.",
    "island": "They are left out. Join them in the GIS, or add their source.",
    "junction": "If that is the wrong line, move the switch a little way along the right one.",
}


class Flaw(NamedTuple):
    kind: str
    text: str
    place: Point | None
    lines: tuple[Feature, ...] = ()


def graph_of(branches: list[Feature], sources: list[str]) -> nx.MultiGraph:
    """The node () stands for the grid behind the sources."""
    graph = nx.MultiGraph()
    graph.add_edges_from((*own.nodes, own, {}) for own in branches if own.nodes[0] != own.nodes[1])
    graph.add_edges_from(((), node, 0, {}) for node in sources)
    return graph


def find_flaws(net: Connection, sources: list[str]) -> list[Flaw]:
    graph = graph_of(net.branches, sources)
    graph.add_nodes_from(node for own in net.points for node in own.nodes)
    pieces = list(nx.connected_components(graph))
    islands = [sorted(own) for own in pieces if () not in own]
    doubts = [
        Flaw("junction", f"{own.id} was put into {line}", net.places.get(own.nodes[0])) for own, line in net.doubts
    ]
    return [*_gaps(net, graph, islands), *_loops(net, sources), *_islands(net, graph, islands), *doubts]


def _gaps(net: Connection, graph: nx.MultiGraph, islands: list[list[str]]) -> list[Flaw]:
    """An end that stops just short of a line with which it has no near connection. One for each island."""
    lines = [own for own in net.branches if own.shape is not None]
    island_of = {node: k for k, own in enumerate(islands) for node in own}
    names = {node: own.id for own in (*net.branches, *net.points) for node in own.nodes}
    served = {node for own in net.points for node in own.nodes}
    ends = [
        node
        for node in net.places
        if node in graph
        and graph.degree(node) < 2
        and (node in island_of or (node in net.drawn and node not in served))
    ]
    if not ends or not lines:
        return []
    points, reach_m = (
        shapely.points([net.places[own] for own in ends]),
        max(GAP_TOLERANCES * net.tolerance_m, LEAST_GAP_M),
    )
    pairs = shapely.STRtree([own.shape for own in lines]).query(points, "dwithin", reach_m).T.tolist()
    found: dict[object, Flaw] = {}
    for gap_m, k, j in sorted((points[k].distance(lines[j].shape), k, j) for k, j in pairs):
        node, other = ends[k], lines[j].nodes[0]
        if node in island_of:
            key: object = island_of[node] if island_of[node] != island_of.get(other) else None
        else:
            near = nx.single_source_shortest_path_length(graph, node, NEAR_STEPS)
            is_apart = other not in island_of and not near.keys() & set(lines[j].nodes)
            key = frozenset((names[node], lines[j].id)) if is_apart else None
        if key is not None:
            found.setdefault(
                key, Flaw("gap", f"{gap_m:.1f} m between {names[node]} and {lines[j].id}", net.places[node])
            )
    return list(found.values())


def _loops(net: Connection, sources: list[str]) -> list[Flaw]:
    """Of the normal state. Lines side by side on different phases make none."""
    closed = graph_of([own for own in net.branches if not own.values.get("open")], sources)
    found = []
    for a, b in nx.Graph(closed).edges:
        phases = "".join(own.values.get("phases", "abc") for own in closed[a][b] if own)
        if len(phases) > len(set(phases)):
            found.append((a, tuple(closed[a][b])))
    for nodes in nx.cycle_basis(nx.Graph(closed)):
        lines = (next(iter(closed[a][b])) for a, b in nx.utils.pairwise(nodes, cyclic=True))
        found.append((nodes[len(nodes) // 2] or nodes[0], tuple(filter(None, lines))))
    return [Flaw("loop", f"through {_named(lines)}", net.places.get(node), lines) for node, lines in found]


def _islands(net: Connection, graph: nx.MultiGraph, islands: list[list[str]]) -> list[Flaw]:
    at = {node: own for own in net.points for node in own.nodes}
    found = []
    for nodes in islands:
        lines = tuple(own for _, _, own in graph.edges(nodes, keys=True))
        text = f"{count_of(len(lines), 'line')} with {_named(lines)}" if lines else f"{at[nodes[0]].id} alone"
        found.append(Flaw("island", text, next(filter(None, map(net.places.get, nodes)), None), lines))
    return found


def _named(lines: tuple[Feature, ...]) -> str:
    """Switches first, since it is they that an engineer knows."""
    return some([own.id for own in sorted(lines, key=lambda own: (own.role == "lines", own.id))], 3)


def write_flaws(net: Connection, ground: Ground, flaws: list[Flaw], folder: Path) -> None:
    (folder / FOLDER).mkdir()
    features = [
        {
            "type": "Feature",
            "properties": {"number": k, "kind": own.kind, "text": own.text, "mend": MENDS[own.kind]},
            "geometry": own.place and {"type": "Point", "coordinates": ground.native(own.place)[0].tolist()},
        }
        for k, own in enumerate(flaws, 1)
    ]
    crs = {"crs": {"type": "name", "properties": {"name": ground.crs}}} if ground.crs else {}
    text = json.dumps({"type": "FeatureCollection", **crs, "features": features}, indent=1)
    (folder / FOLDER / "flaws.geojson").write_text(text, "utf-8")
    if net.places:
        _draw(net, flaws, folder / FOLDER / "map.png", " of the middle" * bool(ground.crs))


def _draw(net: Connection, flaws: list[Flaw], file: Path, middle: str) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    def strokes(lines: list[Feature]) -> list[object]:
        return [
            shapely.get_coordinates(own.shape) if own.shape is not None else [net.places[node] for node in own.nodes]
            for own in lines
            if own.shape is not None or all(node in net.places for node in own.nodes)
        ]

    def mark(places: list[Point], label: str, **style: object) -> None:
        if places:
            axes.scatter(*zip(*places, strict=True), label=f"{label} ({len(places):,})", **style)  # type: ignore[arg-type]

    figure = Figure((10, 10), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(LineCollection(strokes(net.branches), colors="#8a8a8a", linewidths=0.7))  # type: ignore[arg-type]
    for label, features, style in (
        ("source", [own for own in net.points if own.role == "sources"], {"marker": "*", "s": 160, "c": "#0072b2"}),
        (
            "open switch",
            [own for own in net.branches if own.values.get("open")],
            {"s": 14, "c": "w", "edgecolors": "k"},
        ),
    ):
        mark([net.places[own.nodes[0]] for own in features if own.nodes[0] in net.places], label, zorder=3, **style)
    for kind, (colour, marker) in STYLES.items():
        chosen = [own for own in flaws if own.kind == kind]
        lines = strokes([line for own in chosen for line in own.lines])
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=2))  # type: ignore[arg-type]
        mark(
            [own.place for own in chosen if own.place], kind, marker=marker, c=colour, s=60, zorder=4 + (kind == "gap")
        )
    for k, own in enumerate(flaws[:MOST_LABELS], 1):
        if own.place:
            offset = (6, -9 if own.kind == "island" else 9)  # a gap is often at its island
            axes.annotate(str(k), own.place, offset, textcoords="offset points", va="center")
    title = "Numbers are those in the notes and in flaws.geojson" if flaws else "No gap, loop or island was found"
    axes.set(title=title, xlabel=f"metres east{middle}", ylabel=f"metres north{middle}")
    axes.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(file, dpi=150)
