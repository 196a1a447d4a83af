"""The life of each planned job: it comes into view, gets its permit once it is isolated, and is handed back."""

from __future__ import annotations

import numpy as np
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.optimizer.plan import ActiveFault, BookedWork
from backfeed.optimizer.work.ways import IN_VIEW_TICKS
from backfeed.scenarios.model.settings.work import Work
from backfeed.simulator.events.kinds import Noted, PermitCancelled, PermitIssued
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.world import HANDED_BACK, PERMITTED, World


def start_work(world: World) -> None:
    """Each job must have its time."""
    for job in sorted(world.scenario.work, key=lambda own: ticks(own.at_min)):
        if ticks(job.at_min) < world.conditions.horizon_ticks:
            world.env.process(_carry_out(world, job))


def _carry_out(world: World, job: Work) -> ProcessGenerator:
    env, last_tick = world.env, world.conditions.horizon_ticks - 1
    booked = BookedWork(name=job.name, site=job.site, due_tick=ticks(job.at_min), work_ticks=ticks(job.duration_min))
    yield Moment(
        env, max(min(booked.due_tick, world.permit_ticks.get(job.name, NEVER)) - IN_VIEW_TICKS, 0), Phase.FAULT
    )
    world.booked[job.name] = booked
    world.call_for_plan("planned work")
    while True:
        yield Moment(env, world.now, Phase.CHECK)
        tick = world.permit_ticks.get(job.name, booked.due_tick)
        if tick <= world.now and not world.openings_for(job.site):
            break
        if world.now >= last_tick:
            world.log.add(
                Noted(f"{job.name} was not done, since {job.site} was never isolated for it at its nearest switches")
            )
            return
        yield Moment(env, min(tick if tick > world.now else NEVER, last_tick), Phase.GENERATOR) | world.changed.rung
    del world.booked[job.name]
    end_tick = max(world.now + booked.work_ticks, world.cancel_ticks.get(job.name, 0))
    number = world.faults.add(ActiveFault(site=job.site, located_tick=world.now, repaired_tick=end_tick, job=job.name))
    world.log.add(PermitIssued(job.site, job.name))
    ties = np.flatnonzero(world.topology.closed & world.network.arrays.normally_open).tolist()
    world.job_of_tie = {own: world.job_of_tie.get(own, job.name) for own in (world.network.lines[k].id for k in ties)}
    if (late_ticks := world.now - booked.due_tick) > 0:
        world.log.add(Noted(f"the permit for {job.name} is {round(minutes(late_ticks), 2):g} min late"))
    world.call_for_plan(PERMITTED)
    yield Moment(env, end_tick, Phase.REPAIR)
    world.faults.pop(number)
    world.has_repairs, world.last_job = True, job.name
    world.ended.append((job.site, world.now))
    world.log.add(PermitCancelled(job.site, job.name))
    world.changed.ring()
    world.call_for_plan(HANDED_BACK)
