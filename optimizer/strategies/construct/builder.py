"""Completes a schedule: from one repair to the next it switches greedily, and sends each free crew on."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, Protocol

import numpy as np

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.districts import Progress, Split
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import HAND_BACK, NEXT, OPEN_NOW, SEND
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.districts import district_of_nodes, gets_no_search, is_storm
from backfeed.optimizer.strategies.construct.crews import CrewOutlook, dead_closings
from backfeed.optimizer.strategies.construct.pick_ups import PickUps, take_lone_loads
from backfeed.optimizer.strategies.construct.sending import Sender
from backfeed.optimizer.strategies.construct.stage import Prospects, Stage
from backfeed.optimizer.strategies.construct.switching import switch_greedily
from backfeed.optimizer.strategies.route.routes import Routes

# All that gains, only the way home after a repair, or that only after the last one.
Adding = Literal["all", "way_home", "least"]

REPAIRS_PER_S = 70  # of the time limit: as many as one plan can build and verify
# The operators' backlog that is no matter, and the further one at which an operation must bring a feeder back.
FREE_TICKS, BACKLOG_TICKS = ticks(10), ticks(70)
RETRY_TICKS = ticks(15)  # for a district in which load is stranded


class Clearing(Protocol):
    def due_tick(self, player: Player) -> int:
        """Of the first planned job that has no permit at this point, or NEVER."""

    def jobs_before(self, player: Player, repair_tick: int, until_tick: int) -> Jobs:
        """For the planned work that comes before the next repair, as far as it is due by `until_tick`."""


@dataclass(frozen=True, kw_only=True)
class Builder:
    player: Player  # that counts to the end
    routes: Routes
    budget: Budget
    clearing: Clearing | None = None  # where there is planned work
    splits: dict[bytes, Split] = field(default_factory=dict)  # those made so far, by each node's district

    def completed(self, jobs: Jobs, adding: Adding, later: Sequence[tuple[int, Jobs]] = ()) -> Jobs:
        """From the stage in which these jobs end. Each of `later` is added to the stage that holds its tick.

        `adding` says what that first stage gets. When time is up, it stops at a repair.
        """
        progress = Progress(self.split_for((*jobs, *(job for _, own in later for job in own))))
        progress.extend(jobs)
        return _Building(self, progress, later).run(adding)

    def with_crews_sent(self, jobs: Jobs) -> Jobs:
        scene = self.player.after(jobs, checks=False).start
        return jobs + self.sender.sendings(scene.repairs, scene.crews)

    def first_stage(self, player: Player, jobs: Jobs, budget: Budget) -> Jobs:
        """What a search can start from, or add to its best: these jobs with more switching, by that search's player."""
        stage = switch_greedily(Stage(player.after(jobs), self.first_prospects, budget), PickUps())
        if jobs or not stage.problem.network.phasing:  # with phases, the search has better use for the time at first
            take_lone_loads(stage)
        return tuple(job for job in (*jobs, *stage.jobs) if job.is_switching)

    @cached_property
    def is_unsearched(self) -> bool:
        return bool(self.player.problem.snapshot.crews) and gets_no_search(self.player.problem)

    @cached_property
    def outlook(self) -> CrewOutlook:
        return CrewOutlook(self.player.problem, self.routes)

    @cached_property
    def sender(self) -> Sender:
        return Sender(self.player.problem, self.routes)

    @cached_property
    def first_prospects(self) -> Prospects:
        """A search is not bound by the routes' openings."""
        whole = Progress(self._split_by(np.zeros(len(self.player.problem.nodes), dtype=np.int64)))
        return replace(self.prospects(whole, 0), routed=np.zeros(0, dtype=np.int64), routed_ticks=np.zeros(0))

    def prospects(self, progress: Progress, district: int, elsewhere_kw: float = 0.0) -> Prospects:
        problem, split, is_over = self.player.problem, progress.split, progress.repairs["is_over"]
        end_ticks, own = self.outlook.end_ticks(progress.repairs), split.players[district].problem
        tick = int(end_ticks[is_over].max(initial=problem.snapshot.tick))
        is_unbegun = (progress.repairs["start_tick"] == NEVER) & (np.arange(len(is_over)) >= problem.damage.first_work)
        to_come = np.where(is_over | is_unbegun, 0, np.maximum(end_ticks, tick + 1))
        next_tick = int(to_come[(to_come > 0) & (to_come < problem.window.end_tick)].min(initial=NEVER))
        patrol_kw, patrol_ticks = self.outlook.next_patrols(progress.repairs, progress.crews)
        own_to_come = to_come[split.outward[district].repairs]
        routed = self.outlook.openings_to_come(progress.repairs)
        routed, routed_ticks = routed[:, split.of_edge[routed[0]] == district]
        return Prospects(
            routed=split.inward.edges[routed],
            routed_ticks=routed_ticks,
            patrol_kw=patrol_kw,
            patrol_ticks=patrol_ticks,
            tick=tick,
            next_tick=next_tick,
            due_tick=int(progress.repairs["ready_tick"][is_unbegun].min(initial=NEVER)),
            sound_ticks=own.damage.on_normal_path(own_to_come),
            has_work_left=self.outlook.has_work_left(progress.repairs),
            is_after_repair=problem.snapshot.after_repair or bool(is_over.any()),
            is_revisited=len(split.players) > 1 and bool(((own_to_come > 0) & (own_to_come < NEVER)).any()),
            elsewhere_kw=elsewhere_kw,
            may_put_off=next_tick < NEVER and self.is_unsearched,
        )

    def split_for(self, jobs: Jobs) -> Split:
        """No job may join two districts."""
        problem = self.player.problem
        if not is_storm(problem):
            return self._split_by(np.zeros(len(problem.nodes), dtype=np.int64))
        used = {edge for job in jobs if job.is_switching for edge in job[:2] if edge >= 0}
        return self._split_by(district_of_nodes(problem, used))

    def _split_by(self, of_node: Array) -> Split:
        if (key := of_node.tobytes()) not in self.splits:
            self.splits[key] = Split(self.player, of_node)
        return self.splits[key]


