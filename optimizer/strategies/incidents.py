"""Searches independent incidents apart, two at a time, and shares the operators out among their sequences."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.districts import numbering_of
from backfeed.optimizer.play.jobs import Jobs, Outcome, split_cuts
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.districts import District, incident_of_nodes, make_districts
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.annealer import Goal
from backfeed.optimizer.strategies.anneal.rounds import Rounds
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.route.routes import Routes

LEAST_OPERATIONS = 40  # with fewer, one search soon finds its way round all
LEAST_REACH = 0.95  # of the dark load that has a path: so much must have one within its own incident
CORES = 2
EFFORT_FACTOR = 1.3  # the rounds' counts are set for a search that leaves time for other stages


class Run(NamedTuple):
    """Jobs of one incident that are best done together."""

    jobs: Jobs
    not_before_tick: int
    ticks: int
    restored_kw: float
    planned_tick: int = 0  # of its first closing, in its incident's own search


def incidents_of(problem: Problem, operation_count: int) -> list[District]:
    """Those with load to restore, if there are several. The count is that of a greedy plan's operations."""
    if problem.snapshot.crews or problem.network.phasing or problem.may_shed or operation_count < LEAST_OPERATIONS:
        return []  # crews, one flow or a shed load would tie them together
    is_wanted = SwitchingBound(problem).reachable & ~problem.was_served & (problem.objective.weight_kw > 0)
    of_node = incident_of_nodes(problem, is_wanted)
    numbers = np.unique(of_node[is_wanted]).tolist()
    found = make_districts(problem, of_node, numbers) if len(numbers) > 1 else []
    whole_kw = problem.objective.weight_kw[is_wanted].sum()
    return found if sum(_dark_kw(SwitchingBound(own.problem)) for own in found) >= LEAST_REACH * whole_kw else []


def searched_apart(whole: Player, incidents: list[District], budget: Budget) -> Jobs:
    """One sequence for the whole problem."""
    bounds = [SwitchingBound(own.problem) for own in incidents]
    dark_kw = np.array([_dark_kw(bound) for bound in bounds]) + 1e-9
    shares = np.sqrt(dark_kw) / np.sqrt(dark_kw).sum()
    # Each has the operators for only a part of the time, as if its switches were slower.
    slowness = np.clip(dark_kw.sum() / dark_kw / whole.problem.scenario.operators, 1, len(incidents))

    def search(number: int) -> deque[Run]:
        own_budget = budget.part(min(CORES * shares[number], 1) * EFFORT_FACTOR, 0).unheard()
        return _searched(incidents[number], bounds[number], own_budget, slowness[number])

    with ThreadPoolExecutor(CORES) as threads:
        try:
            chains = list(threads.map(search, np.argsort(-shares, kind="stable").tolist()))
        except BaseException:
            budget.give_up()
            raise
    runs = list(_interleaved(chains, whole.problem.snapshot.tick))
    passing = whole.evaluate(_merged(runs, whole.in_passing))  # a state may count on a later run to relieve it
    lasting = whole.evaluate(_merged(runs, whole.screen))
    return min(lasting, passing, key=lambda own: own.cost if own.is_safe else math.inf).jobs


def _merged(runs: Iterable[Run], check: Callable[[Jobs], Outcome]) -> Jobs:
    """A run that is not safe when its turn comes waits for the time that its own search gave it, or is left out."""
    jobs: Jobs = ()
    for run in runs:
        held = (*(job._replace(wait=run.planned_tick) for job in run.jobs[:1]), *run.jobs[1:])
        jobs += next((own for own in (run.jobs, held) if check(jobs + own).is_safe), ())
    return jobs


def _dark_kw(bound: SwitchingBound) -> float:
    return float(bound.problem.objective.weight_kw[bound.reachable & ~bound.problem.was_served].sum())


def _searched(incident: District, bound: SwitchingBound, budget: Budget, slowness: float) -> deque[Run]:
    problem, player = incident.problem, Player(incident.problem)
    builder = Builder(player=player.to_the_end(), routes=Routes(), budget=budget)
    player.slow_down(slowness)
    search, until_tick = Search(player), problem.window.repaired_tick
    goal = Goal(bound.least_kwh(until_tick), bound.unavoidable_kwh(until_tick))
    Rounds(search, budget, goal, cores=1).run(lambda jobs: builder.first_stage(player, jobs, budget), lambda _: [])
    outcome, (ordered, cuts), whole = player.play(search.best), split_cuts(search.best), numbering_of(incident)
    gained = outcome.served & ~problem.was_served
    restored_kw = np.bincount(outcome.fed_by[gained], problem.objective.weight_kw[gained], len(ordered))
    ticks = np.bincount(outcome.bookings["job"], problem.switches.ticks[outcome.bookings["edge"]], len(ordered))
    runs = deque([Run(whole(cuts), 0, 0, 1.0)])
    for k, job in enumerate(ordered):
        tick = outcome.closing_ticks.get(k, 0)
        run = Run(whole([job]), tick * bool(job.wait), int(ticks[k]), float(restored_kw[k]), tick)
        while len(runs) > 1 and not run.not_before_tick and _urgency(run) >= _urgency(runs[-1]):
            before = runs.pop()  # it only leads to this one
            run = Run(
                before.jobs + run.jobs,
                before.not_before_tick,
                before.ticks + run.ticks,
                before.restored_kw + run.restored_kw,
                before.planned_tick,
            )
        runs.append(run)
    return runs


def _urgency(run: Run) -> float:
    return run.restored_kw / run.ticks if run.ticks else math.inf


def _interleaved(chains: list[deque[Run]], tick: int) -> Iterator[Run]:
    """The most load for the time first, of those that need not wait (Smith's rule, for chains)."""
    while chains := [chain for chain in chains if chain]:
        chain = min(chains, key=lambda own: (max(own[0].not_before_tick, tick), -_urgency(own[0])))
        yield (run := chain.popleft())
        tick = max(tick + run.ticks, run.not_before_tick)
