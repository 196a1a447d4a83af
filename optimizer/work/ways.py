"""A *way* to do one job on the normal network: the switching that clears it, to be undone in reverse."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import DAY_MIN, NEVER, ticks
from backfeed.grid.generation import GeneratorState
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import BookedWork, CrewState, Snapshot
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.work.clearing import Clearing
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.settings.work import Work

IN_VIEW_TICKS = ticks(DAY_MIN)  # a plan takes a job in this long before it is due
AFTERWARDS_TICKS = ticks(360)
WORK_S = 3.0  # the time limit that its searches take their shares of


class Way(NamedTuple):
    states: list[Topology]  # after each operation; with none, the normal one
    operation_count: int
    lead_ticks: int  # from the first operation to the permit
    trail_ticks: int  # for the way home
    soonest_tick: int  # of a permit
    needs_crew: bool
    area: Array  # a mask of the buses that it bears on
    lost_kwh: float  # weighted; infinite if no safe way was found


def normal_snapshot(conditions: Conditions, jobs: Sequence[tuple[Work, int]]) -> Snapshot:
    """From when the first of these comes into view. Each job comes with the tick at which it is due."""
    scenario, tick = conditions.scenario, max(min(due for _, due in jobs) - IN_VIEW_TICKS, 0)
    booked = (BookedWork(name=j.name, site=j.site, due_tick=due, work_ticks=ticks(j.duration_min)) for j, due in jobs)
    return Snapshot(
        tick=tick,
        switching=Switching.normal(scenario.network),
        faults=(),
        generators={
            unit.name: GeneratorState(ready_tick=0, fuel_kwh=unit.usable_kwh, reach_kw=unit.p_max_kw)
            for unit in scenario.generators
        },
        crews=tuple(CrewState(free_tick=tick, bus=crew.depot, skills=crew.skills) for crew in scenario.teams),
        work=tuple(sorted(booked, key=lambda own: own.due_tick)),
    )


def way_for(conditions: Conditions, job: Work, due_tick: int) -> Way:
    end_tick = due_tick + ticks(job.duration_min)
    problem = Problem(conditions.ending_at(end_tick + AFTERWARDS_TICKS), normal_snapshot(conditions, [(job, due_tick)]))
    player = Player(problem).to_the_end(end_tick)
    jobs = Clearing(problem, Budget(WORK_S, 0, has_clock=False)).jobs_before(player, NEVER, NEVER)
    outcome, hurried = player.play(jobs), player.play([own._replace(wait=0) for own in jobs])
    operations = [problem.operation(own.edge, own.closes) for own in outcome.operations]
    states = list(accumulate(operations, Topology.after, initial=problem.layout.topology))
    edges, area = [own.edge for own in outcome.operations], np.zeros(len(problem.network.buses), dtype=bool)
    own_ticks = (problem.switches.ticks + problem.switches.work_ticks)[edges]
    roots = problem.start.root[np.append(problem.edges.a[edges], problem.edges.b[edges]).astype(np.int64)]
    area[problem.nodes.bus[np.isin(problem.start.root, roots) & ~problem.nodes.is_root]] = True
    lead_ticks = max(due_tick - min((own.tick for own in outcome.operations), default=NEVER), 0)
    is_on_time = outcome.repairs[0].start_tick == due_tick
    return Way(
        states=states[1:] or states,
        operation_count=len(operations),
        lead_ticks=lead_ticks,
        trail_ticks=int(max(own_ticks.sum(), lead_ticks + own_ticks[-1:].sum())),
        soonest_tick=min(hurried.last_tick - problem.snapshot.tick, due_tick) if is_on_time else hurried.last_tick,
        needs_crew=any(own.crew >= 0 for own in outcome.operations),
        area=area,
        lost_kwh=outcome.lost_kwh if jobs else np.inf,
    )
