"""Questions about a feeder's tree. With rings it is a spanning tree, and each further closed edge is a *chord*.

Every loop that a sequence leaves closed is one of the normal state, so a closed tie never lies on one.
"""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.optimizer.play.kernel.work import Position, Work


@inner
def is_below(positions: Structs[Position], node: int, top: int) -> bool:
    while node >= 0 and node != top:
        node = positions[node].parent
    return node == top


@inner
def lower_end(w: Work, edge: int) -> int:
    a, b = w.area.edges[edge].a, w.area.edges[edge].b
    return a if w.now.positions[a].up == edge else b


@inner
def _nearest_tie(w: Work, node: int) -> int:
    """On the way to the root, or -1."""
    positions = w.now.positions
    while positions[node].up >= 0 and w.area.edges[positions[node].up].normally_closed:
        node = positions[node].parent
    return positions[node].up


@inner
def closes_a_ring(w: Work, edge: int) -> bool:
    """Whether an edge with two live ends makes only loops that the normal state has."""
    own = w.area.edges[edge]
    if not (w.rules.has_rings and own.normally_closed) or w.now.positions[own.a].root != w.now.positions[own.b].root:
        return False
    return _nearest_tie(w, own.a) == _nearest_tie(w, own.b)


@inner
def is_chord(w: Work, edge: int) -> bool:
    a, b = w.now.positions[w.area.edges[edge].a], w.now.positions[w.area.edges[edge].b]
    return w.now.closed[edge] and a.root >= 0 and a.up != edge and b.up != edge


@inner
def chord_out_of(w: Work, top: int) -> int:
    """One that leads from below a node to the rest of its feeder, or -1."""
    positions, edges = w.now.positions, w.area.edges
    w.effort.visits += len(edges) // 4
    for edge in range(len(edges)):
        if is_chord(w, edge) and is_below(positions, edges[edge].a, top) != is_below(positions, edges[edge].b, top):
            return edge
    return -1


@inner
def is_in_a_ring(w: Work, edge: int) -> bool:
    """Whether a live edge could open with nothing going dark."""
    if not (w.rules.has_rings and w.area.edges[edge].normally_closed):
        return False
    return is_chord(w, edge) or chord_out_of(w, lower_end(w, edge)) >= 0


@inner
def span_again(w: Work, root: int) -> None:
    """Find the feeder's tree anew, after one of its edges has opened."""
    area, count, head = w.area, 1, 0
    w.effort.walks += 1
    w.moved[0], w.seen[root] = root, w.effort.walks
    while head < count:
        node, head = w.moved[head], head + 1
        for arc in area.arcs[area.first_arc[node] : area.first_arc[node + 1]]:
            if w.now.closed[arc.edge] and w.seen[arc.far] != w.effort.walks:
                w.now.positions[arc.far].parent, w.now.positions[arc.far].up = node, arc.edge
                w.moved[count], w.seen[arc.far], count = arc.far, w.effort.walks, count + 1
    w.effort.visits += count
