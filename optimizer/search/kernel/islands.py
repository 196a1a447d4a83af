"""The rules that an island adds to a sequence. Its former's output is checked with the rest of its feeder."""

from backfeed.grid.compiled import inner
from backfeed.optimizer.search.kernel.chill import cold_factor
from backfeed.optimizer.search.kernel.feeders import charge, forming
from backfeed.optimizer.search.kernel.records import FORMER, STEP_LOAD, Work


@inner
def check_step_load(w: Work, root: int, count: int, tick: int) -> None:
    """The queued nodes have just come on to an island."""
    tally, former = w.tally[0], w.roots[root].former
    k, excess = min(tick, tally.end - 1) // tally.interval - tally.first_interval, -w.generators[former].step_load
    for number in w.queue[0, :count]:
        node = w.nodes[number]
        excess += node.load.real * w.factors[k, node.profile] * (cold_factor(w, number, tick) if len(w.chills) else 1)
    if excess > w.accounts[root].excess:
        charge(tally, w.accounts[root], excess)
        if excess > tally.worst:
            tally.worst, tally.worst_kind, tally.worst_at, tally.worst_tick = excess, STEP_LOAD, former, tick


@inner
def island_edge(w: Work, closing: int, opening: int) -> int:
    """What a closing between two live ends may open. An island can only be handed to the grid, and as a whole."""
    root_a, root_b = w.place[w.edges[closing].a].root, w.place[w.edges[closing].b].root
    former_a, former_b = forming(w, root_a), forming(w, root_b)
    if w.edges[closing].kind == FORMER:
        return -1
    if root_a == root_b or max(former_a, former_b) < 0 or w.tally[0].open_transfer:
        return opening
    return -1 if min(former_a, former_b) >= 0 else w.generators[max(former_a, former_b)].edge
