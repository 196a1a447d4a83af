"""The life of each fault: it strikes, protection acts, and it clears itself or is repaired."""

from __future__ import annotations

from dataclasses import replace

from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import DeviceTrip, clear_faults, guarding_recloser, own_protection
from backfeed.grid.state import Operation, Switching
from backfeed.optimizer.plan import ActiveFault, Derating
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.events.kinds import (
    FaultStruck,
    FaultVanished,
    RecloserOpened,
    RecloserTried,
    RepairDelayed,
    Repaired,
    SourceDerated,
    TrippedOnFault,
    WorkNotIsolated,
)
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Errand, Team
from backfeed.simulator.world.patrols import Patrols
from backfeed.simulator.world.surveys import Surveys
from backfeed.simulator.world.world import UNSEEN, World


def start_faults(world: World, crews: Crews) -> None:
    patrols = (Surveys if world.scenario.assesses_damage else Patrols)(world, crews)
    for fault in world.scenario.faults:
        world.env.process(
            _derate(world, fault, fault.max_kva) if fault.max_kva else _strike(world, crews, patrols, fault)
        )


def _strike(world: World, crews: Crews, patrols: Patrols | Surveys, fault: Fault) -> ProcessGenerator:
    yield Moment(world.env, ticks(fault.at_min), Phase.FAULT)
    needs_crew = bool(crews.teams) and not fault.source and not fault.temporary
    needs_patrol = needs_crew and world.scenario.crew_work.patrol_kmh is not None
    switching = world.topology.switching
    active = ActiveFault(
        site=fault.site,
        located_tick=world.conditions.horizon_ticks if needs_patrol else world.now + ticks(world.scenario.locate_min),
        repaired_tick=NEVER if needs_crew else ticks(fault.repaired_at_min),
    )
    number, world.has_had_faults = world.faults.add(active), True
    world.log.add(FaultStruck(fault.site, fault.temporary))
    trip = own_protection(world.topology, fault.site)
    if trip or fault.site.is_fed(world.topology):
        world.silent.discard(fault.site)
        world.unknown.discard(fault.site)
    else:
        world.silent.add(fault.site)
        world.silent_count += 1
        if not _is_reported(world, fault.site):
            world.unknown.add(fault.site)
    if trip:
        world.log.add(TrippedOnFault(trip))
        world.switch_to(world.topology.after(trip.device))
    if recloser := guarding_recloser(world.topology, fault.site):
        yield from _reclose(world, recloser, number, fault.temporary)
    else:
        world.switch_and_trip(world.topology)
        if fault.temporary:
            _vanish(world, number)
    is_known = fault.site not in world.unknown if fault.temporary else world.knows_of(active)
    world.call_for_plan("a fault" if is_known else UNSEEN)
    if needs_patrol:
        yield patrols.request(active, _own_trip(world, active, switching))
    elif active.located_tick > world.now and not fault.temporary:
        world.env.process(_await_location(world, number))
    if needs_crew and fault.repair_min:
        yield from _repair_by_crew(world, crews, fault, number)
    elif not fault.temporary:
        yield from _await_repair(world, fault, number)


def _own_trip(world: World, fault: ActiveFault, before: Switching) -> str | None:
    """During a recloser's dead time, other faults may have tripped lines elsewhere."""
    opened = sorted(world.topology.switching.open_lines - before.open_lines)
    if len(opened) > 1:
        network, is_dark = world.network, fault.dark_buses(world.topology)
        ends = {name: [network.bus_index[bus] for bus in FaultSite("line", name).ends(network)] for name in opened}
        opened.sort(key=lambda name: (("line", name) != fault.site[:2], not is_dark[ends[name]].any()))
    return opened[0] if opened else None


def _is_reported(world: World, site: FaultSite) -> bool:
    """Damage that trips nothing comes to notice only if it lies outside the dark, or on a tie."""
    if site.element == "source" or (site.id in world.network.ties and site.element == "line"):
        return True
    return all(map(world.topology.is_live, site.ends(world.network)))


def _await_location(world: World, number: int) -> ProcessGenerator:
    yield Moment(world.env, world.faults[number].located_tick, Phase.REPAIR)
    if number in world.faults:
        world.call_for_plan("a fault was located")


def _repair_by_crew(world: World, crews: Crews, fault: Fault, number: int) -> ProcessGenerator:
    if (active := world.faults[number]).located_tick > world.now:
        yield Moment(world.env, active.located_tick, Phase.REPAIR)
    site, is_late = world.scenario.site_of(fault.element, fault.id), False
    errand = crews.request(crews.repairs, active, site, ticks(fault.repair_min), clear_ticks=ticks(fault.clear_min))
    while True:
        team = yield errand.given
        is_done = yield from _begin_work(world, crews, team, errand, number)
        while is_done:
            yield Moment(world.env, team.free_tick, Phase.REPAIR)
            if is_late or not (delay_min := world.scenario.repair_delay_min(fault)):
                world.faults.pop(number)
                _end(world, fault)
                crews.dismiss(team)
                return
            world.log.add(RepairDelayed(fault.site, delay_min))
            world.call_for_plan("a late repair")
            errand.work_ticks, is_late = ticks(delay_min), True
            is_done = crews.work_on(team, errand)
            world.faults.revise(number, repaired_tick=team.free_tick if is_done else NEVER)


