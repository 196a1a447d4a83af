"""Counts the time that edges spend beyond their normal rating, by the rule of `grid.checks.emergency`."""

from __future__ import annotations

from backfeed.grid.checks.emergency import DAY_TICKS, overload_ticks_left
from backfeed.grid.checks.envelope import RATING_SLACK
from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.excess import overshoot
from backfeed.optimizer.dispatch.records import COLLAPSE, LOOP_RATING, LOST_PHASE, RATING, Feeder
from backfeed.optimizer.play.kernel.work import EVERYTHING, Solution, Work

SPAN_TICKS = 6  # kept for each edge: the start and the end of three overloads

_ticks_left = inner(overload_ticks_left)


def add_span(spans: Array, tick: int, end_tick: int) -> None:
    """The oldest is put off until the next, which errs on the safe side."""
    if spans[-1] < tick or spans[-2] == spans[-1]:
        oldest_ticks = max(spans[1] - max(spans[0], tick - DAY_TICKS), 0)
        for k in range(len(spans) - 2):
            spans[k] = spans[k + 2]
        spans[0], spans[-2] = spans[0] - oldest_ticks, tick
    spans[-1] = end_tick


_add_span = inner(add_span)


@inner
def is_in_emergency(w: Work) -> bool:
    return 0 < w.rules.emergency_rows <= w.checking.limits


@inner
def list_overloaded(w: Work, feeder: Feeder, solution: Solution) -> None:
    """Of a feeder that has just been solved with its emergency ratings."""
    slots, links, edges, count = feeder.slots, feeder.links, w.area.edges, 0
    has_flow = solution.kind != COLLAPSE and solution.kind != LOST_PHASE
    for j in range(len(slots) + len(links) if has_flow or solution.excess == 0 else 0):
        is_link = j >= len(slots)
        at = j - len(slots) if is_link else j
        edge, i_max = (links[at].edge, links[at].i_max) if is_link else (slots[at].edge, slots[at].i_max)
        if edge >= 0 and edges[edge].emergency_ticks > 0:
            normal = w.forecast.i_limits[w.checking.limits - w.rules.emergency_rows, edge]
            if overshoot(feeder, LOOP_RATING if is_link else RATING, at) + i_max > normal * (1 + RATING_SLACK / 10):
                w.space.overloaded[count], count = edge, count + 1
                if count == 1 or edges[edge].emergency_ticks < edges[solution.overloaded].emergency_ticks:
                    solution.overloaded = edge
    w.space.overloaded[count] = -1


@inner
def overloaded_until(w: Work, solution: Solution, tick: int, stop: int) -> int:
    """Spend its overloads' time from `tick` on, and give until when that lasts. -1 if one has no time left.

    A quick check counts only the edge that may be overloaded for least long.
    """
    listed, left_ticks, count = w.space.overloaded, NEVER, 0
    if w.checking.depth < EVERYTHING or solution.overloaded < 0:
        listed[0], listed[1] = solution.overloaded, -1
    while listed[count] >= 0:
        spans = w.now.overloads[SPAN_TICKS * listed[count] : SPAN_TICKS * (listed[count] + 1)]
        left_ticks = min(left_ticks, _ticks_left(spans, w.area.edges[listed[count]].emergency_ticks, tick))
        count += 1
    if left_ticks == 0:
        return -1
    stop = min(stop, tick + left_ticks)
    for edge in listed[: count if stop > tick else 0]:
        _add_span(w.now.overloads[SPAN_TICKS * edge : SPAN_TICKS * (edge + 1)], tick, stop)
    return stop
