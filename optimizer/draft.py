"""Gathers the strategies' schedules for one problem, and keeps the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from backfeed.grid.clock import NEVER
from backfeed.grid.state import Operation
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.play.jobs import Jobs, split_cuts
from backfeed.optimizer.play.player import Player, player_for
from backfeed.optimizer.problem.districts import gets_no_search, has_many_faults, is_storm
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.window import Hold
from backfeed.optimizer.review import avoidable_kwh
from backfeed.optimizer.schedule import Schedule
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.construct.builder import Adding, Builder
from backfeed.optimizer.strategies.construct.stage import Stage
from backfeed.optimizer.strategies.improve import Improver
from backfeed.optimizer.strategies.incidents import incidents_of, searched_apart
from backfeed.optimizer.strategies.route.router import chosen_again
from backfeed.optimizer.strategies.route.routes import Routes
from backfeed.optimizer.strategies.route.routing import Outset
from backfeed.optimizer.strategies.stages import Stages, method_for
from backfeed.optimizer.strategies.starts import as_a_search_writes_it, kept_jobs
from backfeed.optimizer.work.clearing import Clearing
from backfeed.scenarios.model.conditions import Conditions

BUILDS_KEPT, LEAST_KEPT_SHARE = 4, 0.15  # the search leaves time to complete and improve its schedule
CHECK_BUILDS = 2  # verifying a plan takes about this many times as long as building one
BRIEF_SHARE = 0.04  # of the work, for switching that need hold only until the first repair
APART_SHARE = 0.65  # of the search, for its incidents one by one
STORM_KEPT_SHARE = 0.45  # of the time that is left, for verifying what has been built
FULL_SEARCH_SHARE = 0.1  # with crews: a first stage in which this much of the loss is avoidable gets the whole search


class Draft:
    def __init__(self, conditions: Conditions, snapshot: Snapshot, routes: Routes, budget: Budget, hold: Hold) -> None:
        """The search's switching must last as long as `hold` says."""
        player = player_for(conditions, snapshot, hold)
        if snapshot.work and (is_storm(player.problem) or gets_no_search(player.problem)):  # it waits for the storm
            player = player_for(conditions, replace(snapshot, work=()), hold)
        self.player, self.problem, self.budget = player, player.problem, budget
        self.builder = Builder(player=player.to_the_end(), routes=routes, budget=budget)
        self.search, self.is_left_unsafe = Search(player), False
        self.is_storm = gets_no_search(self.problem)
        if self.is_storm:
            self._build_storm()
            self.is_storm = self.best.outcome.is_safe or is_storm(self.problem)
        if not self.is_storm:
            clearing = Clearing(self.problem, budget) if self.problem.snapshot.work else None
            self.builder = Builder(player=self.builder.player, routes=routes, budget=budget, clearing=clearing)
            self._gather()

    def _build_storm(self) -> None:
        """There is time to build one schedule, and none to search. It goes on from the jobs that crews have begun."""
        self.stages = Stages(self.search, self.builder, self.budget)
        self.bound_kwh = self.stages.run("greedy")
        snapshot, player = self.problem.snapshot, self.builder.player
        begun = player.evaluate(kept_jobs(self.problem, until_tick=_last_begun_tick(snapshot)))
        jobs = begun.used if begun.is_safe else ()
        if self.builder.routes.work_share and not self.problem.has_patrols:
            self.builder = self._routed_after(jobs)
        self.builder = self._given_time()
        self.best = self._built(jobs, "all")
        self.proposed_kwh = self.best.outcome.lost_kwh

    def _given_time(self) -> Builder:
        """Half as long as the plan has taken so far, even past the limit. Else a storm could stall in its set-up."""
        left_s = self.budget.left_s()
        span_s = max((1 - STORM_KEPT_SHARE) * left_s, self.budget.spent_s / 2)
        return replace(
            self.builder, budget=self.budget.part(1, left_s - span_s) if self.budget.has_clock else self.budget
        )

    def _gather(self) -> None:
        budget, routes = self.budget, self.builder.routes
        is_alone, began_s = method_for(self.search, budget) in ("whole", "knapsack"), budget.elapsed_s
        adding: Adding = "way_home" if is_alone or self.problem.settings.max_steps else "all"
        self.best = self._built((), adding)
        unplanned = (job.due_tick for job in self.problem.snapshot.work if job.permit_tick == NEVER)
        kept = kept_jobs(self.problem, min(unplanned, default=NEVER))
        self.stages = self._stages(self._search_budget(budget.elapsed_s - began_s), is_alone)
        if kept:
            self._offer(self._built(kept), wins_ties=True)
            self.search.start_from(as_a_search_writes_it(kept))
        self.bound_kwh = self.stages.run(method_for(self.search, budget))
        self._offer_stage(self.search.best)
        if not is_alone and self._may_gain_by_holding_briefly:
            self._search_briefly()
        if routes.work_share and not self.problem.has_patrols and self.problem.switches.work_ticks.any():
            self._route_again()
            if not has_many_faults(self.problem.snapshot):  # the repairs may be better made before any manual pick-up
                self._offer(self._built(self.builder.with_crews_sent(()), adding))
        self.proposed_kwh = self.best.outcome.lost_kwh
        if self.best.outcome.is_safe:
            self.builder, self.best = Improver(self.builder, self.best).run()

    def _stages(self, budget: Budget, is_alone: bool) -> Stages:
        """Where there are incidents to search apart, the whole's search starts from their sequences."""
        count, idle_kwh = len(self.player.play(self.best.first_switching).bookings), self.search.best_lost_kwh
        if is_alone or self.problem.snapshot.after_repair or not (incidents := incidents_of(self.problem, count)):
            return Stages(self.search, self.builder, budget)
        apart = budget.part(APART_SHARE, (1 - APART_SHARE) * budget.left_s())
        self.search.start_from(searched_apart(self.player, incidents, apart))
        stages = Stages(self.search, self.builder, budget.part(1 - APART_SHARE, 0))
        stages.gains_kwh["search"] = idle_kwh - self.search.best_lost_kwh
        return stages

    def _built(self, jobs: Jobs, adding: Adding = "way_home", later: Sequence[tuple[int, Jobs]] = ()) -> Schedule:
        return Schedule.of(self.builder.player, self.builder.completed(jobs, adding, later))

    def _offer(self, schedule: Schedule, wins_ties: bool = False) -> None:
        if not self.best.beats(schedule) if wins_ties else schedule.beats(self.best):
            self.best = schedule

    def _offer_stage(self, jobs: Jobs) -> None:
        """As it is and, if it outlasts the first repair or permit, with its late jobs left out or put after that.

        After a repair, all from its first wait on is late, since the way home would else wait too.
        """
        built = [self._built(jobs)]
        outcome, (_, cuts) = self.player.play(jobs), split_cuts(jobs)
        first_tick = int(built[0].outcome.repairs["end_tick"].min(initial=NEVER))
        first_tick = min([first_tick, *(job.due_tick for job in self.problem.snapshot.work)])
        if self.problem.snapshot.after_repair:
            first_tick = min(
                [first_tick, *(own.tick - 1 for own in outcome.operations if jobs[own.job].wait == own.tick)]
            )
        late = {own.job: own.tick for own in outcome.operations if own.tick > first_tick}
        if late:
            early = tuple(job for k, job in enumerate(jobs) if k not in late)
            built += [
                self._built(early),
                self._built(early, later=[(tick, (jobs[k], *cuts)) for k, tick in late.items()]),
            ]
        self.is_left_unsafe |= not any(own.outcome.is_safe for own in built)
        for schedule in reversed(built):
            self._offer(schedule, wins_ties=True)

    def _route_again(self) -> None:
        before, best, first = self.builder, self.best, self.best.first_switching
        self.builder = self._routed_after(first)
        if self.builder.routes.errands != before.routes.errands:
            self._offer(self._built(first))
        self.builder = before if self.best is best else self.builder

    def _routed_after(self, jobs: Jobs) -> Builder:
        scene = self.builder.player.after(jobs, checks=False).start
        root, crews = scene.positions["root"], scene.crews
        served = scene.served if len(scene.served) else root >= 0
        outset = Outset(root, served, scene.closed, crews["free_tick"], crews["site"])
        outset = outset._replace(district=self.builder.split_for(jobs).of_node)
        return replace(self.builder, routes=chosen_again(self.builder.routes, self.problem, outset, self.budget))

    def _search_budget(self, build_s: float) -> Budget:
        share, player = 1.0, self.player
        if self.problem.snapshot.crews:
            stage = Stage(self.builder.player, self.builder.first_prospects, self.budget)
            player.price_crews_at(stage.waiting_kw, stage.prospects.has_work_left)
        if len(self.best.stage_ends) > 2 and self.problem.snapshot.crews:
            share = min(
                avoidable_kwh(self.best)[0][1] / (FULL_SEARCH_SHARE * self.best.outcome.lost_kwh + 1e-9) + 0.01, 1
            )
        kept_s = CHECK_BUILDS * build_s * (not self.problem.has_dear_flows)
        if len(self.best.stage_ends) > 1:
            kept_s = max(BUILDS_KEPT * build_s, LEAST_KEPT_SHARE * self.budget.limit_s)
        return self.budget.part(
            min(share, 1 - 1.5 * self.builder.routes.work_share), min(kept_s, self.budget.left_s() / 2)
        )

    @property
    def _may_gain_by_holding_briefly(self) -> bool:
        """Load is dark at the first repair, which is not its own but may open another way for it."""
        problem, first_tick = self.problem, min(self.problem.snapshot.repair_ticks, default=NEVER)
        if first_tick >= problem.window.hold_tick or self.budget.is_spent():
            return False
        outcome = self.player.play(self.search.best)
        is_served = outcome.served if outcome.last_tick <= first_tick else problem.was_served
        waits = (problem.awaited_ticks > first_tick) & SwitchingBound(problem).reachable
        return bool((waits & ~is_served & (problem.objective.weight_kw > 0)).any())

    def _search_briefly(self) -> None:
        problem = self.problem
        search = Search(Player(Problem(problem.conditions, problem.snapshot, problem.may_shed, "first_repair")))
        budget = Budget(BRIEF_SHARE * self.stages.budget.limit_s, self.budget.time_min, has_clock=False)
        Stages(search, self.builder, budget).run("search")
        self._offer(self._built(search.best))


def _last_begun_tick(snapshot: Snapshot) -> int:
    """When the operations are over that have been begun, and the drives to crews' next jobs."""
    begun = {crew.switch for crew in snapshot.crews} | {snapshot.under_way and snapshot.under_way.operation}
    first_ticks = {own.operation: own.tick for own in reversed(snapshot.pending)}
    next_jobs = {job.crew: job for job in reversed(snapshot.crew_jobs)}
    driven = (job for crew, job in next_jobs.items() if snapshot.crews[crew].is_driving)
    ends = (first_ticks.get(job.task, 0) if isinstance(job.task, Operation) else job.start_tick for job in driven)
    return max([*ends, *(tick for operation, tick in first_ticks.items() if operation in begun)], default=0)
