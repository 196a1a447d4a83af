"""Random changes to a sequence. Each takes the genes and their count, and gives the new count.

The first change of a trial sets the tally's focus to a feeder, and any further ones keep near it.
"""

from backfeed.grid.compiled import Records, inner
from backfeed.optimizer.search.kernel.decode import is_below
from backfeed.optimizer.search.kernel.genes import (
    add_cut,
    below,
    find_closing,
    find_opening,
    insert_after,
    insert_in_turn,
    insert_waiting,
    leave_closed,
    ordered_count,
    random_wait,
    remove,
    uniform,
)
from backfeed.optimizer.search.kernel.records import OPEN_NOW, View

TRIES = 30


@inner
def _in_focus(view: View, root: int) -> bool:
    focus = view.tally[0].focus
    return root >= 0 and (root == focus if focus >= 0 else view.active[root])


@inner
def _pick_open_edge(view: View, genes: Records, length: int, live_ends: int) -> int:
    tally = view.tally[0]
    for attempt in range(TRIES):
        if length and uniform(tally) < 0.5:
            edge = genes[below(tally, length)].open
        elif len(view.open_edges):
            edge = view.open_edges[below(tally, len(view.open_edges))]
        else:
            continue
        if edge < 0 or view.closed[edge] or not view.edges[edge].closable:
            continue
        a, b = view.place[view.edges[edge].a].root, view.place[view.edges[edge].b].root
        if (a >= 0) + (b >= 0) != live_ends:
            continue
        if not (_in_focus(view, a) or _in_focus(view, b)):
            continue
        # Ties between feeders that the sequence leaves alone seldom help by themselves.
        if live_ends == 1 or tally.focus >= 0 or view.busy[a] or view.busy[b] or attempt == TRIES - 1:
            return edge
    return -1


@inner
def _limit_reach(view: View, genes: Records, length: int, edge: int, first: int) -> int:
    """Cut the dark tree behind an edge down to a random share, keeping the path to one chosen node."""
    tally, tree = view.tally[0], view.tree
    tree[0].node, tree[0].edge, tree[0].parent = first, edge, -1
    count, head = 1, 0
    while head < count:
        branch = tree[head]
        branch.load, branch.wanted = max(view.nodes[branch.node].load.real, 0.0), False
        for arc in range(view.first_arc[branch.node], view.first_arc[branch.node + 1]):
            onward, far = view.arcs[arc].edge, view.arcs[arc].far
            barred = view.edges[onward].faulted or view.nodes[far].forbidden
            if onward != branch.edge and view.closed[onward] and not barred and count < len(tree):
                tree[count].node, tree[count].edge, tree[count].parent = far, onward, head
                count += 1
        head += 1
    tally.effort += count
    for j in range(count - 1, 0, -1):
        tree[tree[j].parent].load += tree[j].load
    style, target = uniform(tally), 0
    if style < 0.45:
        target = below(tally, count)
        for _ in range(below(tally, 8)):
            rival = below(tally, count)
            if view.nodes[tree[rival].node].weight > view.nodes[tree[target].node].weight:
                target = rival
    elif style < 0.55 and len(view.generators):
        node = view.generators[below(tally, len(view.generators))].node
        for j in range(count):
            if tree[j].node == node:
                target = j
    while target >= 0:
        tree[target].wanted = True
        target = tree[target].parent
    budget, descent = tree[0].load * uniform(tally) ** 3, uniform(tally)
    tree[0].settled = False
    for j in range(1, count):
        branch = tree[j]
        own, switch = max(view.nodes[branch.node].load.real, 0.0), view.edges[branch.edge]
        branch.settled = tree[branch.parent].settled
        if branch.settled or branch.wanted:
            continue
        if branch.load <= budget:
            budget -= branch.load
            branch.settled = True
        elif switch.ticks < 0 or (own <= budget and (uniform(tally) < descent or switch.ticks > tally.slow_ticks)):
            budget = max(budget - own, 0.0)
        else:
            length = add_cut(genes, length, branch.edge)
            branch.settled = True
    return length


@inner
def _extend(view: View, genes: Records, length: int) -> int:
    """Feed more of what is dark."""
    tally = view.tally[0]
    edge = _pick_open_edge(view, genes, length, 1)
    if edge < 0:
        return length
    live, dark = view.edges[edge].a, view.edges[edge].b
    if view.place[live].root < 0:
        live, dark = dark, live
    tally.focus = view.place[live].root
    shorter = leave_closed(genes, length, edge) if uniform(tally) < 0.65 else length
    if shorter == length:
        first = view.place[live].gene + 1 if view.start[live].root < 0 else 0
        shorter = insert_after(view, genes, length, first, edge, -1)
    return shorter if uniform(tally) < 0.25 else _limit_reach(view, genes, shorter, edge, dark)


