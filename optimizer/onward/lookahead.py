"""Prices a sequence by all that follows from it, and tries those near it that may end better.

The search prices a dark load only up to its repair. Here each repair in turn gets a quick plan of its own, from the
state that the plan before it leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from backfeed.grid.clock import NEVER
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.drops import timed_operations
from backfeed.optimizer.onward.projection import lost_until_kwh, next_repair_tick, project
from backfeed.optimizer.plan import Snapshot, TimedOperation
from backfeed.optimizer.problem.answers import EdgeOperation
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.last_resorts import dark_loads
from backfeed.optimizer.search.finish.prune import prune
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.rounds.schedule import EFFORT_PER_S
from backfeed.optimizer.search.sequence import Gene, Outcome, split_cuts

Genes = tuple[Gene, ...]
QuickPlanner = Callable[[Snapshot], tuple[Search, Genes]]

WORK_SHARE = 0.5  # of the search's effort
SET_UP_EFFORT, SET_UP_EFFORT_PER_NODE = 150_000, 2_000  # what stating a problem costs, in the search's measure
LEAST_GAIN = 0.01  # of the total, for which a sure saving is given up, or a further operation made ahead


class Future(NamedTuple):
    """What follows from a sequence."""

    lost_kwh: float
    operation_count: int
    repair_count: int  # that it looks through
    is_safe: bool
    is_whole: bool  # it looks through every repair in sight
    sheds: bool = False  # a later plan drops load to keep a limit
    strands: bool = False  # load stays dark after its repair; asked only where flows are dear
    next_operations: tuple[TimedOperation, ...] = ()  # the plan at the first repair

    def beats(self, other: Future) -> bool:
        return self._can_stand_for(other) and self.lost_kwh < other.lost_kwh * (1 - LEAST_GAIN)

    def gains_for_nothing(self, other: Future) -> bool:
        is_no_longer = self.operation_count <= other.operation_count
        return self._can_stand_for(other) and is_no_longer and not meets(other.lost_kwh, self.lost_kwh)

    def is_simpler_than(self, other: Future) -> bool:
        is_shorter = self.operation_count < other.operation_count
        return self._can_stand_for(other) and is_shorter and meets(self.lost_kwh, other.lost_kwh)

    def _can_stand_for(self, other: Future) -> bool:
        return self.is_whole and self.is_safe >= other.is_safe


class Lookahead:
    def __init__(self, quick_planner: QuickPlanner, budget: Budget) -> None:
        self._quick_planner, self._budget = quick_planner, budget
        self._effort_left = WORK_SHARE * EFFORT_PER_S * budget.limit_s

    def improve(self, search: Search, genes: Genes) -> tuple[Genes, Future]:
        """The best sequence near this one, and its future."""
        with search.step_limit(UNLIMITED_STEPS):
            base, future = search.evaluate(genes), self.future(search, genes)
            if not (future.repair_count and future.is_whole):
                return genes, future
            if future.strands:
                base, future = self._with_a_way_home(search, base, future)
            best, future = self._with_preparations(search, base, future)
            if len(search.problem.snapshot.repair_ticks) < 2 and meets(future.lost_kwh, best.lost_kwh):
                return best.used, future  # the way home costs no more than the search took it to
            for trial in _shortened(search, best):
                if self._is_spent():
                    break
                if self._may_beat(search, trial, future):
                    other = self.future(search, trial.used)
                    if len(trial.operations) < len(base.operations) and other.is_whole:
                        trial, other = self._with_preparations(search, trial, other)
                    if other.beats(future) or other.is_simpler_than(future):
                        best, future = trial, other
        return best.used, future

    def _with_a_way_home(self, search: Search, base: Outcome, future: Future) -> tuple[Outcome, Future]:
        """There is time for few futures, so first try the one that is likeliest to end well: with no tie closed."""
        edges = search.problem.edges
        kept = [gene for gene in base.used if gene.close < 0 or edges.normally_closed[gene.close]]
        plain = prune(search, search.evaluate(kept))
        if _is_allowed(plain, base) and (other := self.future(search, plain.used)).beats(future):
            return plain, other
        return base, future

    def _with_preparations(self, search: Search, base: Outcome, future: Future) -> tuple[Outcome, Future]:
        best = base
        for trial in _switched_ahead(search, base, future.next_operations):
            if search.problem.has_dear_flows and self._is_spent():
                break
            other = self.future(search, trial.used)
            if other.beats(future) or other.gains_for_nothing(future):
                best, future = trial, other
        return best, future

    def future(self, search: Search, genes: Genes, is_first: bool = True) -> Future:
        """Where the work runs out, the rest is as the search prices it. The first repair is always looked through."""
        problem, candidate = search.problem, search.candidate(genes)
        with search.step_limit(UNLIMITED_STEPS):
            outcome = search.evaluate(genes)
        repair_tick, count = next_repair_tick(problem), len(candidate.operations)
        if repair_tick is None or (self._is_spent() and not is_first):
            return Future(outcome.lost_kwh, count, 0, not outcome.is_strained, is_whole=repair_tick is None)
        snapshot, count = project(problem, candidate, repair_tick)
        if snapshot.tick >= problem.window.end_tick:
            return Future(outcome.lost_kwh, count, 0, not outcome.is_strained, is_whole=True)
        following, its_genes = self._quick_planner(snapshot)
        self._effort_left -= following.effort + SET_UP_EFFORT + SET_UP_EFFORT_PER_NODE * len(following.problem.nodes)
        rest = self.future(following, its_genes, is_first=False)
        operations = timed_operations(following.problem, following.candidate(its_genes))
        return Future(
            lost_kwh=lost_until_kwh(problem, candidate, snapshot.tick) + rest.lost_kwh,
            operation_count=count + rest.operation_count,
            repair_count=rest.repair_count + 1,
            is_safe=rest.is_safe,
            is_whole=rest.is_whole,
            sheds=rest.sheds or any(timed.drop == "shed" for timed in operations),
            strands=rest.strands or bool(following.problem.has_dear_flows and dark_loads(following, its_genes).any()),
            next_operations=operations,
        )

    def _is_spent(self) -> bool:
        return self._effort_left <= 0 or self._budget.is_spent()

    @staticmethod
    def _may_beat(search: Search, trial: Outcome, future: Future) -> bool:
        repair_tick = next_repair_tick(search.problem) or 0
        return meets(lost_until_kwh(search.problem, search.candidate(trial.used), repair_tick), future.lost_kwh)


def _is_allowed(trial: Outcome, base: Outcome) -> bool:
    return trial.is_safe and trial.strain <= base.strain and trial.operations != base.operations


def _before_the_repair(search: Search, outcome: Outcome) -> tuple[EdgeOperation, ...]:
    """Only these are ever carried out, so sequences that share them have the same future."""
    repair_tick = next_repair_tick(search.problem) or NEVER
    return tuple(own for own in outcome.operations if own.tick < repair_tick)


def _shortened(search: Search, base: Outcome) -> Iterator[Outcome]:
    """The sequence without its last genes, and without each one alone."""
    seen = {_before_the_repair(search, base)}
    ordered, cuts = split_cuts(base.used)
    for k in reversed(range(len(ordered))):
        for kept in (ordered[:k], ordered[:k] + ordered[k + 1 :]):
            trial = search.evaluate((*kept, *cuts))
            if _is_allowed(trial, base) and (early := _before_the_repair(search, trial)) not in seen:
                seen.add(early)
                yield trial


def _switched_ahead(search: Search, base: Outcome, following: tuple[TimedOperation, ...]) -> Iterator[Outcome]:
    """The sequence with what the next plan would have to do first: only the openings, or all that can be done."""
    prepared = (_preparations(search, base, following, with_closings) for with_closings in (False, True))
    trials = {_before_the_repair(search, trial): trial for trial in prepared}
    yield from (trial for early, trial in trials.items() if early != _before_the_repair(search, base))


def _preparations(search: Search, base: Outcome, following: tuple[TimedOperation, ...], with_closings: bool) -> Outcome:
    problem, outcome, edges = search.problem, base, search.problem.edges
    numbers = [problem.edge_of(timed.operation) for timed in following]
    for timed, edge, partner in zip(following, numbers, [*numbers[1:], None], strict=False):
        if edge is None or problem.switches.crew_ticks[edge] or timed.drop:  # crews have repairs to make
            continue
        is_live = outcome.live[[edges.a[edge], edges.b[edge]]]
        if timed.operation.action == "open" and not is_live.any():
            gene = Gene(OPEN_NOW, edge)
        elif timed.operation.action == "close" and with_closings and not is_live.any():
            gene = Gene(edge, joins=True)
        elif timed.operation.action == "close" and with_closings and is_live.all() and partner is not None:
            gene = Gene(edge, partner)
        else:
            continue
        trial = search.evaluate((*outcome.used, gene))
        if (
            _is_allowed(trial, outcome)
            and meets(trial.lost_kwh, base.lost_kwh)
            and trial.last_tick < problem.window.end_tick
        ):
            outcome = trial
    return outcome
