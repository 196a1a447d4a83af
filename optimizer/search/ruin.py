"""Takes a few neighbouring feeders out of the best sequence, for the search to fill again."""

from __future__ import annotations

import random

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.optimizer.search.engine import Gene, Search
from backfeed.optimizer.search.kernel.records import NOTHING


def ruin(search: Search, chance: random.Random, most_feeders: int) -> tuple[list[Gene], Array | None]:
    """The genes that are left, and a mask of the feeders that could take up the gap."""
    area, edges = search.area, search.area.edges
    outcome = search.evaluate(search.best, NOTHING)
    root = outcome.place["root"]
    involved = np.unique(root[(root != area.start["root"]) & (root >= 0)]).tolist()
    if not involved:
        return [], None
    ties = edges[edges["closable"] & ~outcome.closed]
    pairs = np.stack([root[ties["a"]], root[ties["b"]]])
    # Load is most likely to be gained beside what is still dark.
    beside_dark = sorted(set(pairs.max(axis=0)[pairs.min(axis=0) < 0].tolist()) - {-1})
    chosen = [chance.choice(beside_dark if beside_dark and chance.random() < 0.5 else involved)]
    for _ in range(chance.randrange(most_feeders)):
        if options := sorted(_neighbours(pairs, chosen) & set(involved) - set(chosen)):
            chosen.append(chance.choice(options))
    is_hit = np.isin(root, chosen) | np.isin(area.start["root"], chosen)
    touches = is_hit[edges["a"]] | is_hit[edges["b"]]
    # A cut that also bounds a feeder that stays must stay with it.
    stays = ~is_hit & (root >= 0)
    bounds_other = stays[edges["a"]] | stays[edges["b"]]
    kept = [g for g in outcome.used if (not touches[g.close] if g.close >= 0 else bounds_other[g.open])]
    active = np.zeros(area.root_count, dtype=bool)
    active[[*chosen, *_neighbours(pairs, [*chosen, -1] if set(chosen) & set(beside_dark) else chosen)]] = True
    return kept, active


def _neighbours(pairs: Array, roots: list[int]) -> set[int]:
    return set(pairs[:, np.isin(pairs, roots).any(axis=0)].ravel().tolist()) - {-1}