@inner
def _pick_fed_node(view: View, genes: Records, length: int) -> int:
    """A node that the sequence picks up, often one just inside a cut, with a switch above it."""
    tally, place = view.tally[0], view.place
    for _ in range(TRIES if len(view.dark_nodes) else 0):
        node = view.dark_nodes[below(tally, len(view.dark_nodes))]
        if length and uniform(tally) < 0.3:
            edge = genes[below(tally, length)].open
            if edge >= 0:
                node = view.edges[edge].a if place[view.edges[edge].a].root >= 0 else view.edges[edge].b
        if not _in_focus(view, place[node].root):
            continue
        while view.start[node].root < 0 and (view.edges[place[node].up].ticks < 0 or uniform(tally) < 0.2):
            node = place[node].parent
        if view.start[node].root < 0:
            return node
    return -1


@inner
def _retract(view: View, genes: Records, length: int) -> int:
    """Leave a branch dark, or pick it up later by itself."""
    tally = view.tally[0]
    node = _pick_fed_node(view, genes, length)
    if node < 0:
        return length
    edge, tally.focus = view.place[node].up, view.place[node].root
    position = find_closing(genes, length, edge)
    if position >= 0:
        return remove(genes, length, position)
    length = add_cut(genes, length, edge)
    if uniform(tally) < 0.35:
        length = insert_after(view, genes, length, view.place[node].gene + 1, edge, -1)
    return length


@inner
def _bridge(view: View, genes: Records, length: int, position: int, stopgap: int) -> int:
    """Feed part of a pick-up sooner through another switch, and hand it over when the pick-up's turn comes."""
    tally, place = view.tally[0], view.place
    genes[position].open = stopgap
    for _ in range(TRIES):
        node = view.dark_nodes[below(tally, len(view.dark_nodes))]
        edge = place[node].up
        if place[node].gene == position and edge != genes[position].close and view.edges[edge].ticks >= 0:
            length = add_cut(genes, insert_in_turn(tally, genes, length, position + 1, edge, -1), edge)
            break
    return insert_in_turn(tally, genes, length, below(tally, position + 1), stopgap, -1)


@inner
def _exchange(view: View, genes: Records, length: int) -> int:
    """Move an open point: before its surroundings are energised, or by a transfer of live load."""
    tally, place = view.tally[0], view.place
    closing = _pick_open_edge(view, genes, length, 2)
    if closing < 0:
        return length
    node, feeding = view.edges[closing].a, view.edges[closing].b
    if place[feeding].root == tally.focus or (place[node].root != tally.focus and uniform(tally) < 0.5):
        node, feeding = feeding, node
    onward = 1 - 0.6 * uniform(tally) ** 2
    while place[node].up >= 0 and place[place[node].parent].up >= 0:
        if view.edges[place[node].up].ticks >= 0 and uniform(tally) > onward:
            break
        node = place[node].parent
    opening = place[node].up
    if opening < 0 or view.edges[opening].ticks < 0 or is_below(place, feeding, node):
        return length
    tally.focus = place[feeding].root if uniform(tally) < 0.5 else place[node].root
    opener, closer = find_opening(genes, length, closing), find_closing(genes, length, opening)
    if opener >= 0 and genes[opener].close >= 0 and uniform(tally) < 0.9:
        if opener == closer:
            return remove(genes, length, opener)
        genes[opener].open = opening
        return length
    if closer >= 0 and genes[closer].open >= 0 and uniform(tally) < 0.7:
        genes[closer].close = closing
        return length
    first = place[feeding].gene + 1 if view.start[feeding].root < 0 else 0
    if closer >= 0 and genes[closer].open < 0 and len(view.dark_nodes) and uniform(tally) < 0.25:
        return _bridge(view, genes, length, closer, closing)
    if view.start[node].root < 0 and uniform(tally) < 0.7:
        length = remove(genes, length, closer) if closer >= 0 else add_cut(genes, length, opening)
        shorter = leave_closed(genes, length, closing) if uniform(tally) < 0.85 else length
        if shorter < length:
            return shorter
        if uniform(tally) < 0.6:
            return insert_in_turn(tally, genes, length, max(first, place[node].gene), closing, -1)
        return insert_after(view, genes, length, first, closing, -1)
    if view.start[node].root < 0:
        return insert_after(view, genes, length, max(first, place[node].gene + 1), closing, opening)
    if not (tally.make_room or tally.returning or view.roots[place[node].root].strained):
        return length
    if uniform(tally) < 0.6:  # just ahead of a gene that loads the feeder being relieved
        ordered = ordered_count(genes, length)
        position = first if uniform(tally) < 0.5 else first + below(tally, max(ordered - first, 0))
        while position < ordered and genes[position].root != place[node].root:
            position += 1
        return insert_in_turn(tally, genes, length, position, closing, opening)
    return insert_after(view, genes, length, first, closing, opening)


