"""A schedule: every job until all is back to normal, as the player has priced it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.optimizer.plan import CrewJob
from backfeed.optimizer.play.jobs import Jobs, Outcome
from backfeed.optimizer.play.kernel.work import HAND_BACK
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.objective import KEPT_SHARE
from backfeed.optimizer.problem.problem import Problem

TIE = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    player: Player  # that counts to the end
    outcome: Outcome
    until_tick: int  # its last state has been checked to here, or as far as a stage's is
    is_whole: bool  # it was not cut short by the clock, and is not soon to be made again

    @staticmethod
    def of(player: Player, jobs: Jobs) -> Schedule:
        """A network that does not get back to normal must hold for good."""
        problem, played = player.problem, player.play(jobs)
        is_patrol = [bool(fault.patrol_from) for fault in problem.snapshot.faults]
        is_due = ~played.repairs["is_over"] & (played.repairs["end_tick"] < problem.window.end_tick)
        is_whole = (
            problem.snapshot.expires_tick == NEVER
            and not is_due[len(is_patrol) :].any()
            and not (is_due[: len(is_patrol)] & ~np.array(is_patrol, dtype=bool)).any()
        )
        is_normal = played.repairs["is_over"].all() and (played.closed == problem.edges.normally_closed).all()
        until_tick = problem.window.end_tick if is_whole and not is_normal else 0
        return Schedule(
            player=player, outcome=player.evaluate(played.used, until_tick), until_tick=until_tick, is_whole=is_whole
        )

    @property
    def problem(self) -> Problem:
        return self.player.problem

    @property
    def jobs(self) -> Jobs:
        return self.outcome.jobs

    @cached_property
    def cost(self) -> float:
        """The objective, with the prices of operations, of shedding, of strain and of turning crews round."""
        if not self.outcome.is_safe:
            return math.inf
        return (self.outcome.cost - self._after_patrols_kwh) * (1 + KEPT_SHARE * self._turns_a_crew_round)

    def beats(self, other: Schedule) -> bool:
        """On the planned work that it does, then on cost, on its permits' being on time, and on its switching."""
        if self.undone_count != other.undone_count and math.isfinite(self.cost + other.cost):
            return self.undone_count < other.undone_count
        if (
            math.isinf(self.cost)
            or math.isinf(other.cost)
            or abs(self.cost - other.cost) > TIE * (1 + self.player.work.weights.dark_kwh)
        ):
            return self.cost < other.cost
        return (sum(self.permit_ticks), *self._switching) < (sum(other.permit_ticks), *other._switching)

    @cached_property
    def permit_ticks(self) -> tuple[int, ...]:
        return tuple(self.outcome.repairs["start_tick"][self.problem.damage.first_work :].tolist())

    @property
    def undone_count(self) -> int:
        return self.permit_ticks.count(NEVER)

    @cached_property
    def stage_ends(self) -> list[int]:
        """The positions among its jobs at which each stage's switching has all been listed."""
        return [*(k for k, job in enumerate(self.jobs) if job.close == HAND_BACK), len(self.jobs)]

    @property
    def first_switching(self) -> Jobs:
        """Up to the first repair, or to the switching for the first planned job."""
        first = itertools.takewhile(lambda job: job.work < 0, self.jobs[: self.stage_ends[0]])
        return tuple(job for job in first if job.is_switching)

    @cached_property
    def crew_jobs(self) -> tuple[CrewJob, ...]:
        problem, end_tick, jobs = self.problem, self.problem.window.end_tick, []
        for own in (own for own in self.outcome.operations if own.crew >= 0 and own.tick < end_tick):
            operation = problem.operation(own.edge, own.closes)
            bus = problem.scenario.site_of(operation.element, operation.id)
            jobs.append((own.job, CrewJob(own.crew, own.begin_tick, bus, operation)))
        for number, crew, start_tick, end_tick, clears, place in self.outcome.stints:
            fault = problem.snapshot.faults[number]
            bus, task = fault.work_bus(problem.scenario), None if fault.patrol_from else fault.site
            jobs.append((place, CrewJob(crew, start_tick, bus, task, fault.patrol, clears, end_tick)))
        return tuple(job for _, job in sorted(jobs, key=lambda own: (own[1].start_tick, own[0])))

    def candidate(self) -> Candidate:
        return self.player.candidate(self.jobs, self.until_tick)

    @property
    def _switching(self) -> tuple[int, ...]:
        abnormal_count = np.count_nonzero(self.outcome.closed != self.problem.edges.normally_closed)
        is_over, end_ticks = self.outcome.repairs["is_over"], self.outcome.repairs["end_tick"]
        # Where crews have hours, a repair that brings nobody back could else be put off for days.
        lateness = (
            (0, 0) if self.problem.staff.is_plain else (int((~is_over).sum()), int(end_ticks[is_over].max(initial=0)))
        )
        effort = self.outcome.switching_ticks, len(self.outcome.bookings)
        # The sooner end comes last. The search alone would stay away from home for as long as the losses are lower.
        return *lateness, int(abnormal_count * is_over.all()), *effort, self.outcome.last_tick

    @property
    def _after_patrols_kwh(self) -> float:
        """The objective counts what waits for a patrol as lost for good. The cost leaves out the part after its end."""
        problem, outcome = self.problem, self.outcome
        if not problem.has_patrols:
            return 0.0
        found_ticks = np.zeros(len(problem.nodes), dtype=np.int64)
        for number, fault in enumerate(problem.snapshot.faults):
            if fault.patrol_from and fault.work_ticks is not None:
                end_tick, nodes = int(outcome.repairs[number].end_tick), problem.damage.darkened[number]
                if end_tick == NEVER:  # it is at best the next job of the first crew that is free
                    end_tick = int(outcome.free_ticks.min()) + fault.work_ticks
                found_ticks[nodes] = np.maximum(found_ticks[nodes], min(end_tick, problem.window.end_tick))
        found_ticks[outcome.served] = 0
        ticks = np.unique(found_ticks[found_ticks > 0]).tolist()
        return sum(problem.objective.lost_kwh(found_ticks == tick, tick, problem.window.end_tick) for tick in ticks)

    @property
    def _turns_a_crew_round(self) -> bool:
        snapshot = self.problem.snapshot
        if not any(crew.is_driving or crew.switch for crew in snapshot.crews):
            return False
        before, now = (
            {job.crew: job.task or job.patrol for job in reversed(own)} for own in (snapshot.crew_jobs, self.crew_jobs)
        )
        return any(
            (crew.is_driving or crew.switch) and (crew.switch or before.get(number)) != now.get(number)
            for number, crew in enumerate(snapshot.crews)
        )