class _Building:
    """One schedule in the making. A repair calls for switching only in its own district."""

    def __init__(self, builder: Builder, progress: Progress, later: Sequence[tuple[int, Jobs]]) -> None:
        self.builder, self.progress, self.problem = builder, progress, builder.player.problem
        players, self._later = progress.split.players, deque(later)
        self._pick_ups, self._is_split = [PickUps() for _ in players], len(players) > 1
        self._waiting_kw = np.array([own.problem.objective.weight_kw[~own.problem.was_served].sum() for own in players])
        self._may_wait = self.problem.window.is_varying or bool(self.problem.scenario.cold_load)
        self._may_wait |= not self.problem.staff.is_plain
        self._end_tick = min(self.problem.window.end_tick, self.problem.snapshot.expires_tick + 1)
        self._opened: set[int] = set()  # or tried in vain
        self._stranded_ticks: dict[int, int] = {}  # by district: when it was last found to have stranded load

    def run(self, adding: Adding) -> Jobs:
        builder, progress = self.builder, self.progress
        unopened, is_split = deque(progress.split.by_urgency), self._is_split
        is_capped = is_split and builder.budget.has_clock and self.problem.snapshot.expires_tick == NEVER
        most_repairs = REPAIRS_PER_S * builder.budget.limit_s if is_capped else NEVER
        if not is_split:  # else each district has its turn when the operators have time
            self.switch(unopened.pop(), adding)
        for count in itertools.count():
            self._send_crews()
            if builder.clearing:
                self._take_out_work(builder.clearing)
            number, end_tick = builder.outlook.next_repair(progress.repairs)
            while unopened and self._desk_tick <= end_tick and not builder.budget.is_spent():
                self.switch(unopened.popleft(), adding)
            self._add_later(end_tick)
            if end_tick >= self._end_tick or count >= most_repairs or self._is_out_of_time:
                break
            progress.extend((Job(HAND_BACK, number),))
            for district in self._due(int(progress.split.of_repair[number]), end_tick):
                self.switch(district, "all")
        return tuple(progress.jobs)

    def _add_later(self, until_tick: int) -> None:
        while self._later and self._later[0][0] < until_tick:
            self.progress.extend((Job(NEXT), *self._later.popleft()[1], Job(NEXT)))

    def _take_out_work(self, clearing: Clearing) -> None:
        progress = self.progress
        while True:
            repair_tick = self.builder.outlook.next_repair(progress.repairs)[1]
            self._add_later(min(repair_tick, clearing.due_tick(progress.player(0))))
            until_tick = self._later[0][0] if self._later else NEVER
            if not (jobs := clearing.jobs_before(progress.player(0), repair_tick, until_tick)):
                return
            progress.extend(jobs)

    def _send_crews(self) -> None:
        builder, progress = self.builder, self.progress
        in_vain: set[Job] = set()  # such as that of a crew which leaves before the fault can be isolated
        while True:
            until_tick = min(builder.outlook.next_repair(progress.repairs)[1], self._end_tick)
            ready_ticks = progress.repairs["ready_tick"].copy()
            to_come, _ = builder.outlook.openings_to_come(progress.repairs)
            is_to_open = partial(self._is_to_open, to_come)
            jobs = builder.sender.sendings(progress.repairs, progress.crews, until_tick, in_vain, is_to_open)
            progress.extend(jobs)
            self._opened.update(job.open for job in jobs if job.close == OPEN_NOW)
            for district in dict.fromkeys(self._freed_districts(jobs)):
                self.switch(district, "all")
            if not jobs or (self.problem.staff.is_plain and not len(to_come)):
                return
            stints = (job for job in jobs if job.close != OPEN_NOW)
            in_vain.update(job for job in stints if progress.repairs[job.open].ready_tick == ready_ticks[job.open])

    def _freed_districts(self, jobs: Jobs) -> list[int]:
        """Isolating a fault may let load back."""
        split, faults = self.progress.split, self.problem.snapshot.faults
        opened = [job.open for job in jobs if job.close == OPEN_NOW]
        begun = [job.open for job in jobs if self._is_split and job.close == SEND and not faults[job.open].patrol]
        return np.append(split.of_edge[opened], split.of_repair[begun]).tolist()

    def _is_to_open(self, to_come: Array, edge: int) -> bool:
        return edge not in self._opened and self.progress.is_closed(edge) and edge in to_come

    def _due(self, district: int, tick: int) -> list[int]:
        """After a repair in one. After the last, all go home."""
        if self.builder.outlook.is_last(self.progress.repairs):
            return self.progress.split.by_urgency
        overdue = (other for other, since in self._stranded_ticks.items() if since + RETRY_TICKS <= tick)
        return list(dict.fromkeys([district, *overdue]))

    def switch(self, district: int, adding: Adding) -> None:
        progress, self._waiting_kw[district] = self.progress, 0
        prospects = self.builder.prospects(progress, district, float(self._waiting_kw.sum()))
        if self._is_split and prospects.may_put_off:
            prospects = replace(prospects, operation_kw=self._operation_kw(prospects.tick))
        must_go_home = adding == "way_home" or prospects.next_tick == NEVER
        self._stranded_ticks.pop(district, None)
        if adding == "all" or (must_go_home and prospects.is_after_repair):
            stage = Stage(progress.player(district), prospects, self.builder.budget)
            stage = switch_greedily(stage, self._pick_ups[district], may_use_ties=adding == "all")
            progress.add(district, stage.jobs, stage.player)
            if self._is_split:
                self._waiting_kw[district] = stage.awaiting_repairs_kw
                if stage.has_put_off or (self._may_wait and stage.stranded.any()):
                    self._stranded_ticks[district] = prospects.tick
        if not progress.repairs["is_over"].all():
            progress.add(district, dead_closings(progress.player(district)))

    def _operation_kw(self, tick: int) -> float:
        """It rises with the operators' backlog, so that they take the largest pick-ups first."""
        calendar, floor_tick = self.progress.scene.calendar, int(self.progress.scene.clock[0].floor_tick)
        booked_ticks = (calendar["tick"] - calendar["begin_tick"].clip(max(tick, floor_tick))).clip(0).sum()
        backlog_ticks = max(floor_tick - tick, 0) + booked_ticks / self.problem.scenario.operators
        return float(self._feeder_kw * max(backlog_ticks - FREE_TICKS, 0) / BACKLOG_TICKS)

    @cached_property
    def _feeder_kw(self) -> float:
        """The mean weighted load that is dark on a feeder with any."""
        problem, root = self.problem, self.problem.damage.normal.root
        dark_kw = problem.objective.weight_kw * (~problem.was_served & (root >= 0))
        return float(dark_kw.sum() / max(len(np.unique(root[dark_kw > 0])), 1))

    @property
    def _desk_tick(self) -> int:
        """Until when the operators have work."""
        calendar = self.progress.scene.calendar
        if not len(calendar):
            return int(self.progress.scene.clock[0].tick)
        return int(calendar["tick"][calendar["begin_tick"] < calendar["tick"]].max(initial=0))

    @property
    def _is_out_of_time(self) -> bool:
        """One fault always gets its way home."""
        has_one_repair = len(self.progress.repairs) == 1 and not self.problem.has_dear_flows
        return self.builder.budget.is_spent() and not has_one_repair
