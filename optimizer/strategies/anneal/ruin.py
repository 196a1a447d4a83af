"""Takes a few neighbouring feeders out of the best sequence, for the search to fill again."""

from __future__ import annotations

import random

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.strategies.anneal.search import Search


def ruin(search: Search, chance: random.Random, most_feeders: int) -> tuple[list[Job], Array | None]:
    """The jobs that are left, and a mask of the feeders that could take up the gap."""
    problem, edges, outcome = search.problem, search.problem.edges, search.player.play(search.best)
    root = outcome.feeding.root
    involved = np.unique(root[(root != problem.start.root) & outcome.live]).tolist()
    if not involved:
        return [], None
    ties = problem.switches.is_closable & ~outcome.closed
    pairs = np.stack([root[edges.a[ties]], root[edges.b[ties]]])
    # Load is most likely to be gained beside what is still dark.
    beside_dark = sorted(set(pairs.max(axis=0)[pairs.min(axis=0) < 0].tolist()) - {-1})
    chosen = [chance.choice(beside_dark if beside_dark and chance.random() < 0.5 else involved)]
    for _ in range(chance.randrange(most_feeders)):
        if options := sorted(_neighbours(pairs, chosen) & set(involved) - set(chosen)):
            chosen.append(chance.choice(options))

    is_hit = np.isin(root, chosen) | np.isin(problem.start.root, chosen)
    touches_hit, bounds_other = edges.touching(is_hit), edges.touching(~is_hit & outcome.live)
    # A cut that also bounds a feeder that stays must stay with it.
    kept = [g for g in outcome.used if (not touches_hit[g.close] if g.close >= 0 else bounds_other[g.open])]
    may_take_up = np.zeros(problem.layout.root_count, dtype=bool)
    may_take_up[[*chosen, *_neighbours(pairs, [*chosen, -1] if set(chosen) & set(beside_dark) else chosen)]] = True
    return kept, may_take_up


def _neighbours(pairs: Array, roots: list[int]) -> set[int]:
    return set(pairs[:, np.isin(pairs, roots).any(axis=0)].ravel().tolist()) - {-1}