def _begin_work(world: World, crews: Crews, team: Team, errand: Errand, number: int) -> ProcessGenerator:
    """Gives whether the crew will finish it. Tree work needs no isolation, since a fault is never fed."""
    site, is_repair = errand.fault.site, not errand.clear_ticks

    def expect(more_ticks: int) -> None:
        begin_tick = max(crews.arrival_tick(team, errand.bus) + more_ticks, team.start_tick, errand.ready_tick)
        team.free_tick = crews.duty.end_tick(team.number, (errand.bus,), begin_tick, errand.work_ticks)
        world.faults.revise(number, repaired_tick=min(team.free_tick, NEVER))

    if is_repair:
        expect(crews.isolation_ticks(site))
        has_switched = yield from crews.isolate(team, site)
        expect(0)
        if has_switched:
            world.call_for_plan("a fault was isolated")
    is_done = yield from crews.begin_stint(team, errand)
    world.faults.revise(number, repaired_tick=team.free_tick if is_done else NEVER)
    if (
        is_repair
        and team.errand
        and world.scenario.crew_work.isolate_first
        and (left := world.isolating_openings(site))
    ):
        world.log.add(WorkNotIsolated(site, tuple(own.id for own in left), is_in_an_order=crews.follow_an_order))
    return is_done


def _reclose(world: World, recloser: str, number: int, is_temporary: bool) -> ProcessGenerator:
    """It tries until it holds or has had its shots. After its fast ones, a lasting fault blows any fuse on the way."""
    line, opening = world.network.line(recloser), Operation("open", "line", recloser)
    given_s = line.dead_times_s or [world.scenario.reclose_s]
    dead_times_s = (given_s + given_s[-1:] * line.shots)[: line.shots - 1]
    site = world.faults[number].site
    world.log.add(
        RecloserOpened(recloser, dead_times_s[0]) if dead_times_s else TrippedOnFault(DeviceTrip(opening, site))
    )
    world.switch_to(world.topology.after(opening))
    if is_temporary and not dead_times_s:
        _vanish(world, number)
    for shot, dead_time_s in enumerate(dead_times_s, 2):
        world.reclosing += 1
        world.upset.ring()
        yield Moment(world.env, world.now + ticks(dead_time_s / 60), Phase.REPAIR)
        world.reclosing -= 1
        if is_temporary and shot == 2:
            _vanish(world, number)
        closed = world.topology.after(Operation("close", "line", recloser))
        fed = world.faults.fed_by(closed)
        trips_again = any(opening in (trip.device for trip in clear_faults(closed, [own])[1]) for own in fed) or (
            shot <= line.fast_shots and any(guarding_recloser(closed, own) == recloser for own in fed)
        )
        if not trips_again:
            world.log.add(RecloserTried(recloser, True))
            world.switch_and_trip(closed)
            return
        is_last = shot == line.shots
        world.log.add(RecloserTried(recloser, False) if is_last else RecloserOpened(recloser, dead_times_s[shot - 1]))


def _vanish(world: World, number: int) -> None:
    world.has_repairs = True
    world.log.add(FaultVanished(world.faults.pop(number).site))


def _derate(world: World, fault: Fault, max_kva: float) -> ProcessGenerator:
    yield Moment(world.env, ticks(fault.at_min), Phase.FAULT)
    derating = Derating(source=fault.id, max_kva=max_kva, repaired_tick=ticks(fault.repaired_at_min))
    world.deratings.append(derating)
    world.has_had_faults = True
    world.log.add(SourceDerated(fault.id, max_kva))
    world.call_for_plan("a derating")
    if late_tick := (yield from _until_due(world, fault, derating.repaired_tick)):
        position = world.deratings.index(derating)
        derating = world.deratings[position] = replace(derating, repaired_tick=late_tick)
        yield Moment(world.env, late_tick, Phase.REPAIR)
    world.deratings.remove(derating)
    _end(world, fault)


def _await_repair(world: World, fault: Fault, number: int) -> ProcessGenerator:
    if late_tick := (yield from _until_due(world, fault, world.faults[number].repaired_tick)):
        world.faults.revise(number, repaired_tick=late_tick)
        yield Moment(world.env, late_tick, Phase.REPAIR)
    world.faults.pop(number)
    _end(world, fault)


def _until_due(world: World, fault: Fault, due_tick: int) -> ProcessGenerator:
    """That a repair will be late is learnt only when it was due. Gives its new end, if it is."""
    yield Moment(world.env, max(due_tick, world.now), Phase.REPAIR)
    if not (delay_min := world.scenario.repair_delay_min(fault)):
        return None
    world.log.add(RepairDelayed(fault.site, delay_min))
    world.call_for_plan("a late repair")
    return world.now + ticks(delay_min)


def _end(world: World, fault: Fault) -> None:
    world.has_repairs = True
    world.ended.append((fault.site, world.now))
    world.log.add(Repaired(fault.site))
    world.changed.ring()
    world.call_for_plan("a repair")
