"""Extends a sequence so that it puts switches back to normal, as far as is safe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.search.engine import Gene, Outcome, Search
from backfeed.optimizer.search.kernel.records import CUT, LAST_STATE, NOTHING, UNLIMITED_STEPS

MOST_CHECKS = 3000
FIRST_CHECKS = 200  # made even when the time is up
MOST_WAITS = 96


def normalise(search: Search, genes: tuple[Gene, ...], budget: Budget) -> tuple[Gene, ...]:
    """Depth first: each move closes one switch that is normally closed. Waits for lighter load only if it must."""
    with search.adjusted(max_steps=UNLIMITED_STEPS):
        start = search.evaluate(genes)
        best, checks, seen = start, 0, set()
        for may_wait in (False, True):
            stack = [(start, _moves(search, start, may_wait))]
            while stack and checks < MOST_CHECKS * (1 + may_wait) and (checks < FIRST_CHECKS or not budget.is_spent()):
                outcome, moves = stack[-1]
                move = next(moves, None)
                if move is None:
                    stack.pop()
                    continue
                checks += 1
                after = search.evaluate((*outcome.used, *move))
                key = may_wait, after.closed.tobytes()
                if after.safe and _no_more_strained(search, after, outcome) and key not in seen:
                    seen.add(key)
                    if _abnormal_count(search, after) < _abnormal_count(search, best):
                        best = after
                    if not len(_to_close(search, after)):
                        return best.used
                    stack.append((after, _moves(search, after, may_wait)))
        return best.used


def _abnormal_count(search: Search, outcome: Outcome) -> int:
    return int(np.count_nonzero(outcome.closed != search.area.edges["normally_closed"]))


def abnormal_notes(search: Search, outcome: Outcome) -> list[str]:
    """Which switches stay out of their normal position, and why."""
    edges, notes = search.area.edges, []
    abnormal, has_switch = outcome.closed != edges["normally_closed"], edges["ticks"] >= 0
    for chosen, text in (
        (abnormal & ~has_switch, "tripped for good, having no switch to close"),
        (abnormal & has_switch, "not back to normal, since no safe order of switching leads there"),
    ):
        if operations := [search.area.operation(edge, closes=True) for edge in np.flatnonzero(chosen).tolist()]:
            notes.append(f"{text}: {', '.join(f'{operation.element} {operation.id}' for operation in operations)}")
    return notes


def _no_more_strained(search: Search, after: Outcome, before: Outcome) -> bool:
    """A breach may last through the way back, but one that the plan has ended may not return."""
    if after.strain == 0 or before.strain == 0:
        return after.strain == 0
    ends_strained = [search.evaluate(outcome.used, LAST_STATE).strain > 0 for outcome in (before, after)]
    return ends_strained != [False, True]


def _to_close(search: Search, outcome: Outcome) -> list[int]:
    edges, live = search.area.edges, outcome.place["root"] >= 0
    wanted = edges["normally_closed"] & edges["closable"] & ~outcome.closed & (live[edges["a"]] | live[edges["b"]])
    wanted &= edges["locked_until"] < search.area.window.end_tick
    return sorted(np.flatnonzero(wanted).tolist(), key=lambda edge: edges["ticks"][edge] + edges["crew_ticks"][edge])


def _moves(search: Search, outcome: Outcome, may_wait: bool) -> Iterator[tuple[Gene, ...]]:
    edges, window, live = search.area.edges, search.area.window, outcome.place["root"] >= 0
    ties = np.flatnonzero(outcome.closed & ~edges["normally_closed"]).tolist()
    dead_ties = [Gene(CUT, tie) for tie in ties if not live[edges["a"][tie]]]
    moves: list[tuple[Gene, ...]] = []
    for edge in _to_close(search, outcome):
        if live[edges["a"][edge]] and live[edges["b"][edge]]:
            for gene in (Gene(edge, tie) for tie in ties):
                if len(search.evaluate((*outcome.used, gene), NOTHING).operations) > len(outcome.operations):
                    moves.append((gene,))
                    yield moves[-1]
        else:
            moves.append((Gene(edge), *dead_ties))
            yield moves[-1]
    if may_wait:
        later = window.starts > outcome.tally["clock"]
        _, first = np.unique(window.levels[later], return_index=True)
        moments = set(window.starts[later][first].tolist())
        if step := int(outcome.tally["cold_step"]):
            moments |= set(range((outcome.tally["clock"] // step + 1) * step, outcome.tally["settled"] + step, step))
        for tick in sorted(moments)[:MOST_WAITS]:
            yield from ((gene._replace(wait=tick), *cuts) for gene, *cuts in moves)
