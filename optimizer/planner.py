"""The planner: state the problem, let the strategies find candidates, and give the best that is verified."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, minutes
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.holding import with_held_set_points
from backfeed.optimizer.drops import timed_operations
from backfeed.optimizer.explain import abnormal_notes, find_obstacles
from backfeed.optimizer.onward.lookahead import Future, Lookahead
from backfeed.optimizer.onward.undone import without_undone
from backfeed.optimizer.plan import Plan, PlannerWarning, Progress, Snapshot, Status
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.problem.problem import Problem, has_dear_flows
from backfeed.optimizer.problem.window import Hold
from backfeed.optimizer.refusals import refused_reclosings
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.last_resorts import bring_back_in_stages, dark_loads, rebuild
from backfeed.optimizer.search.finish.normalise import normalise
from backfeed.optimizer.search.finish.prune import prune, prune_detours
from backfeed.optimizer.search.finish.shedding import delay_shedding
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.sequence import Gene, split_cuts
from backfeed.optimizer.search.starts import pending_genes
from backfeed.optimizer.stages import Stages, method_for
from backfeed.optimizer.verify import Verdict, Verifier
from backfeed.scenarios.model.conditions import Conditions

LOOKAHEAD_SHARE = 0.2  # of the clock
DEAR_CLOSING_SHARE = 0.3  # likewise, where flows are dear: for the last future, the exact check and the obstacles
QUICK_SHARE = 0.04  # of the search's work, for each plan that is only looked at


class Found(NamedTuple):
    """What the strategies came to."""

    search: Search
    genes: tuple[Gene, ...]
    steps: int  # without the way back
    bound_kwh: float | None
    stages: Stages

    @property
    def is_left_abnormal(self) -> bool:
        """It counted on a way back to normal, and there is none."""
        problem = self.search.problem
        if problem.snapshot.repair_ticks or problem.window.hold_tick == problem.window.end_tick:
            return False
        return bool((self.search.play(self.genes).closed != problem.edges.normally_closed).any())

    @property
    def may_gain_by_holding_briefly(self) -> bool:
        """Load may be dark at the first repair, which is not its own but may open another way for it."""
        problem, outcome = self.search.problem, self.search.play(self.genes)
        first_tick = min(problem.snapshot.repair_ticks)
        is_live = outcome.served if outcome.last_tick <= first_tick else problem.was_served
        waits = (problem.awaited_ticks > first_tick) & ~problem.is_forbidden
        return bool((waits & ~is_live & (problem.objective.weight_kw > 0)).any())

    @property
    def served(self) -> Array:
        """The buses whose load it leaves supplied."""
        problem = self.search.problem
        return problem.nodes.bus[self.search.play(self.genes).served & (problem.objective.weight_kw > 0)]


class RestorationPlanner:
    def __init__(
        self,
        conditions: Conditions,
        listener: Callable[[Progress], None] | None = None,
        *,
        is_repeatable: bool = False,
        explains: bool = True,
    ) -> None:
        """A repeatable planner has no clock, and so no solver. One that `explains` names each dark load's obstacle."""
        self.conditions, self.listener = conditions, listener
        self.is_repeatable, self.explains = is_repeatable, explains
        self.settings = conditions.scenario.planner

    def __call__(self, snapshot: Snapshot) -> Plan:
        budget = Budget(self.settings.time_limit_s, minutes(snapshot.tick), self.listener, not self.is_repeatable)
        budget.report("search")
        has_repairs = min(snapshot.repair_ticks, default=NEVER) < self.conditions.horizon_ticks
        closing_share = DEAR_CLOSING_SHARE * has_dear_flows(self.conditions.scenario.network)
        with budget.keeping_back(LOOKAHEAD_SHARE * has_repairs + closing_share):
            found = self._find_lasting(snapshot, budget)
        lookahead = Lookahead(self._plan_quickly, budget)
        with budget.keeping_back(closing_share):
            genes, future = lookahead.improve(found.search, found.genes)
        if (
            self.settings.method != "whole"
            and future.repair_count
            and future.is_whole
            and found.may_gain_by_holding_briefly
        ):
            brief = self._find(snapshot, self._quick_budget(snapshot), "first_repair")
            other = lookahead.future(brief.search, brief.genes)
            if other.is_safe and not other.sheds and other.beats(future):
                found, genes, future = brief._replace(bound_kwh=found.bound_kwh), brief.genes, other
        genes = without_undone(found.search, genes, future.next_operations, self._resume, budget)
        return self._plan(found, genes, future, budget)

    def _resume(self, snapshot: Snapshot) -> Search:
        search = Search(Problem(snapshot.outlook or self.conditions, snapshot))
        search.allow_steps(UNLIMITED_STEPS)
        search.start_from(pending_genes(search.problem))
        return search

    def _quick_budget(self, snapshot: Snapshot) -> Budget:
        return Budget(QUICK_SHARE * self.settings.time_limit_s, minutes(snapshot.tick), has_clock=False)

    def _plan_quickly(self, snapshot: Snapshot) -> tuple[Search, tuple[Gene, ...]]:
        found = self._find_lasting(snapshot, self._quick_budget(snapshot))
        return found.search, found.genes

    def _find_lasting(self, snapshot: Snapshot, budget: Budget) -> Found:
        found = self._find(snapshot, budget, "own_repair")
        if found.is_left_abnormal:
            found = _held_to_the_end(found) or self._find(snapshot, budget, "end")
        return _with_room_made(found, budget) or found

    def _find(self, snapshot: Snapshot, budget: Budget, hold: Hold) -> Found:
        search = _begin_search(snapshot.outlook or self.conditions, snapshot, hold)
        stages = Stages(search, budget)
        bound_kwh = stages.run(method_for(search, budget, self.is_repeatable))
        restored = prune(search, search.evaluate(search.best))
        genes = normalise(search, restored.used, budget) if snapshot.after_repair else restored.used
        if genes != restored.used:
            genes = prune_detours(search, genes)
        if search.problem.may_shed and not search.is_strained_now:
            genes = delay_shedding(search, genes)
        return Found(search, genes, restored.steps, bound_kwh, stages)

    def _plan(self, found: Found, genes: tuple[Gene, ...], future: Future, budget: Budget) -> Plan:
        search, problem, bound_kwh = found.search, found.search.problem, found.bound_kwh
        verifier = Verifier(problem, lambda: search.candidate(()))
        genes, candidate, verdict, faults = _verified(search, verifier, genes)
        if verdict.is_within_limits and not self.is_repeatable:  # nobody has to follow a study's set points
            candidate = with_held_set_points(verifier, candidate)
        objective_kwh = future.lost_kwh if future.repair_count and not faults else verdict.objective_kwh
        if bound_kwh is not None and not meets(bound_kwh, objective_kwh):
            if verdict.is_within_limits:  # a bound holds only for plans that keep the limits
                faults.append(f"a bound of {bound_kwh:,.1f} was dropped, since a plan loses {objective_kwh:,.1f}")
            bound_kwh = None
        for fault in faults:
            warnings.warn(fault, PlannerWarning, stacklevel=1)
        with search.step_limit(UNLIMITED_STEPS):
            outcome = search.evaluate(genes)
        is_proved = bound_kwh is not None and meets(objective_kwh, bound_kwh)
        return Plan(
            operations=timed_operations(problem, candidate),
            set_points=candidate.set_points,
            until_tick=candidate.until_tick,
            model=found.stages.model,
            status=_status(verdict, budget, is_proved),
            within_limits=verdict.is_within_limits,
            objective=objective_kwh,
            bound=objective_kwh if is_proved else bound_kwh,  # a proof differs from it only by rounding
            steps=min(found.steps, outcome.steps),
            gains=found.stages.gains_kwh,
            obstacles=find_obstacles(search, outcome, found.genes) if self.explains else {},
            refusals=refused_reclosings(search, outcome) if self.explains else (),
            effort=search.effort,
            unfinished_size=found.stages.unfinished_size,
            notes=(*faults, *found.stages.notes, *abnormal_notes(problem, outcome.closed)),
        )


