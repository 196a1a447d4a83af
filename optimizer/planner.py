"""The planner: route the crews, build a schedule, let the strategies improve it, and verify it."""

from __future__ import annotations

from collections.abc import Callable

from backfeed.grid.clock import minutes
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.draft import Draft
from backfeed.optimizer.issuing import make_plan
from backfeed.optimizer.plan import Plan, Progress, Snapshot
from backfeed.optimizer.problem.problem import has_dear_flows
from backfeed.optimizer.strategies.route.routes import choose_routes
from backfeed.scenarios.model.conditions import Conditions

CLOSING_SHARE, DEAR_CLOSING_SHARE = 0.02, 0.3  # of the clock, for the exact check and the obstacles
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
        """A repeatable planner has no clock, and so no solver. One that `explains` names each dark load's obstacle."""
        self.conditions, self.listener = conditions, listener
        self.is_repeatable, self.explains = is_repeatable, explains
        self.settings = conditions.scenario.planner

    def __call__(self, snapshot: Snapshot) -> Plan:
        conditions, limit_s = snapshot.outlook or self.conditions, self.settings.time_limit_s
        budget = Budget(limit_s, minutes(snapshot.tick), self.listener, not self.is_repeatable)
        budget.report("search")
        closing_share = DEAR_CLOSING_SHARE if has_dear_flows(conditions.scenario.network) else CLOSING_SHARE
        working = budget.part(1, closing_share * limit_s)
        routes = choose_routes(conditions, snapshot, working)
        draft = Draft(conditions, routes.expected_by(snapshot), routes, working, "own_repair")
        if draft.is_left_unsafe:  # it counted on a way home, and there is none
            lasting = Draft(conditions, draft.problem.snapshot, routes, working.part(SECOND_SHARE, 0), "end")
            draft = draft if draft.best.beats(lasting.best) else lasting
        return make_plan(draft, budget, holds_set_points=not self.is_repeatable, explains=self.explains)
