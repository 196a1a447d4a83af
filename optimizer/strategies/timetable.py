"""Orders and times the switching that a model has chosen. It draws no random numbers, and takes only what gains."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.records import (
    DISCONNECTOR,
    LOOP_RATING,
    LOW_VOLTAGE,
    OUT_OF_FUEL,
    OVER_DUTY,
    P_LOW,
    RATING,
    STEP_LOAD,
)
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome, split_cuts
from backfeed.optimizer.play.kernel.work import CUT, wait_for
from backfeed.optimizer.problem.answers import Candidate, Flaw, Sketch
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


class Timetabler:
    """Offers each sketch to the search's record of the best sequence. The search itself never walks."""

    def __init__(self, search: Search, budget: Budget) -> None:
        self.search, self.budget = search, budget
        self._seen: dict[Jobs, Outcome] = {}
        self._draft = search.player.play(())

    @property
    def best_cost(self) -> float:
        return self.search.best_cost

    def best(self) -> Candidate:
        return self.search.player.candidate(self.search.best)

    def draft(self) -> Candidate:
        return self.search.player.candidate(self._draft.used)

    def begin_draft(self, cleared: Array) -> None:
        """As the best sequence, without what it does for a mask of nodes."""
        best = self.search.player.play(self.search.best)
        is_kept = self.search.problem.edges.touching(best.live & ~cleared)
        self._draft = self.search.player.play(job for job in best.used if is_kept[job.edge])

    def offer(self, sketch: Sketch) -> Flaw | None:
        """Add it to the draft, or else give what breaks."""
        search, jobs = self.search, sketched_jobs(self.search, sketch, self._draft)
        if jobs not in self._seen:
            outcome = self._made_safe(jobs)
            self._seen[jobs] = self._improved(outcome) if outcome.is_safe else outcome
            if (fallback := self._seen[jobs] if outcome.is_safe else self._trimmed(outcome)).is_safe:
                search.start_from(fallback.used)
            self.budget.report(search.problem.model_name, search.best_lost_kwh)
        if not self._seen[jobs].is_safe:
            return self._flaw(self._seen[jobs], sketch)
        self._draft = self._seen[jobs]
        return None

    def _made_safe(self, jobs: Jobs) -> Outcome:
        """By what the model does not see: regulators at neutral, an island's steps, and the last minutes."""
        search = self.search
        outcome = with_neutrals(search.player, search.player.play(()), jobs)
        for _ in range(MOST_PASSES):
            if not (outcome.snag and outcome.snag.kind == STEP_LOAD):
                break
            smaller = (search.player.evaluate(own) for own in self._split(outcome, at_once=True))
            better = min(smaller, key=lambda own: own.snag.excess if own.snag else 0, default=None)
            if better is None or (better.snag and better.snag.excess > outcome.snag.excess):
                break
            outcome = better
        if outcome.is_safe or not any(job.wait for job in jobs):
            return outcome
        # A start-up runs from a closing, which the model puts at the start of its period.
        return search.player.evaluate(self._awaiting(job, outcome) for job in outcome.used)

    def _awaiting(self, job: Job, outcome: Outcome) -> Job:
        now_tick = self.search.problem.window.now_tick
        is_near = (job.wait < outcome.ready_ticks) & (outcome.ready_ticks < now_tick + 1.5 * (job.wait - now_tick))
        return job._replace(wait=wait_for(int(np.argmax(outcome.ready_ticks * is_near)))) if is_near.any() else job

    def _trimmed(self, outcome: Outcome) -> Outcome:
        """Without one closing, so that there is a plan even if the time runs out."""
        ordered, cuts = split_cuts(outcome.used)
        trials = ((*ordered[:k], *ordered[k + 1 :], *cuts) for k in range(len(ordered)))
        return self._first_safe(trials, self.search.best_cost) or outcome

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

    @staticmethod
    def _reordered(outcome: Outcome) -> Iterator[Jobs]:
        ordered, cuts = split_cuts(outcome.used)
        for first in range(len(ordered)):
            for end in range(first + 1, min(first + LONGEST_RUN, len(ordered)) + 1):
                run, rest = ordered[first:end], ordered[:first] + ordered[end:]
                yield from ((*rest[:k], *run, *rest[k:], *cuts) for k in range(len(rest) + 1) if k != first)

    def _split(self, outcome: Outcome, at_once: bool = False) -> Iterator[Jobs]:
        """A pick-up in two parts, so that the first need not wait for the openings of the second."""
        problem, (ordered, cuts) = self.search.problem, split_cuts(outcome.used)
        played = self.search.player.play(ordered + cuts)
        for node in np.flatnonzero(played.live & ~problem.start.live).tolist():
            edge, number = int(played.feeding.edge[node]), int(played.fed_by[node])
            is_inner = problem.switches.exists[edge] and problem.edges.was_closed[edge] and Job(CUT, edge) not in cuts
            if is_inner and problem.edges.kind[edge] != HOLD:
                last = next((k for k in range(number + 1, len(ordered)) if ordered[k].wait), len(ordered))
                for k in {number + 1} if at_once else {number + 1, last}:
                    yield (*ordered[:k], Job(edge), *ordered[k:], *cuts, Job(CUT, edge))

    def _sooner(self, outcome: Outcome) -> Outcome:
        """Each wait in turn ends as soon as is safe: at once, with a start-up, or at a moment found by halving."""
        search, now_tick = self.search, self.search.problem.window.now_tick
        for k in range(len(outcome.used)):
            jobs = outcome.used
            if k >= len(jobs) or jobs[k].wait <= 0 or self.budget.is_spent(CLOCK_SHARE):
                continue

            def waiting(tick: int, jobs: Jobs = jobs, k: int = k) -> Jobs:
                return (*jobs[:k], jobs[k]._replace(wait=tick), *jobs[k + 1 :])

            early, late = now_tick // WAIT_GRID_TICKS, jobs[k].wait // WAIT_GRID_TICKS
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (
                    (early, middle)
                    if search.player.screen(waiting(middle * WAIT_GRID_TICKS)).is_safe
                    else (middle, late)
                )
            started = np.flatnonzero((now_tick < outcome.ready_ticks) & (outcome.ready_ticks < jobs[k].wait)).tolist()
            trials = map(waiting, (0, *map(wait_for, started), late * WAIT_GRID_TICKS))
            outcome = self._first_safe(trials, outcome.lost_kwh) or outcome
        return outcome

    def _flaw(self, outcome: Outcome, sketch: Sketch) -> Flaw | None:
        problem, snag = self.search.problem, outcome.snag
        if snag is None:
            return None
        if snag.kind in (OUT_OF_FUEL, STEP_LOAD) or snag.kind >= P_LOW:
            nodes = [problem.generator_nodes[snag.at]]
        else:
            on_edge = snag.kind in (RATING, LOOP_RATING, OVER_DUTY, DISCONNECTOR)
            nodes = [problem.edges.a[snag.at], problem.edges.b[snag.at]] if on_edge else [snag.at]
        done = {edge for tick, edge, closes, *_ in outcome.operations if closes and tick <= snag.tick}
        to_come = (k for k, stage in enumerate(sketch) if stage.closings and done.isdisjoint(stage.closings))
        root, tank = int(outcome.feeding.root[nodes].max()), snag.at if snag.kind == OUT_OF_FUEL else None
        sag = (snag.at, snag.excess) if snag.kind == LOW_VOLTAGE else None
        return Flaw(snag.tick, root, next(to_come, len(sketch)), tank, sag)