def _held_to_the_end(found: Found) -> Found | None:
    """The same sequence, if it is safe for good. That spares a second search, for which there may be no time."""
    before = found.search.problem
    search = Search(Problem(before.conditions, before.snapshot, before.may_shed, hold="end"))
    with search.step_limit(UNLIMITED_STEPS):
        outcome = search.evaluate(found.genes)
    return found._replace(search=search) if outcome.is_safe and not outcome.is_strained else None


def _with_room_made(found: Found, budget: Budget) -> Found | None:
    """Where their own repairs are done, supplied load may be dropped for a while so that no one stays dark."""
    before = found.search.problem
    if before.snapshot.deratings or not before.snapshot.after_repair or not dark_loads(found.search, found.genes).any():
        return None
    search, genes = found.search, rebuild(found.search, budget)
    if not genes and before.has_dear_flows and not before.may_shed:  # only then are simple units moved
        search = Search(Problem(before.conditions, before.snapshot, may_shed=True))
        genes = normalise(search, (), budget)
        genes = None if dark_loads(search, genes).any() else genes
    if not genes and before.scenario.cold_load:
        search = Search(Problem(before.conditions, before.snapshot, may_shed=True))
        genes = bring_back_in_stages(search, budget)
    other = found._replace(search=search, genes=genes or (), bound_kwh=None)
    return other if genes and np.isin(found.served, other.served).all() else None


def _begin_search(conditions: Conditions, snapshot: Snapshot, hold: Hold) -> Search:
    search = Search(Problem(conditions, snapshot, hold=hold))
    if search.is_strained or search.is_strained_now:
        search = Search(Problem(conditions, snapshot, may_shed=True, hold=hold))
    search.start_from(pending_genes(search.problem))
    return search


def _verified(
    search: Search, verifier: Verifier, genes: tuple[Gene, ...]
) -> tuple[tuple[Gene, ...], Candidate, Verdict, list[str]]:
    """The sequence or, if the verifier rejects it, the longest start of it that passes. Last come the reasons."""
    reasons: list[str] = []
    ordered, cuts = split_cuts(genes)
    while True:
        candidate = search.candidate(genes)
        verdict = verifier.verdict(candidate)
        if not verdict.rejection or not ordered:
            return genes, candidate, verdict, reasons[:1]
        reasons.append(f"the plan was cut short, since the exact check found that {verdict.rejection}")
        ordered.pop()
        genes = (*ordered, *cuts)


def _status(verdict: Verdict, budget: Budget, is_proved: bool) -> Status:
    if not verdict.is_within_limits:
        return "infeasible"
    return "time_limit" if budget.cut_in else "optimal" if is_proved else "feasible"
