"""Gives each feature its nodes: by their ids where it has any, and otherwise by where it lies."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import shapely
from shapely.ops import substring

from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.gis.mapping import Feature
from backfeed.scenarios.importers.phases.banks import MERGED

SERIES = ("lines", "switches", "regulators")
ENDS = ("from_node", "to_node")
Point = tuple[float, float]


def ends_of(shape: Any) -> list[Point]:
    points = shapely.get_coordinates(shape).tolist()
    return [tuple(points[0]), tuple(points[-1])] if points else []


class Connection:
    def __init__(self, features: list[Feature], tolerance_m: float, draft: Draft) -> None:
        self.draft, self.tolerance_m = draft, tolerance_m
        self.branches = [part for own in features if self._has_two_ends(own) for part in _parts(own)]
        self.points = [own for own in features if not self._has_two_ends(own)]
        self.places: dict[str, Point] = {}
        self.drawn: set[str] = set()  # the nodes that only geometry gave
        self.doubts: list[tuple[Feature, str]] = []  # switches at a junction, each with the line that it was put in
        for own in self.branches:
            own.nodes = [own.values.get(key, "") for key in ENDS]
        self._taken = {node for own in self.branches for node in own.nodes}
        self._place_named_nodes()
        self._free_strays()
        self._join_ends()
        self._drop_covered_lines()
        self._attach_points()
        self.branches, self.points = self._as_banks(self.branches), self._as_banks(self.points)
        self._insert_devices()

    def _has_two_ends(self, feature: Feature) -> bool:
        """A device that is drawn so short that its ends might be joined counts as a point."""
        least_m = -1 if feature.role == "lines" else 2 * self.tolerance_m
        is_drawn = feature.shape is not None and shapely.get_dimensions(feature.shape) == 1
        has_ids = all(key in feature.values for key in ENDS)
        return feature.role in SERIES and (has_ids or (is_drawn and feature.shape.length > least_m))

    def _place_named_nodes(self) -> None:
        """A line may be drawn against the order of its ids, so a node is where its lines come nearest each other."""
        touching: dict[str, list[list[Point]]] = defaultdict(list)
        ends = {own: ends_of(own.shape) for own in self.branches if own.shape is not None}
        for own, both in ends.items():
            for node, first in zip(own.nodes, (both, both[::-1]), strict=True):
                touching[node].append(first)
        touching.pop("", None)
        for node, pairs in touching.items():
            misses = {
                at: sum(min(math.dist(at, end) for end in pair) for pair in pairs[:8])
                for pair in pairs[:8]
                for at in pair
            }
            self.places[node] = min(misses, key=misses.__getitem__)
        for own, both in ends.items():
            known = [(self.places[node], k) for k, node in enumerate(own.nodes) if len(touching.get(node, ())) > 1]
            if sum(math.dist(at, both[k]) - math.dist(at, both[1 - k]) for at, k in known) > 0:
                own.shape = shapely.reverse(own.shape)
            drawn = zip(own.nodes, ends_of(own.shape), strict=True)
            self.places |= {node: at for node, at in drawn if len(touching.get(node, ())) == 1}

    def _free_strays(self) -> None:
        """Ids that no branch shares connect nothing, so the place counts instead. Such a device cuts no line."""
        uses = Counter(node for own in self.branches for node in own.nodes)
        uses.update(own.values["node"] for own in self.points if own.values.get("node") in uses)
        heading = "placed by their geometry, since no line has their node ids"
        for own in self.branches:
            if own.role != "lines" and own.shape is not None and all(uses[node] == 1 and node for node in own.nodes):
                self.draft.list(heading, own.id)
                for node in own.nodes:
                    del self.places[node]
                self.points.append(replace(own, role="stray"))  # it shares the list of nodes
        for own in self.points:
            if own.role != "stray" and (named := own.values.get("node")):
                own.nodes = [named] * (named in uses)
                if not own.nodes and own.shape is not None:
                    self.draft.list(heading, own.id)

    def _join_ends(self) -> None:
        """Ends that lie together are one node. Two ids are never made one."""
        loose = [(own, k) for own in self.branches for k in (0, 1) if not own.nodes[k] and own.shape is not None]
        if not loose:
            return
        places = [ends_of(own.shape)[k] for own, k in loose]
        points, together = shapely.points(places), nx.utils.UnionFind()
        for a, b in shapely.STRtree(points).query(points, "dwithin", self.tolerance_m).T.tolist():
            together.union(a, b)
        named = self._nearest_nodes(places)
        nodes = {together[k]: node for k, node in named.items()}
        for k, (own, end) in enumerate(loose):
            if together[k] not in nodes:
                nodes[together[k]] = self._new_node(places[k])
            own.nodes[end] = named.get(k, nodes[together[k]])
        uses = Counter(node for own in self.branches for node in own.nodes)
        self._tee([node for node in self.places if node in self.drawn and uses[node] == 1])

    def _drop_covered_lines(self) -> None:
        """A device that is drawn on top of a line takes the place of that stretch."""
        devices = {
            frozenset(own.nodes): own.shape
            for own in self.branches
            if own.role != "lines" and own.shape is not None and not own.values.keys() & ENDS
        }
        self.branches = [
            own
            for own in self.branches
            if own.role != "lines"
            or (over := devices.get(frozenset(own.nodes))) is None
            or not over.buffer(2 * self.tolerance_m).covers(own.shape)
        ]

    def _as_banks(self, features: list[Feature]) -> list[Feature]:
        """Devices at one place, in one state and on different phases are one."""
        first: dict[object, Feature] = {}
        merged = set()
        for own in (own for own in features if own.role in SERIES[1:] and own.nodes and "phases" in own.values):
            bank = first.setdefault((own.role, frozenset(own.nodes), own.values.get("open")), own)
            if not set(own.values["phases"]) & set(bank.values["phases"]):
                bank.values["phases"] = "".join(sorted(bank.values["phases"] + own.values["phases"]))
                self.draft.list(MERGED, f"{own.id} into {bank.id}")
                merged.add(own)
        return [own for own in features if own not in merged]

    def _tee(self, nodes: list[str]) -> None:
        """Split each line that one of these nodes lies on."""
        lines = [own for own in self.branches if own.role == "lines" and own.shape is not None]
        if not nodes or not lines:
            return
        points, cuts = shapely.points([self.places[node] for node in nodes]), defaultdict(list)
        pairs = shapely.STRtree([own.shape for own in lines]).query(points, "dwithin", self.tolerance_m).T.tolist()
        nearest: dict[int, Feature] = {}
        for k, j in sorted(pairs, key=lambda pair: points[pair[0]].distance(lines[pair[1]].shape)):
            if nodes[k] not in lines[j].nodes:
                nearest.setdefault(k, lines[j])
        for k, line in nearest.items():
            cuts[line].append((line.shape.project(points[k]), nodes[k]))
        self.branches = [part for own in self.branches for part in (_split(own, cuts[own]) if own in cuts else [own])]

    def _attach_points(self) -> None:
        """Each goes to the nearest node, or else on to the line that it lies on."""
        loose = [own for own in self.points if own.shape is not None and (own.role == "stray" or not own.nodes)]
        places = [ends_of(own.shape.centroid)[0] for own in loose]
        nodes = self._nearest_nodes(places)
        rest = [k for k in range(len(loose)) if k not in nodes]
        made: dict[int, str] = {}
        if rest:
            points = shapely.points([places[k] for k in rest])
            for a, b in sorted(shapely.STRtree(points).query(points, "dwithin", self.tolerance_m).T.tolist()):
                if rest[a] not in made:
                    made[rest[a]] = made.get(rest[b]) or self._new_node(places[rest[a]])
        self._tee(list(dict.fromkeys(made.values())))
        nodes |= made
        for k, own in enumerate(loose):
            own.nodes[:1] = [nodes[k]]
            if own.role == "stray":
                self.places[own.nodes[1]] = places[k]
        self.points = [own for own in self.points if own.role != "stray"]

    def _insert_devices(self) -> None:
        """A switch that is only a point goes into one of the lines there: at a junction, the one that branches off."""
        at: dict[str, list[tuple[Feature, int]]] = defaultdict(list)
        heads = {node for own in self.points if own.role == "sources" for node in own.nodes}
        for own, k in itertools.product(self.branches, (0, 1)):
            at[own.nodes[k]].append((own, k))
        for device in [own for own in self.points if own.role in SERIES[1:] and own.nodes]:
            node = device.nodes[0]
            beyond = self._new_node(self.places.get(node), f"{device.id}.to")
            if ends := at[node]:
                free = [end for end in ends if end[0].role == "lines"]  # so that each of two breakers gets its own
                turns = {end: _turn(end, ends) for end in free or ends}
                line, k = max(turns, key=turns.__getitem__)
                self.doubts += [(device, line.id)] * (len(ends) + (node in heads) > 2)
                line.nodes[k] = beyond
                ends[ends.index((line, k))] = (device, 0)
            device.nodes.append(beyond)
            self.branches.append(device)
        self.points = [own for own in self.points if len(own.nodes) < 2]

    def _nearest_nodes(self, places: list[Point]) -> dict[int, str]:
        """For those that have one within the tolerance."""
        if not places or not self.places:
            return {}
        nodes, tree = list(self.places), shapely.STRtree(shapely.points(list(self.places.values())))
        pairs = tree.query_nearest(shapely.points(places), self.tolerance_m).T.tolist()
        return {k: nodes[j] for k, j in sorted(pairs, reverse=True)}

    def _new_node(self, place: Point | None, name: str = "") -> str:
        names = itertools.chain([name], (f"n{k}" for k in itertools.count(len(self.drawn) + 1)))
        node = next(own for own in names if own and own not in self._taken)
        self._taken.add(node)
        self.drawn |= set() if name else {node}
        self.places |= {node: place} if place else {}
        return node


def _parts(feature: Feature) -> list[Feature]:
    """A line of several strokes is one if they follow each other, or if ids give its ends."""
    if feature.shape is None or feature.shape.geom_type != "MultiLineString":
        return [feature]
    merged = shapely.line_merge(feature.shape)
    strokes = list(shapely.get_parts(feature.shape if merged.is_empty else merged))
    if len(strokes) == 1 or any(key in feature.values for key in ENDS):
        return [replace(feature, shape=shapely.linestrings(shapely.get_coordinates(strokes)))]
    return [_piece(feature, k, stroke, []) for k, stroke in enumerate(strokes)]


def _split(line: Feature, cuts: list[tuple[float, str]]) -> list[Feature]:
    stops = [(0.0, line.nodes[0]), *sorted(cuts), (line.shape.length, line.nodes[1])]
    return [
        _piece(line, k, substring(line.shape, start_m, end_m), [start, end])
        for k, ((start_m, start), (end_m, end)) in enumerate(itertools.pairwise(stops))
    ]


def _piece(line: Feature, k: int, shape: Any, nodes: list[str]) -> Feature:
    """The first keeps the id."""
    share = shape.length / (line.shape.length or 1)
    values = {key: value * share if key == "length_m" else value for key, value in line.values.items()}
    return replace(line, id=next(line.piece_ids) if k else line.id, values=values, shape=shape, nodes=nodes)


def _turn(end: tuple[Feature, int], ends: list[tuple[Feature, int]]) -> float:
    """-1 for a line that goes straight on into another, and more the more it turns."""
    return min((float(_heading(*end) @ _heading(*other)) for other in ends if other != end), default=0)


def _heading(line: Feature, k: int) -> Any:
    points = shapely.get_coordinates(line.shape)[:: -1 if k else 1]
    steps = [own - points[0] for own in points[1:] if (own != points[0]).any()]
    return steps[0] / np.hypot(*steps[0]) if steps else np.zeros(2)
