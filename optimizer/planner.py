"""The planner: route the crews, build a schedule, let the strategies improve it, and verify it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from backfeed.grid.clock import NEVER, minutes
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.draft import Draft
from backfeed.optimizer.issuing import make_plan
from backfeed.optimizer.plan import Plan, Progress, Snapshot
from backfeed.optimizer.problem.districts import has_much_damage
from backfeed.optimizer.problem.problem import Problem, has_dear_flows
from backfeed.optimizer.strategies.postings import choose_postings, gains_by, posted
from backfeed.optimizer.strategies.refuelling import with_refuelling
from backfeed.optimizer.strategies.route.router import choose_routes
from backfeed.optimizer.strategies.route.routes import Routes
from backfeed.optimizer.work.holding import postings_for_work
from backfeed.scenarios.model.conditions import Conditions

CLOSING_SHARE, DEAR_CLOSING_SHARE = 0.02, 0.3  # of the clock, for the exact check and the refusals
INTERIM_SHARE = 0.02  # of the work, for a plan that will soon be made again
STORM_SHARE = 0.3  # and for one that new finds are likely to upset
SECOND_SHARE = 0.2  # of the work, for a search under another hold


class RestorationPlanner:
    def __init__(
        self,
        conditions: Conditions,
        listener: Callable[[Progress], None] | None = None,
        *,
        is_repeatable: bool = False,
        explains: bool = True,
    ) -> None:
        """A repeatable planner has no clock, and so no solver. One that `explains` says why a switch stays open."""
        self.conditions, self.listener = conditions, listener
        self.is_repeatable, self.explains = is_repeatable, explains
        self.settings = conditions.scenario.planner

    def __call__(self, snapshot: Snapshot) -> Plan:
        conditions, limit_s = snapshot.outlook or self.conditions, self.settings.time_limit_s
        budget = Budget(limit_s, minutes(snapshot.tick), self.listener, not self.is_repeatable)
        budget.report("search")
        closing_share = DEAR_CLOSING_SHARE if has_dear_flows(conditions.scenario.network) else CLOSING_SHARE
        share = STORM_SHARE if has_much_damage(conditions.scenario, snapshot) else 1
        working = budget.part(share if snapshot.expires_tick == NEVER else INTERIM_SHARE, closing_share * limit_s)
        routes = choose_routes(conditions, snapshot, working)
        conditions, snapshot = with_refuelling(conditions, routes.expected_by(snapshot))
        if not (snapshot.mobiles and (snapshot.faults or snapshot.work)):
            return self._plan(conditions, snapshot, routes, working, budget)[0]
        snapshot = replace(snapshot, is_narrowed=True)
        plan, problem = self._plan(conditions, snapshot, routes, working.part(0.5, working.left_s() / 2), budget)
        if not (postings := choose_postings(problem, plan) or postings_for_work(problem, plan)):
            return plan
        other, _ = self._plan(
            *with_refuelling(*posted(conditions, snapshot, postings)), routes, working.part(0.5, 0), budget
        )
        return replace(other, postings=postings) if gains_by(postings, other, plan) else plan

    def _plan(
        self, conditions: Conditions, snapshot: Snapshot, routes: Routes, working: Budget, budget: Budget
    ) -> tuple[Plan, Problem]:
        draft = Draft(conditions, snapshot, routes, working, "own_repair")
        if draft.is_left_unsafe:  # it counted on a way home, and there is none
            lasting = Draft(conditions, draft.problem.snapshot, routes, working.part(SECOND_SHARE, 0), "end")
            draft = draft if draft.best.beats(lasting.best) else lasting
        explains = self.explains and snapshot.expires_tick == NEVER
        return make_plan(draft, budget, holds_set_points=not self.is_repeatable, explains=explains), draft.problem
