"""Leaves out what a plan would do ahead of a repair only for the next plan to undo it.

It needs no search, so it is tried even when the work for looking ahead has run out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.onward.projection import lost_until_kwh, next_repair_tick, project
from backfeed.optimizer.plan import Snapshot, TimedOperation
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Outcome, split_cuts

Operations = tuple[TimedOperation, ...]
Resume = Callable[[Snapshot], Search]  # gives a search whose best is the snapshot's pending operations, if those hold

MOST_TRIALS = 6
MOST_NODES_OFF_THE_CLOCK = 300  # a trial then takes milliseconds, so it is made even when the time is up


def without_undone(
    search: Search, genes: tuple[Gene, ...], following: Operations, resume: Resume, budget: Budget
) -> tuple[Gene, ...]:
    """`following` is the plan that is expected at the repair."""
    problem, repair_tick = search.problem, next_repair_tick(search.problem)
    if repair_tick is None or not following:
        return genes
    with search.step_limit(UNLIMITED_STEPS):
        whole = search.evaluate(genes)
        best, least_kwh = _until(search, whole, repair_tick), None
        undone = {problem.edge_of(timed.operation) for timed in following}
        idle = [own for own in best.used if (own.close == OPEN_NOW or own.joins) and not own.breaks]
        undone |= {own.edge for own in idle if whole.closed[own.edge] == problem.edges.was_closed[own.edge]}
        is_large = len(problem.nodes) > MOST_NODES_OFF_THE_CLOCK
        for edge in list(dict.fromkeys(own.edge for own in idle if own.edge in undone))[:MOST_TRIALS]:
            trial = search.evaluate(own for own in best.used if not (own in idle and own.edge == edge))
            if (is_large and budget.is_spent()) or not trial.is_safe or trial.strain > whole.strain:
                continue
            its_own = (timed for timed in following if problem.edge_of(timed.operation) == edge)
            spared = next(its_own, None) if trial.closed[edge] != best.closed[edge] else None
            rest = tuple(timed for timed in following if timed is not spared)
            least_kwh = least_kwh or _lost_kwh(search, best, following, resume, repair_tick)
            lost_kwh = _lost_kwh(search, trial, rest, resume, repair_tick)
            is_shorter = len(trial.operations) < len(best.operations)
            if is_shorter and least_kwh is not None and lost_kwh is not None and meets(lost_kwh, least_kwh):
                best, following, least_kwh, genes = trial, rest, lost_kwh, trial.used
    return genes


def _until(search: Search, whole: Outcome, repair_tick: int) -> Outcome:
    """The operations before the repair. An opening for a closing that comes later gets a gene of its own."""
    ordered, cuts = split_cuts(whole.used)
    while (early := search.play((*ordered, *cuts))).last_tick >= repair_tick and ordered:
        ordered.pop()
    ahead = whole.operations[len(early.operations) :]
    openings = [Gene(OPEN_NOW, own.edge) for own in ahead if own.tick < repair_tick and not own.closes]
    return search.play((*ordered, *openings, *cuts))


def _lost_kwh(search: Search, first: Outcome, following: Operations, resume: Resume, repair_tick: int) -> float | None:
    """By the two plans together. None if the second cannot follow the first."""
    candidate = search.candidate(first.used)
    snapshot, _ = project(search.problem, candidate, repair_tick)
    second = resume(replace(snapshot, pending=following, under_way=False))
    if len(second.play(second.best).operations) != len(following):
        return None
    return lost_until_kwh(search.problem, candidate, snapshot.tick) + second.best_cost
