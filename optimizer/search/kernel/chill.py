"""Cold load pick-up inside the search. The formula is that of `scenarios.cold_load`."""

import math

from backfeed.grid.compiled import inner
from backfeed.grid.loads import SETTLED_AFTER
from backfeed.optimizer.search.kernel.records import Work


@inner
def note_change(w: Work, count: int, tick: int, is_back: bool) -> None:
    """The queued nodes come back, or go dark."""
    tally = w.tally[0]
    for j in range(count if len(w.chills) else 0):
        chill = w.chills[w.queue[0, j]]
        chill.extra = tally.cold_extra * (1 - math.exp((chill.since - tick) / tally.cold_rise)) if is_back else 0.0
        chill.since = tick
        tally.settled = max(tally.settled, tick + SETTLED_AFTER * tally.cold_decay + tally.cold_step)


@inner
def cold_factor(w: Work, node: int, tick: int) -> float:
    tally, chill = w.tally[0], w.chills[node]
    age = max(tick - tick % tally.cold_step - chill.since, 0) / tally.cold_decay
    return 1 + chill.extra * math.exp(-age) if age < SETTLED_AFTER else 1.0
