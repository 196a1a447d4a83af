"""The restoration planner: reduce, search, optimise, return to normal, verify."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from backfeed.grid.clock import minutes
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.explain import find_obstacles, lone_pick_ups
from backfeed.optimizer.model.stages import optimise
from backfeed.optimizer.plan import Plan, Progress, SetPoint, Snapshot, Status, TimedOperation
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.engine import Gene, Outcome, Search
from backfeed.optimizer.search.kernel.records import CUT, OPEN_NOW, RECORD, UNLIMITED_STEPS
from backfeed.optimizer.search.normalise import abnormal_notes, normalise
from backfeed.optimizer.search.schedule import Schedule, meets
from backfeed.scenarios.model.conditions import Conditions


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
        conditions = snapshot.outlook or self.conditions
        search = Search(Area(conditions, snapshot))
        if search.strained_now:
            search = Search(Area(conditions, snapshot, may_shed=True))
        search.start_from(_pending_genes(search.area))
        switching = SwitchingBound(search.area)
        until = search.area.window.repaired_tick
        schedule = Schedule(search, budget, switching.least_kwh(until), switching.unavoidable_kwh(until))
        # The model cannot shed load, so easing a breach is always left to the search.
        method = "auto" if self.settings.method == "whole" and search.work.allowance.any() else self.settings.method
        if search.area.is_beyond_the_model or self.is_repeatable:
            method = "search"
        is_policy = self.settings.model == "knapsack" and not search.work.allowance.any()
        is_policy &= not any(generator.grid_forming for generator in search.area.generators)
        if is_policy:
            from backfeed.optimizer.knapsack_policy import restore_by_knapsack

            restore_by_knapsack(search, budget)
            method = "search"
        elif method != "whole":
            schedule.run()
            _add_lone_pick_ups(search, budget)
        searched_cost, found_by = search.best_cost, "knapsack" if is_policy else "search"
        is_hard = not meets(search.best_cost, schedule.bound) and not schedule.leaves_nothing_waiting()
        is_hard &= not self.is_repeatable
        # With crews, a plan leaves out a fault that has not been located, so it can bound nothing.
        is_located = all(fault.located_tick < conditions.horizon_ticks for fault in snapshot.faults)
        bound = _lower_bound(search.area, switching, budget, is_hard) if is_located or not snapshot.crews else None
        if (method == "whole" and not meets(search.best_cost, schedule.bound)) or (
            method == "auto" and is_hard and self.settings.model != "knapsack"
        ):
            optimise(schedule, whole=method == "whole")
            found_by = (
                self.settings.model if method == "whole" or not meets(searched_cost, search.best_cost) else found_by
            )
        return replace(self._finish(search, bound, budget), found_by=found_by)

    def _finish(self, search: Search, bound: float | None, budget: Budget) -> Plan:
        area, window = search.area, search.area.window
        restored = search.evaluate(search.best)
        genes = normalise(search, restored.used, budget) if area.snapshot.after_repair else restored.used
        with search.adjusted(max_steps=UNLIMITED_STEPS):
            outcome = search.evaluate(genes, RECORD)
        notes = [] if area.snapshot.repair_ticks else abnormal_notes(search, outcome)
        objective = outcome.ens_kwh
        return Plan(
            operations=tuple(
                TimedOperation(int(row["tick"]), area.operation(row["edge"], row["closes"]))
                for row in outcome.operations
                if row["tick"] < window.end_tick
            ),
            set_points=tuple(
                SetPoint(int(row["tick"]), area.generators[row["generator"]].name, complex(row["output"]) * BASE_KVA)
                for row in sorted(outcome.set_points, key=lambda row: row["tick"])
            ),
            until_tick=int(outcome.tally["until"]),
            obstacles=find_obstacles(search, outcome) if self.explains else {},
            model=self.settings.model,
            status=_status(outcome, bound, budget),
            within_limits=outcome.safe and outcome.strain == 0,
            objective=objective,
            bound=None if bound is None else objective if meets(objective, bound) else float(bound),
            steps=int(restored.tally["steps"]),
            notes=tuple(notes),
        )


def _pending_genes(area: Area) -> list[Gene]:
    """The rest of the last plan, as a start: it is often still the best."""
    edges = [area.edge_of(timed.operation) for timed in area.snapshot.pending]
    genes = []
    for k, (timed, edge) in enumerate(zip(area.snapshot.pending, edges, strict=True)):
        if edge is None:
            continue
        if timed.operation.action == "open":
            genes.append(Gene(OPEN_NOW if k == 0 and area.snapshot.under_way else CUT, edge))
        else:
            following = edges[k + 1] if k + 1 < len(edges) else None
            previous_tick = area.snapshot.pending[k - 1].tick if k else area.snapshot.tick
            waits = timed.tick > previous_tick + area.edges["ticks"][edge] and not area.snapshot.crews
            genes.append(Gene(edge, -1 if following is None else following, timed.tick if waits else 0))
    return genes


def _add_lone_pick_ups(search: Search, budget: Budget) -> None:
    """Leave no load dark that could simply be added at the end."""
    for _ in range(10):
        before = search.best_cost
        for genes in lone_pick_ups(search, search.evaluate(search.best)):
            if budget.is_spent(0.94):
                return
            search.start_from((*search.best, *genes))
        if search.best_cost == before:
            return


def _lower_bound(area: Area, switching: SwitchingBound, budget: Budget, with_capacity: bool) -> float:
    """Counts only up to the first repair, which may open paths that are not there now."""
    window = area.window
    until = min([window.repaired_tick, *area.snapshot.repair_ticks])
    bound = switching.least_kwh(until)
    if with_capacity and not budget.is_spent(0.9):
        from backfeed.optimizer.bounds.capacity import capacity_bound_kwh  # SciPy is slow to import

        budget.report("bound")
        split = min(switching.all_back_tick, until)
        later = capacity_bound_kwh(area, split, until, budget.left_s(0.94))
        budget.cut_in |= later is None
        bound = max(bound, switching.least_kwh(split) + (later or 0.0))
    return bound


def _status(outcome: Outcome, bound: float | None, budget: Budget) -> Status:
    if outcome.strain > 0 or not outcome.safe:
        return "infeasible"
    if budget.cut_in:
        return "time_limit"
    return "optimal" if bound is not None and meets(outcome.ens_kwh, bound) else "feasible"
