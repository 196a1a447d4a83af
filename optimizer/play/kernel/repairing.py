"""What faults and planned work forbid, and how each ends: it is isolated, worked on and handed back."""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.given import Area
from backfeed.optimizer.play.kernel.timing.booking import book
from backfeed.optimizer.play.kernel.timing.crews import arrival_tick, crew_for, spell_at
from backfeed.optimizer.play.kernel.timing.spells import CLEARING, PATROLLING
from backfeed.optimizer.play.kernel.work import CLEAR, Damaged, PackedJob, Work


@inner
def is_barred(area: Area, damage: Structs[Damaged], edge: int, far: int) -> bool:
    """Whether power that took an edge to a node would feed a fault."""
    own, beyond = area.edges[edge].damage, area.nodes[far].damage
    return (own >= 0 and damage[own].fault_count > 0) or (beyond >= 0 and damage[beyond].fault_count > 0)


@inner
def can_close(area: Area, damage: Structs[Damaged], edge: int) -> bool:
    own = area.edges[edge]
    return own.ticks >= 0 and not (is_barred(area, damage, edge, own.a) or is_barred(area, damage, edge, own.b))


@inner
def _nearest_closed(w: Work, switches: Array, number: int) -> int:
    """Remote switches are nearest of all. -1 if all are open."""
    nearest, least_tick = -1, NEVER
    for edge in switches:
        site = w.area.edges[edge].site
        tick = min(arrival_tick(w, number, site), NEVER - 1) if site >= 0 else 0
        if w.now.closed[edge] and tick < least_tick:
            nearest, least_tick = edge, tick
    return nearest


@inner
def _isolated_tick(w: Work, switches: Array) -> int:
    """Since when they have all been open, or NEVER."""
    changed, tick = w.now.changed_ticks, 0
    for edge in switches:
        if w.now.closed[edge]:
            return NEVER
        own = w.area.edges[edge]
        tick = max(tick, min(changed[own.a], changed[own.b]) if len(changed) else w.now.clock[0].tick)
    return tick


@inner
def _isolate(w: Work, job: PackedJob, number: int) -> int:
    """The crew opens the manual switches around the fault, and the control room the others. Gives when all are open."""
    repair = w.area.repairs[job.open]
    switches = w.area.isolating[repair.first_switch : repair.end_switch]
    for _ in range(len(switches)):
        nearest, w.timetable.crew = _nearest_closed(w, switches, job.crew), job.crew
        if nearest >= 0:
            if w.area.edges[nearest].site >= 0 and crew_for(w, nearest, False, w.times.now) < 0:
                return NEVER
            book(w, nearest, False, number, 0, True)
            w.now.closed[nearest] = False
    return _isolated_tick(w, switches)


@inner
def send(w: Work, job: PackedJob, number: int) -> bool:
    """One *stint*: the crew works until it is done or has to stop. Any crew may be sent for what is left.

    A patrol that ends at its fault is not handed over, since nobody knows how much is left.
    """
    repair, times, crew = w.area.repairs[job.open], w.now.repairs[job.open], w.now.crews[job.crew]
    clears, site, count, job.begin_tick = job.close == CLEAR, repair.site, w.timetable.operation_count, NEVER
    if site < 0 or times.crew >= 0 or clears != (times.clear_ticks > 0):
        return False
    if not crew.skills & (CLEARING if clears else repair.skill):
        return False
    tick = max(0 if clears else _isolate(w, job, number), job.wait, times.ready_tick)
    tick, stop_tick = spell_at(w, crew, site, site, max(tick, arrival_tick(w, job.crew, site)))
    if tick >= NEVER:
        return w.timetable.operation_count > count
    is_open_ended = repair.skill == PATROLLING and not repair.is_survey
    work_ticks = times.clear_ticks if clears else times.work_ticks
    work_ticks = work_ticks if is_open_ended else min(work_ticks, stop_tick - tick)
    job.begin_tick, job.tick = tick, tick + work_ticks
    crew.free_tick, crew.site, crew.ready_edge, times.ready_tick = job.tick, site, -1, job.tick
    if clears:
        times.clear_ticks -= work_ticks
    else:
        times.work_ticks, times.start_tick = times.work_ticks - work_ticks, min(times.start_tick, tick)
    if not clears and times.work_ticks == 0:
        times.end_tick, times.crew = job.tick, job.crew
    crew.is_busy = times.crew >= 0 and not repair.is_survey
    crew.stint_tick = crew.stint_tick if crew.is_busy else job.tick
    return True


@inner
def hold_for_work(w: Work, job: PackedJob) -> None:
    """The feeders that an operation for planned work has changed must hold until that work is over."""
    times = w.now.repairs[job.work]
    for edge in (job.close, job.open):
        for side in range(2 if edge >= 0 else 0):
            root = w.now.positions[w.area.edges[edge].b if side else w.area.edges[edge].a].root
            if root >= 0:
                end_tick = max(times.ready_tick, job.tick) + times.work_ticks
                w.now.feeders[root].hold_tick = max(w.now.feeders[root].hold_tick, end_tick)


@inner
def take_out(w: Work, job: PackedJob) -> bool:
    """The permit is given once it is due. From here on the section is barred, as that of a fault is."""
    repair, times = w.area.repairs[job.open], w.now.repairs[job.open]
    if times.start_tick < NEVER:
        return False
    tick = max(_isolated_tick(w, w.area.isolating[repair.first_switch : repair.end_switch]), w.times.now)
    if tick >= w.times.end:
        w.timetable.is_impossible = True
        return False
    times.start_tick = max(tick, times.ready_tick)
    times.end_tick = times.start_tick + times.work_ticks
    for row in (repair.block_damage, repair.edge_damage):
        if row >= 0:
            w.now.damage[row].fault_count += 1
    return True


@inner
def hand_back(w: Work, job: PackedJob) -> bool:
    """From here on jobs may count on the repair, and wait for its end if they need it."""
    repair, times, clock = w.area.repairs[job.open], w.now.repairs[job.open], w.now.clock[0]
    if times.is_over or times.end_tick >= w.times.end:
        return False
    times.is_over = clock.has_repairs = True
    for row in (repair.block_damage, repair.edge_damage):
        if row >= 0:
            w.now.damage[row].fault_count -= 1
            w.now.damage[row].sound_tick = max(w.now.damage[row].sound_tick, times.end_tick)
    if times.crew >= 0:
        w.now.crews[times.crew].is_busy = False
    for easing in range(repair.eases):
        w.now.easing_ticks[easing] = min(w.now.easing_ticks[easing], times.end_tick)
    if repair.is_derating:  # no switch shows which jobs need it
        clock.floor_tick = max(clock.floor_tick, times.end_tick)
    return True
