"""Extends a sequence so that it puts switches back to normal, as far as is safe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.dead_switching import made_dead
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import CUT, OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Outcome

MOST_CHECKS = 3000
FIRST_CHECKS, FIRST_DEAR_CHECKS = 200, 25  # made even when the time is up
MOST_WAITS = 96


def normalise(search: Search, genes: tuple[Gene, ...], budget: Budget) -> tuple[Gene, ...]:
    """The best way back. It waits for lighter load, or breaks before it makes, only if it must."""
    problem = search.problem
    with search.step_limit(UNLIMITED_STEPS):
        ways = list(_ways_back(search, search.evaluate(genes), budget))
        if genes and not problem.snapshot.repair_ticks:
            # The search may have gone out of its way for load that the way back picks up as soon.
            direct = _ways_back(search, search.evaluate(()), budget)
            ways += [way for way in direct if way.strain <= ways[0].strain and not abnormal_count(problem, way)]
        best = min(ways, key=lambda way: (abnormal_count(problem, way), round(way.lost_kwh, 6), len(way.operations)))
        return (_with_dead_pick_ups(search, best) if problem.switches.is_disconnector.any() else best).used


def _with_dead_pick_ups(search: Search, outcome: Outcome) -> Outcome:
    """Load that waits only for a disconnector is brought back, even if other faults keep the rest from normal."""
    pick_ups = [move for move in _moves_at_once(search, outcome) if move[0].open < 0]
    for move in (dead for own in pick_ups for dead in made_dead(search, outcome, own)):
        after = search.evaluate((*outcome.used, *move))
        gains = (after.served & ~outcome.served).any() and not (outcome.served & ~after.served).any()
        if gains and after.is_safe and _no_more_strained(search, after, outcome):
            return _with_dead_pick_ups(search, after)
    return outcome


def _ways_back(search: Search, start: Outcome, budget: Budget) -> Iterator[Outcome]:
    yield (plain := way_back(search, start, budget, may_wait=False, may_break=False))
    if not _to_close(search.problem, plain):
        return
    yield way_back(search, start, budget, may_wait=True, may_break=False)
    if not search.problem.window.has_repair_in_sight:  # until then, a closed transfer may yet become safe
        yield (broken := way_back(search, start, budget, may_wait=False, may_break=True))
        if _to_close(search.problem, broken):
            yield way_back(search, start, budget, may_wait=True, may_break=True)


def way_back(search: Search, start: Outcome, budget: Budget, may_wait: bool, may_break: bool) -> Outcome:
    """Depth first: each move closes one switch that is normally closed. Gives the nearest to normal that it meets."""
    problem, best, checks = search.problem, start, 0
    first_checks = FIRST_DEAR_CHECKS if problem.has_dear_flows else FIRST_CHECKS
    stack, seen = [(start, _moves(search, start, may_wait, may_break))], set()
    while stack and checks < MOST_CHECKS and (checks < first_checks or not budget.is_spent()):
        outcome, moves = stack[-1]
        if (move := next(moves, None)) is None:
            stack.pop()
            continue
        checks += 1
        after = (search.screen if problem.has_dear_flows else search.evaluate)((*outcome.used, *move))
        if after.is_safe and _no_more_strained(search, after, outcome) and after.closed.tobytes() not in seen:
            seen.add(after.closed.tobytes())
            keeps_all = not (start.served & ~after.served).any()
            if keeps_all:
                best = min(best, after, key=lambda own: abnormal_count(problem, own))
            if not _to_close(problem, after) and keeps_all:
                break
            stack.append((after, _moves(search, after, may_wait, may_break)))
    return _with_standby_off(search, best)


def _with_standby_off(search: Search, outcome: Outcome) -> Outcome:
    """Open each tie that leads only to what is dark in the normal state."""
    problem, edges = search.problem, search.problem.edges
    is_standby = problem.network.arrays.is_standby[problem.nodes.bus]
    ties = outcome.closed & ~edges.normally_closed & edges.touching(is_standby) & problem.switches.exists
    for tie in np.flatnonzero(ties).tolist():
        after = search.evaluate((*outcome.used, Gene(OPEN_NOW, tie, breaks=True)))
        if after.is_safe and after.strain <= outcome.strain and not (outcome.live & ~after.live & ~is_standby).any():
            outcome = after
    return outcome


def abnormal_count(problem: Problem, outcome: Outcome) -> int:
    return int(np.count_nonzero(outcome.closed != problem.edges.normally_closed))


def _no_more_strained(search: Search, after: Outcome, before: Outcome) -> bool:
    """A breach may last through the way back, but one that the plan has ended may not return."""
    if not (after.is_strained and before.is_strained):
        return not after.is_strained
    return search.ends_strained(before.used) or not search.ends_strained(after.used)


def _to_close(problem: Problem, outcome: Outcome) -> list[int]:
    """The quickest first."""
    edges, switches = problem.edges, problem.switches
    wanted = edges.normally_closed & switches.is_closable & ~outcome.closed & edges.touching(outcome.live)
    wanted &= switches.locked_until_tick < problem.window.end_tick
    return sorted(np.flatnonzero(wanted).tolist(), key=lambda edge: switches.ticks[edge] + switches.crew_ticks[edge])


def _moves(search: Search, outcome: Outcome, may_wait: bool, may_break: bool) -> Iterator[tuple[Gene, ...]]:
    at_once = []
    for move in _moves_at_once(search, outcome):
        at_once.append(move)
        yield move
    breaks = [(gene._replace(breaks=True),) for gene, *_ in at_once if may_break and gene.open >= 0]
    yield from breaks
    if may_break and search.problem.switches.is_disconnector.any():
        yield from (dead for move in at_once for dead in made_dead(search, outcome, move))
    if may_break and search.problem.layout.ring_count:
        yield from _moves_in_stages(search.problem, outcome)
    for tick in lighter_moments(search.problem, outcome) if may_wait else ():
        yield from ((gene._replace(wait=tick), *cuts) for gene, *cuts in (*at_once, *breaks))


def _moves_in_stages(problem: Problem, outcome: Outcome) -> Iterator[tuple[Gene, ...]]:
    """A ring may carry what neither of its paths can. Then a part is picked up first, if need be after a break."""
    edges, live, is_movable = problem.edges, outcome.live, outcome.closed & problem.switches.exists
    for edge in _to_close(problem, outcome):
        dark_ends = [end for end in (edges.a[edge], edges.b[edge]) if not live[end]]
        behind = problem.graph.joined(dark_ends, outcome.closed)
        yield from ((Gene(edge), Gene(CUT, cut)) for cut in np.flatnonzero(is_movable & edges.within(behind)).tolist())
    for tie in np.flatnonzero(is_movable & ~edges.normally_closed & edges.within(live)).tolist():
        yield (Gene(OPEN_NOW, tie, breaks=True),)


def _moves_at_once(search: Search, outcome: Outcome) -> Iterator[tuple[Gene, ...]]:
    edges, live = search.problem.edges, outcome.live
    ties = np.flatnonzero(outcome.closed & ~edges.normally_closed).tolist()
    dead_ties = [Gene(CUT, tie) for tie in ties if not live[edges.a[tie]]]
    for edge in _to_close(search.problem, outcome):
        if not (live[edges.a[edge]] and live[edges.b[edge]]):
            yield Gene(edge), *dead_ties
        elif search.problem.layout.ring_count and _has_effect(search, outcome, Gene(edge)):
            yield (Gene(edge),)
        else:
            yield from ((gene,) for gene in (Gene(edge, tie) for tie in ties) if _has_effect(search, outcome, gene))


def _has_effect(search: Search, outcome: Outcome, gene: Gene) -> bool:
    return len(search.play((*outcome.used, gene)).operations) > len(outcome.operations)


def lighter_moments(problem: Problem, outcome: Outcome) -> list[int]:
    """When each other level of load first comes, and each step by which cold load fades."""
    window, cold = problem.window, problem.scenario.cold_load
    later = window.starts > outcome.last_tick
    _, first = np.unique(window.levels[later], return_index=True)
    moments = set(window.starts[later][first].tolist())
    if cold:
        step = ticks(cold.step_min)
        moments |= set(range((outcome.last_tick // step + 1) * step, outcome.warm_tick + step, step))
    return sorted(moments)[:MOST_WAITS]
