"""Completes a schedule: from one repair to the next it switches greedily, and sends each free crew on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import HAND_BACK, NEXT, SEND
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.strategies.construct.pick_ups import PickUps, take_lone_loads
from backfeed.optimizer.strategies.construct.stage import Prospects, Stage
from backfeed.optimizer.strategies.construct.switching import switch_greedily
from backfeed.optimizer.strategies.route.routes import Routes

# All that gains, only the way home after a repair, or that only after the last one.
Adding = Literal["all", "way_home", "least"]


@dataclass(frozen=True, kw_only=True)
class Builder:
    player: Player  # that counts to the end
    routes: Routes
    budget: Budget
    barred: tuple[int, ...] = ()  # ties that a local search has left out
    crews_transfer_early: bool = False  # and do not leave the manual transfers home until all is repaired

    def completed(self, jobs: Jobs, adding: Adding, later: Sequence[tuple[int, Jobs]] = ()) -> Jobs:
        """From the stage in which these jobs end. Each of `later` is added to the stage that holds its tick.

        `adding` says what that first stage gets. When time is up, it stops at a repair.
        """
        player, pick_ups, later = self.player.after(jobs), PickUps(), list(later)
        while True:
            prospects = self.prospects(player)
            added: Jobs = ()
            must_go_home = adding == "way_home" or prospects.next_tick == NEVER
            if adding == "all" or (must_go_home and prospects.is_after_repair):
                stage = switch_greedily(Stage(player, prospects, self.budget), pick_ups, may_use_ties=adding == "all")
                added, player = stage.jobs, stage.player
            if crew_work := self._dead_closings(player) + self._sendings(player):
                added, player = added + crew_work, player.after(crew_work)
            number, end_tick = _next_repair(player)
            following: Jobs = ()
            while later and later[0][0] < end_tick:
                following += (Job(NEXT), *later.pop(0)[1], Job(NEXT))
            if end_tick >= player.problem.window.end_tick or (self.budget.is_spent() and not self._has_one_repair):
                return jobs + added + following
            following += (Job(HAND_BACK, number),)
            jobs, player, adding = jobs + added + following, player.after(following), "all"

    def with_crews_sent(self, jobs: Jobs) -> Jobs:
        return jobs + self._sendings(self.player.after(jobs, checks=False))

    def first_stage(self, player: Player, jobs: Jobs, budget: Budget) -> Jobs:
        """What a search can start from, or add to its best: these jobs with more switching, by that search's player."""
        stage = Stage(player.after(jobs), self.prospects(self.player), budget)
        stage = switch_greedily(stage, PickUps())
        if jobs or not stage.problem.network.phasing:  # with phases, the search has better use for the time at first
            take_lone_loads(stage)
        return tuple(job for job in (*jobs, *stage.jobs) if job.is_switching)

    def prospects(self, player: Player) -> Prospects:
        problem, times = player.problem, player.start.repairs
        snapshot, is_over = problem.snapshot, times["is_over"]
        end_ticks = times["end_tick"].copy()
        for number, likely_tick in self.routes.end_ticks.items():
            if end_ticks[number] == NEVER:
                end_ticks[number] = likely_tick
        end_ticks[[k for k, fault in enumerate(snapshot.faults) if fault.patrol_from]] = NEVER
        tick = int(end_ticks[is_over].max(initial=snapshot.tick))
        to_come = np.where(is_over, 0, np.maximum(end_ticks, tick + 1))
        next_tick = int(to_come[(to_come > 0) & (to_come < problem.window.end_tick)].min(initial=NEVER))
        is_unsent = (times["crew"] < 0).tolist()
        has_work_left = [any(is_unsent[k] for k in self.routes.queue or own) for own in self.routes.order]
        patrol_kw, patrol_ticks = (
            np.array([self._next_patrol(player, crew) for crew in range(len(snapshot.crews))]).reshape(-1, 2).T
        )
        return Prospects(
            patrol_kw=patrol_kw,
            patrol_ticks=patrol_ticks,
            barred=np.array(self.barred, dtype=np.int64),
            tick=tick,
            next_tick=next_tick,
            sound_ticks=problem.damage.on_normal_path(to_come[: len(snapshot.faults)]),
            has_work_left=np.array(has_work_left, dtype=bool),
            is_after_repair=snapshot.after_repair or bool(is_over.any()),
            crews_may_transfer=self.crews_transfer_early or next_tick == NEVER,
        )

    def _next_patrol(self, player: Player, crew: int) -> tuple[float, float]:
        problem, route = player.problem, self.routes.queue or self.routes.order[crew]
        number = next((k for k in route if player.start.repairs[k].crew < 0), None)
        if number is None or not (fault := problem.snapshot.faults[number]).patrol_from:
            return 0.0, 1.0
        trip_ticks = problem.switches.travel_ticks[
            player.start.crews[crew].site, problem.switches.site_of_bus[fault.patrol_from]
        ]
        return problem.objective.weight_kw[problem.damage.darkened[number]].sum(), trip_ticks + (fault.work_ticks or 0)

    @property
    def _has_one_repair(self) -> bool:
        return len(self.player.start.repairs) == 1 and not self.player.problem.has_dear_flows

    def _dead_closings(self, player: Player) -> Jobs:
        """A crew closes the manual switches around its finished work even in the dark, to spare a second trip."""
        problem, times, closed = player.problem, player.start.repairs, player.start.closed
        mended = np.flatnonzero(times["is_over"] & (times["crew"] >= 0))
        if not len(mended) or times["is_over"].all():
            return ()
        last, edges = int(mended[np.argmax(times["end_tick"][mended])]), problem.edges
        is_dead = edges.within(player.start.positions["root"] < 0) & ~closed & player.is_closable
        is_wanted, crew = is_dead & edges.normally_closed & (problem.switches.site >= 0), int(times["crew"][last])
        if player.start.crews["is_busy"][crew]:
            return ()
        return tuple(Job(edge, joins=True, crew=crew) for edge in problem.damage.isolating[last] if is_wanted[edge])

    def _sendings(self, player: Player) -> Jobs:
        """A crew with nothing left to do takes over from one that is out on patrol."""
        problem, crews, jobs = player.problem, player.start.crews, []
        is_sent, faults = (player.start.repairs["crew"] >= 0).tolist(), problem.snapshot.faults
        free = [crew for crew in range(len(crews)) if not crews["is_busy"][crew]]
        patrolling = {crew for crew, own in enumerate(problem.snapshot.crews) if own.is_patrolling}
        patrolling |= {
            int(own.crew) for own, fault in zip(player.start.repairs, faults, strict=False) if fault.patrol_from
        }

        def send(crew: int, route: Iterable[int]) -> None:
            if (number := next((k for k in route if not is_sent[k]), None)) is not None:
                jobs.append(Job(SEND, number, crew=crew))
                is_sent[number] = True
                free.remove(crew)
                patrolling.update([crew] * bool(faults[number].patrol_from))

        for number in (k for k in self.routes.queue if not is_sent[k] and free):
            site = problem.switches.site_of_bus[faults[number].work_bus(problem.scenario)]
            trips = problem.switches.travel_ticks[crews["site"], site]
            send(min(free, key=lambda crew, trips=trips: (crews["free_tick"][crew], trips[crew])), [number])  # type: ignore[misc]
        for crew in free.copy():
            send(crew, self.routes.order[crew])
        for crew in free.copy():
            send(crew, (k for other in sorted(patrolling - {-1}) for k in self.routes.order[other]))
        return tuple(jobs)


def _next_repair(player: Player) -> tuple[int, int]:
    """Its number, and when it ends. A patrol ends none."""
    times, faults = player.start.repairs, player.problem.snapshot.faults
    end_ticks = np.where(times["is_over"], NEVER, times["end_tick"])
    end_ticks[[k for k, fault in enumerate(faults) if fault.patrol_from]] = NEVER
    return (int(np.argmin(end_ticks)), int(end_ticks.min())) if len(end_ticks) else (-1, NEVER)
