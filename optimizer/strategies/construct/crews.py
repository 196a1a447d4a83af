"""What the routes mean at one point of a schedule: when the repairs will end, and what the crews have left to do."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import CrewPlace, RepairTimes
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.route.openings import switches_to_work
from backfeed.optimizer.strategies.route.routes import Routes


class CrewOutlook:
    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem, self.routes, faults = problem, routes, problem.snapshot.faults
        self._likely_ticks = np.full(len(problem.damage.rows), NEVER)
        self._likely_ticks[list(routes.end_ticks)] = list(routes.end_ticks.values())
        self._patrols = np.flatnonzero([bool(fault.patrol_from) for fault in faults])
        pairs = [(crew, number) for crew, route in enumerate(routes.order) for number in route]
        self._crews, self._numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        routed, isolating = (
            {problem.edge_of(own): tick for own, tick in routes.opening_ticks.items()},
            problem.damage.around,
        )
        rows = [(edge, routed[edge], k) for k in range(len(faults)) for edge in isolating[k] if edge in routed]
        self._openings = np.array(rows, dtype=np.int64).reshape(-1, 3)

    def openings_to_come(self, repairs: Structs[RepairTimes]) -> Array:
        """The edge and the tick of each on the routes whose fault no crew has yet begun to mend."""
        return self._openings[repairs["start_tick"][self._openings[:, 2]] == NEVER, :2].T

    def end_ticks(self, repairs: Structs[RepairTimes]) -> Array:
        """As booked, or else as the routes have them. A patrol ends no fault."""
        end_ticks = np.where(repairs["end_tick"] == NEVER, self._likely_ticks, repairs["end_tick"])
        end_ticks[self._patrols] = NEVER
        return end_ticks

    def next_repair(self, repairs: Structs[RepairTimes]) -> tuple[int, int]:
        """Of those that are booked: its number, and when it ends."""
        end_ticks = np.where(repairs["is_over"], NEVER, repairs["end_tick"])
        end_ticks[self._patrols] = NEVER
        return (int(np.argmin(end_ticks)), int(end_ticks.min())) if len(end_ticks) else (-1, NEVER)

    def is_last(self, repairs: Structs[RepairTimes]) -> bool:
        """No further repair is in sight."""
        return bool((repairs["is_over"] | (self.end_ticks(repairs) >= self.problem.window.end_tick)).all())

    def has_work_left(self, repairs: Structs[RepairTimes]) -> Array:
        """By crew."""
        has_work = np.zeros(len(self.routes.order), dtype=bool)
        has_work[self._crews[repairs["crew"][self._numbers] < 0]] = True
        return has_work | has_work.any() if self.routes.queue else has_work

    def next_patrols(self, repairs: Structs[RepairTimes], crews: Structs[CrewPlace]) -> tuple[Array, Array]:
        """By crew, if its next job is a patrol: the weighted load that waits for it, and the time that it may take."""
        problem, waiting_kw, all_ticks = self.problem, np.zeros(len(crews)), np.ones(len(crews))
        for crew in range(len(crews)) if len(self._patrols) else ():
            number = next((k for k in self.routes.queue or self.routes.order[crew] if repairs[k].crew < 0), None)
            if number is not None and (fault := problem.snapshot.faults[number]).patrol_from:
                trip_ticks = problem.switches.travel.ticks(crews[crew].site, self._site(number))
                waiting_kw[crew] = problem.objective.weight_kw[problem.damage.darkened[number]].sum()
                all_ticks[crew] = trip_ticks + (fault.work_ticks or 0)
        return waiting_kw, all_ticks

    def _site(self, number: int) -> int:
        return self.problem.switches.site_of_bus[self.problem.snapshot.faults[number].work_bus(self.problem.scenario)]


def dead_closings(player: Player) -> Jobs:
    """A crew closes the manual switches around its finished work even in the dark, to spare a second trip."""
    problem, times, closed = player.problem, player.start.repairs, player.start.closed
    if not len(mended := np.flatnonzero(times["is_over"] & (times["crew"] >= 0))):
        return ()
    last, edges = int(mended[np.argmax(times["end_tick"][mended])]), problem.edges
    if player.start.crews["is_busy"][crew := int(times["crew"][last])]:
        return ()
    is_dead = edges.within(player.start.positions["root"] < 0) & ~closed & player.is_closable
    is_wanted = is_dead & edges.normally_closed & (problem.switches.site >= 0)
    jobs = tuple(Job(edge, joins=True, crew=crew) for edge in switches_to_work(problem)[last] if is_wanted[edge])
    return jobs if problem.staff.is_plain or not jobs or math.isfinite(player.lost_kwh(jobs)) else ()
