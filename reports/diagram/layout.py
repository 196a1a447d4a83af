"""Where each bus is drawn, and each feeder's colour. Both rest on the normal state, so they stay still."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np

from backfeed.grid.feeders import Feeders
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.places import Places

MIRROR_FROM_BUSES = 100  # a source with more has feeders on both sides
GAP, ASPECT = 3, 1.6
TIE_BOWS, CELL_PX, CLEAR_PX, MOST_TIDIED_BUSES = (0, -7, -11), (120, 70), 18, 60


@dataclass(frozen=True, slots=True)
class Layout:
    """y grows downwards. In a schematic layout the normally closed lines run down and then across."""

    x: Array
    y: Array
    is_schematic: bool
    bow: Array  # by line: how far it bows out, so that it hides no other; 0 for most, and less for the other side

    @property
    def points(self) -> Array:
        return np.column_stack([self.x, self.y])

    def routes(self, network: Network) -> tuple[Array, Array]:
        """By line: its path through three points, and the place of its switch."""
        arrays = network.arrays
        a, b = self.points[arrays.from_bus], self.points[arrays.to_bus]
        top_first = (a[:, 1] <= b[:, 1])[:, None]
        a, b = np.where(top_first, a, b), np.where(top_first, b, a)
        corner = np.where((self.is_schematic & ~arrays.normally_open)[:, None], np.column_stack([a[:, 0], b[:, 1]]), a)
        rank = self.bow[:, None]
        corner = np.where(rank > 0, (a + b) / 2 + 0.25 * rank * (b - a)[:, ::-1] * [1, -1], corner)
        return np.stack([a, corner, b], axis=1), np.where(rank > 0, corner, (corner + b) / 2)


def _parallel_ranks(network: Network) -> Array:
    """By line: how many lines before it join the same two buses."""
    counts: Counter[frozenset[str]] = Counter()
    ranks = []
    for line in network.lines:
        ranks.append(counts[ends := frozenset((line.from_bus, line.to_bus))])
        counts[ends] += 1
    return np.array(ranks, dtype=int)


def feeder_colours(feeders: Feeders, count: int) -> Array:
    """By head line: a colour below `count` that its neighbours do not have, where there are enough."""
    arrays, head = feeders.network.arrays, feeders.of_buses(feeders.normal)
    graph = nx.Graph(zip(head[arrays.from_bus].tolist(), head[arrays.to_bus].tolist(), strict=True))
    colour, uses = np.arange(len(feeders.network.lines) + 1) % count, [0] * count
    done: set[int] = set()
    for feeder in sorted(set(graph) - {len(feeders.network.lines)}):
        taken = {colour[other] for other in done & set(graph[feeder])}
        colour[feeder] = min(range(count), key=lambda c: (c in taken, uses[c]))
        uses[colour[feeder]] += 1
        done.add(feeder)
    return colour


def lay_out(network: Network, first: Array, is_schematic: bool = False) -> Layout:
    """The network's own coordinates if it has them. Otherwise sources with a bus in the mask `first` come first."""
    normal = reaching_all(network)
    points = np.array([(math.nan if b.x is None else b.x, math.nan if b.y is None else -b.y) for b in network.buses])
    known = ~np.isnan(points).any(axis=1)
    if network.crs and known.any():  # a degree east is shorter than a degree north
        places = Places(network, None).of_buses
        points[known] = np.column_stack([places.real, -places.imag])[known].round(4)
    if is_schematic or known.mean() < 0.7 or len(np.unique(points[known], axis=0)) < min(len(points) / 4, 20) + 1:
        return _schematic(normal, first)
    pairs = np.column_stack([normal.slot_bus, normal.slot_bus[normal.slot_parent]])[normal.source_count :]
    for bus, beside in (*pairs.tolist(), *pairs[::-1, ::-1].tolist(), *pairs.tolist()):
        if not known[bus] and known[beside]:
            points[bus], known[bus] = points[beside], True
    points[~known] = points[known].min(axis=0)
    return Layout(points[:, 0], points[:, 1], is_schematic=False, bow=_parallel_ranks(network))


def reaching_all(network: Network) -> Topology:
    """The normal state, with one tie closed to each part that is on standby."""
    topology, arrays = Topology.normal(network), network.arrays
    while len(ties := np.flatnonzero(topology.live[arrays.from_bus] != topology.live[arrays.to_bus])):
        dark_ends = np.where(topology.live[arrays.from_bus[ties]], arrays.to_bus[ties], arrays.from_bus[ties])
        first = np.unique(arrays.normal_part[dark_ends], return_index=True)[1]
        topology = Topology(
            network, Switching(topology.switching.open_lines - {network.lines[k].id for k in ties[first]})
        )
    return topology


