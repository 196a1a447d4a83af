"""Orders and times the switching that a model has chosen. It draws no random numbers, and takes only what gains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.records import (
    DISCONNECTOR,
    LOOP_RATING,
    LOST_PHASE,
    LOW_VOLTAGE,
    OUT_OF_FUEL,
    OUT_OF_REACH,
    OVER_DUTY,
    P_LOW,
    RATING,
    STEP_LOAD,
)
from backfeed.optimizer.model.course import Course
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome, Snag, split_cuts
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import CUT, wait_for
from backfeed.optimizer.problem.answers import EdgeOperation, Flaw, Sketch
from backfeed.optimizer.problem.layout import HOLD
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.construct.pick_ups import with_neutrals
from backfeed.optimizer.strategies.starts import sketched_jobs

LONGEST_RUN = 3  # of jobs that move together
MOST_CHECKS = 8  # of the changes that gain, in one pass
MOST_PASSES = 60
WAIT_GRID_TICKS = ticks(0.25)
CLOCK_SHARE = 0.95
UNMOVED_BY_LOAD = STEP_LOAD, LOST_PHASE, OUT_OF_REACH, OVER_DUTY, DISCONNECTOR


class Timetabler:
    """Offers each sketch to the search's record of the best sequence. The search itself never walks."""

    def __init__(self, search: Search, budget: Budget, step_gain: float) -> None:
        """Unless the user has set their number, further steps are allowed where they save this share of the loss."""
        self.search, self.player, self.problem, self.budget = search, search.player, search.problem, budget
        self._step_gain = step_gain

    @property
    def best_cost(self) -> float:
        return self.search.best_cost

    def course(self) -> Course:
        problem, work, outcome = self.problem, self.player.work, self.player.evaluate(self.search.best)
        controls = work.area.controls.copy()
        controls["position"] = work.now.taps
        is_overloaded = work.area.roots["is_overloaded"][problem.start.root] & problem.start.live & problem.may_shed
        price = float(work.weights.shed)
        return Course(problem=problem, outcome=outcome, controls=controls, sheddable=is_overloaded, shed_price=price)

    def offer(self, sketch: Sketch, course: Course, members: Array) -> Flaw | None:
        """In place of what the course does for a mask of nodes. Gives what breaks, if anything does."""
        player, known, ticks_by_job = (
            self.player,
            course.outcome,
            {own.job: own.tick for own in course.outcome.operations},
        )
        others = [(ticks_by_job.get(k, 0), known.jobs[k]) for k in np.flatnonzero(course.is_outside(members)).tolist()]
        with player.step_limit(self.problem.settings.max_steps or UNLIMITED_STEPS - 1):
            orders = [
                sketched_jobs(player, sketch, others, *own) for own in itertools.product((False, True), (True, False))
            ]
            outcomes = [with_neutrals(player, player.play(()), own) for own in dict.fromkeys(orders)]
            outcome = min(outcomes, key=lambda own: own.cost if own.is_safe else math.inf)
            if not outcome.is_safe:
                count = len(outcome.used)  # in some orders a job would be passed over
                moved = (own for own in self._reordered(outcome) if len(player.play(own).used) == count)
                if not (safe := self._first_safe(moved, math.inf)):
                    return self._flaw(player.evaluate(outcome.jobs), sketch)
                outcome = safe
            outcome = self._improved(outcome)
        if outcome.steps > self.problem.max_steps and outcome.cost < self.best_cost * (1 - self._step_gain):
            player.allow_steps(outcome.steps)
        self.search.start_from(outcome.used)
        self.budget.report(self.problem.model_name, self.search.best_lost_kwh)
        return None

    def _improved(self, outcome: Outcome) -> Outcome:
        for _ in range(MOST_PASSES):
            before = outcome
            for changes in (self._reordered, self._split):
                if not self.budget.is_spent(CLOCK_SHARE):
                    outcome = self._first_safe(changes(outcome), outcome.lost_kwh) or outcome
            if outcome is before and (outcome := self._sooner(outcome)) is before:
                break
        return outcome

    def _first_safe(self, trials: Iterator[Jobs], below_kwh: float) -> Outcome | None:
        """The one that loses least, among those that lose less than this."""
        losses = {jobs: self.search.player.lost_kwh(jobs) for jobs in trials}
        gaining = sorted((jobs for jobs in losses if not meets(below_kwh, losses[jobs])), key=losses.__getitem__)
        checks = 2 if self.search.problem.has_dear_flows else MOST_CHECKS
        return next((own for own in map(self.search.player.screen, gaining[:checks]) if own.is_safe), None)

    def _reordered(self, outcome: Outcome) -> Iterator[Jobs]:
        """Their count goes with the square of the plan's length, so the clock may end them."""
        ordered, cuts = split_cuts(outcome.used)
        for first in itertools.takewhile(lambda _: not self.budget.is_spent(CLOCK_SHARE), range(len(ordered))):
            for end in range(first + 1, min(first + LONGEST_RUN, len(ordered)) + 1):
                run, rest = ordered[first:end], ordered[:first] + ordered[end:]
                yield from ((*rest[:k], *run, *rest[k:], *cuts) for k in range(len(rest) + 1) if k != first)

    def _split(self, outcome: Outcome) -> Iterator[Jobs]:
        """A pick-up in two parts, so that the first need not wait for the openings of the second."""
        problem, (ordered, cuts) = self.search.problem, split_cuts(outcome.used)
        played = self.search.player.play(ordered + cuts)
        for node in np.flatnonzero(played.live & ~problem.start.live).tolist():
            edge, number = int(played.feeding.edge[node]), int(played.fed_by[node])
            is_inner = problem.switches.exists[edge] and problem.edges.was_closed[edge] and Job(CUT, edge) not in cuts
            if is_inner and problem.edges.kind[edge] != HOLD:
                last = next((k for k in range(number + 1, len(ordered)) if ordered[k].wait), len(ordered))
                for k in {number + 1, last}:
                    yield (*ordered[:k], Job(edge), *ordered[k:], *cuts, Job(CUT, edge))

    def _sooner(self, outcome: Outcome) -> Outcome:
        """Each wait in turn ends as soon as is safe: at once, with a start-up, or at a moment found by halving."""
        search, now_tick = self.search, self.search.problem.window.now_tick
        for k in range(len(outcome.used)):
            jobs = outcome.used
            if k >= len(jobs) or not jobs[k].wait or self.budget.is_spent(CLOCK_SHARE):
                continue

            def waiting(tick: int, jobs: Jobs = jobs, k: int = k) -> Jobs:
                return (*jobs[:k], jobs[k]._replace(wait=tick), *jobs[k + 1 :])

            until_tick = jobs[k].wait if jobs[k].wait > 0 else outcome.closing_ticks.get(k, now_tick)
            early, late = now_tick // WAIT_GRID_TICKS, until_tick // WAIT_GRID_TICKS
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (
                    (early, middle)
                    if search.player.screen(waiting(middle * WAIT_GRID_TICKS)).is_safe
                    else (middle, late)
                )
            started = np.flatnonzero((now_tick < outcome.ready_ticks) & (outcome.ready_ticks < until_tick)).tolist()
            trials = map(waiting, (0, *map(wait_for, started), late * WAIT_GRID_TICKS))
            outcome = self._first_safe(trials, outcome.lost_kwh) or outcome
        return outcome

    def _flaw(self, outcome: Outcome, sketch: Sketch) -> Flaw:
        if (snag := outcome.snag) is None:  # it breaks a rule of switching
            return Flaw(self.problem.window.now_tick, -1, len(sketch) - 1, False)
        done = [own for own in outcome.operations if own.tick <= snag.tick]
        stage, begun = 0, {(own.edge, own.closes) for own in done}
        for number, own in enumerate(sketch):
            changes = {(edge, True) for edge in own.closings} | {(edge, False) for edge in own.live_openings}
            due_tick = outcome.ready_ticks[list(own.awaited)].max(initial=own.start_tick)
            if changes.isdisjoint(begun) if changes else due_tick > snag.tick:
                break
            stage = number
        flaw = Flaw(snag.tick, self._root_of(done, snag), stage, snag.kind not in UNMOVED_BY_LOAD)
        last = outcome.jobs[done[-1].job] if done else None
        if last and min(last.close, last.open) >= 0 and done[-1].closes and done[-1].edge == last.close:
            is_in_loop = any(own.job == done[-1].job for own in outcome.operations[len(done) :])
            flaw = flaw._replace(loop=(last.close, last.open) if is_in_loop else None)
        return flaw._replace(
            empty_tank=snag.at if snag.kind == OUT_OF_FUEL else None,
            sag=(snag.at, snag.excess) if snag.kind == LOW_VOLTAGE else None,
        )

    def _root_of(self, done: list[EdgeOperation], snag: Snag) -> int:
        problem, closed = self.problem, self.problem.edges.was_closed.copy()
        for own in done:
            closed[own.edge] = own.closes
        if snag.kind in (OUT_OF_FUEL, STEP_LOAD) or snag.kind >= P_LOW:
            nodes = [problem.generator_nodes[snag.at]]
        else:
            on_edge = snag.kind in (RATING, LOOP_RATING, OVER_DUTY, DISCONNECTOR)
            nodes = [problem.edges.a[snag.at], problem.edges.b[snag.at]] if on_edge else [snag.at]
        return int(problem.layout.feeding(closed).root[nodes].max())
