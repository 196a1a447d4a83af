"""What faults forbid, and how a crew ends one: it isolates, works and hands back."""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.given import Area
from backfeed.optimizer.play.kernel.timing.booking import book
from backfeed.optimizer.play.kernel.timing.crews import arrival_tick
from backfeed.optimizer.play.kernel.work import Damaged, PackedJob, Work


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
        tick = arrival_tick(w, number, site) if site >= 0 else 0
        if w.now.closed[edge] and tick < least_tick:
            nearest, least_tick = edge, tick
    return nearest


@inner
def send(w: Work, job: PackedJob, number: int) -> bool:
    """The crew opens the manual switches around the fault, and the control room the others. Then the work begins."""
    repair, times, crew = w.area.repairs[job.open], w.now.repairs[job.open], w.now.crews[job.crew]
    if repair.site < 0 or times.crew >= 0:
        return False
    switches, changed, isolated_tick = w.area.isolating[repair.first_switch : repair.end_switch], w.now.changed_ticks, 0
    for _ in range(len(switches)):
        nearest, w.timetable.crew = _nearest_closed(w, switches, job.crew), job.crew
        if nearest >= 0:
            book(w, nearest, False, number, 0, True)
            w.now.closed[nearest] = False
    for edge in switches:
        isolated_tick = max(isolated_tick, min(changed[w.area.edges[edge].a], changed[w.area.edges[edge].b]))
    times.start_tick = max(arrival_tick(w, job.crew, repair.site), isolated_tick, job.wait)
    times.end_tick, times.crew = times.start_tick + repair.work_ticks, job.crew
    crew.free_tick, crew.site, crew.ready_edge, crew.is_busy = times.end_tick, repair.site, -1, True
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