@inner
def _postpone(view: View, genes: Records, length: int) -> int:
    """Let a neighbour carry a pick-up at first, which saves two operations then, and transfer it in a later step."""
    tally, place = view.tally[0], view.place
    boundary = _pick_open_edge(view, genes, length, 2)
    if boundary < 0:
        return length
    node = view.edges[boundary].a if uniform(tally) < 0.5 else view.edges[boundary].b
    position, wait = place[node].gene, random_wait(view, 0)
    if not 0 <= position < length or genes[position].close < 0 or genes[position].open >= 0 or wait == 0:
        return length
    closing, tally.focus = genes[position].close, place[node].root
    length = leave_closed(genes, remove(genes, length, position), boundary)
    return insert_waiting(view, genes, length, position, closing, boundary, wait)


@inner
def _pick_gene(view: View, genes: Records, count: int) -> int:
    tally = view.tally[0]
    position = below(tally, count)
    for _ in range(TRIES):
        if _in_focus(view, genes[position].root) or (genes[position].root < 0 and tally.focus < 0):
            break
        position = below(tally, count)
    tally.focus = genes[position].root
    return position


@inner
def _reorder(view: View, genes: Records, length: int) -> int:
    tally, ordered = view.tally[0], ordered_count(genes, length)
    if ordered < 2:
        return length
    position = _pick_gene(view, genes, ordered)
    close, opening = genes[position].close, genes[position].open
    target = below(tally, ordered) if uniform(tally) < 0.5 else max(position + below(tally, 7) - 3, 0)
    return insert_in_turn(tally, genes, remove(genes, length, position), target, close, opening)


@inner
def _retime(view: View, genes: Records, length: int) -> int:
    """Give one gene, or all that wait with it, another wait."""
    tally, ordered = view.tally[0], ordered_count(genes, length)
    if ordered == 0:
        return length
    position = _pick_gene(view, genes, ordered)
    close, opening, old = genes[position].close, genes[position].open, genes[position].wait
    wait = 0 if uniform(tally) < 0.15 else random_wait(view, old if uniform(tally) < 0.8 else 0)
    if old != 0 and uniform(tally) < 0.3:
        for gene in genes[:ordered]:
            if gene.wait == old:
                gene.wait = wait
        return length
    if wait == 0:
        genes[position].wait = 0
        return length
    return insert_waiting(view, genes, remove(genes, length, position), 0, close, opening, wait)


@inner
def _delete(view: View, genes: Records, length: int) -> int:
    if length == 0:
        return length
    position = _pick_gene(view, genes, length)
    edge = genes[position].close
    length = remove(genes, length, position)
    return leave_closed(genes, length, edge) if edge >= 0 and uniform(view.tally[0]) < 0.7 else length


@inner
def _open_early(view: View, genes: Records, length: int) -> int:
    """Open a switch ahead of need, in idle time; or shed load from a feeder that is over its limits."""
    tally = view.tally[0]
    if tally.may_shed and length > 1 and uniform(tally) < 0.3:  # or make a transfer of shedding and picking up again
        opening, closing = genes[below(tally, length)], genes[below(tally, length)]
        if opening.close == OPEN_NOW and closing.close >= 0 and closing.open < 0:
            edge = closing.open = opening.open
            return leave_closed(genes, length, edge)
    if tally.may_shed:
        for _ in range(TRIES):
            place = view.place[below(tally, len(view.place))]
            if place.up >= 0 and place.root >= 0 and view.roots[place.root].strained:
                while view.edges[place.up].ticks < 0 and view.place[place.parent].up >= 0:
                    place = view.place[place.parent]
                tally.focus = place.root
                return insert_in_turn(tally, genes, length, below(tally, 3), OPEN_NOW, place.up)
    for _ in range(TRIES if length else 0):
        gene = genes[below(tally, length)]
        if gene.close == OPEN_NOW:
            edge = gene.open
            return add_cut(genes, leave_closed(genes, length, edge), edge)
        if gene.close < 0 or gene.wait == 0:
            continue
        for position in range(ordered_count(genes, length)):
            if genes[position].wait == gene.wait:
                edge = view.opened[below(tally, view.opened[-1])] if view.opened[-1] else -1
                return insert_in_turn(tally, genes, length, position, OPEN_NOW, edge) if edge >= 0 else length
    return length


@inner
def mutate(view: View, genes: Records, length: int) -> int:
    tally = view.tally[0]
    while True:
        draw = uniform(tally)
        if tally.trim_only and (draw < 0.25 or 0.45 <= draw < 0.70):
            continue
        if draw < 0.25:
            length = _extend(view, genes, length)
        elif draw < 0.45:
            length = _retract(view, genes, length)
        elif draw < 0.48 and tally.max_steps > 1:
            length = _postpone(view, genes, length)
        elif draw < 0.70:
            length = _exchange(view, genes, length)
        elif draw < 0.82:
            length = _reorder(view, genes, length)
        elif draw < 0.89:
            length = _retime(view, genes, length)
        elif draw < (0.90 if tally.may_shed else 0.97):
            length = _delete(view, genes, length)
        else:
            length = _open_early(view, genes, length)
        tally.effort += 25
        if uniform(tally) < 0.55:
            return length