def _schematic(normal: Topology, first: Array) -> Layout:
    parents, count = normal.slot_parent.tolist(), len(normal.slot_bus)
    children: list[list[int]] = [[] for _ in range(count)]
    reach, size = [1] * count, [1] * count
    for slot in range(count - 1, normal.source_count - 1, -1):
        children[parents[slot]].append(slot)
        reach[parents[slot]] = max(reach[parents[slot]], reach[slot] + 1)
        size[parents[slot]] += size[slot]
    for own in children:
        own.sort(key=lambda slot: (-reach[slot], slot))
    blocks = []
    for source in range(normal.source_count):
        sides: tuple[list[int], list[int]] = [], []
        for head in sorted(children[source], key=lambda slot: -size[slot] * (size[source] > MIRROR_FROM_BUSES)):
            is_left = size[source] > MIRROR_FROM_BUSES and sum(size[s] for s in sides[1]) < sum(
                size[s] for s in sides[0]
            )
            sides[is_left].append(head)
        cells = {source: (0.0, 0)} | _comb(sides[0], children)
        cells |= {slot: (-column, row) for slot, (column, row) in _comb(sides[1], children).items()}
        blocks.append((normal.slot_bus[list(cells)], np.array(list(cells.values()), dtype=float)))
    points, top = np.zeros((count, 2)), 0.0
    for wanted in (True, False):
        top = _shelve([block for block in blocks if first[block[0]].any() == wanted], points, top)
    bow = _parallel_ranks(normal.network)
    bow[normal.loop_lines] = bow[normal.loop_lines].clip(1)  # the line that closes a ring has no row of its own
    return Layout(points[:, 0], points[:, 1], is_schematic=True, bow=_with_ties_apart(normal.network, points, bow))


def _with_ties_apart(network: Network, points: Array, bow: Array) -> Array:
    """Each tie takes the first bow that clears the buses, the switches and the ties before it, or the clearest."""
    arrays, points = network.arrays, points * CELL_PX
    ties, ends = (
        np.flatnonzero(arrays.normally_open & (bow == 0)),
        np.stack([points[arrays.from_bus], points[arrays.to_bus]]),
    )
    taken = np.concatenate([points, ends.mean(axis=0)[~arrays.normally_open]])
    for tie in ties.tolist() if len(points) <= MOST_TIDIED_BUSES else ():
        top, bottom = sorted(ends[:, tie], key=lambda point: point[1])
        curves = [_curve(top, bottom, own) for own in TIE_BOWS]
        gaps_px = [np.linalg.norm(own[:, None] - taken, axis=2).min().clip(max=CLEAR_PX) for own in curves]
        bow[tie], taken = TIE_BOWS[best := int(np.argmax(gaps_px))], np.concatenate([taken, curves[best]])
    return bow


def _curve(top: Array, bottom: Array, bow: int) -> Array:
    """Points on a tie, away from its ends, as `Diagram.route` draws it."""
    (dx, dy), share = bottom - top, np.linspace(0.15, 0.85, 29)[:, None]
    length = math.hypot(dx, dy) or 1
    offset = np.array([dy, -dx]) * (min(0.15 * length, 30) + 9 * bow) / length * (1 if dx >= 0 else -1)
    return top + share * (bottom - top) + 4 * share * (1 - share) * offset


def _comb(heads: list[int], children: list[list[int]]) -> dict[int, tuple[float, int]]:
    """Column and row by slot. The longest path runs straight; each branch takes the first free row below it."""
    cells: dict[int, tuple[float, int]] = {}
    skyline: dict[int, int] = {}
    stack = [(head, 1) for head in reversed(heads)]
    while stack:
        slot, column = stack.pop()
        path = [slot]
        while children[path[-1]]:
            path.append(children[path[-1]][0])
        span = range(2 * column - 2, 2 * (column + len(path)) - 1)  # in half columns
        if len(path) == 1 and column > 1:  # a lone bus keeps close, so that a row of them needs no more rows
            span = span[:-1]
        row = 1 + max(skyline.get(c, -1) for c in span)
        skyline |= dict.fromkeys(span, row)
        for offset, member in enumerate(path):  # the far branches are popped first, so no line crosses another
            cells[member] = min(column + offset, span[-1] / 2), row
            stack += [(branch, column + offset + 1) for branch in children[member][1:]]
    return cells


def _shelve(blocks: list[tuple[Array, Array]], points: Array, top: float) -> float:
    """Pack blocks in rows from `top` down. Gives the next free height."""
    sizes = [np.ptp(cells, axis=0) + np.array([GAP, GAP - 1]) for _, cells in blocks]
    width = math.sqrt(ASPECT * sum(w * h for w, h in sizes)) if len(blocks) > 2 else 0
    left = height = 0.0
    for (buses, cells), (w, h) in zip(blocks, sizes, strict=True):
        if left and left + w / 2 > width:
            left, top, height = 0.0, top + height, 0.0
        points[buses] = cells - cells.min(axis=0) + (left, top)
        left, height = left + w, max(height, h)
    return top + height
