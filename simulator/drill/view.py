"""What a control room can see of a drill. Nothing here may depend on a hidden fault's place, or on the future."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.flow.result import Flow
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import DeviceTrip
from backfeed.grid.state import Operation, Switching
from backfeed.scenarios.model.crews import SKILLS
from backfeed.scenarios.phrases import some
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.events.kinds import (
    FaultStruck,
    FaultVanished,
    Operated,
    RecloserOpened,
    RecloserTried,
    RepairDelayed,
    Repaired,
    TrippedOnFault,
    TrippedOnOverload,
)
from backfeed.simulator.events.log import EventRow
from backfeed.simulator.world.errands import Errand, Team
from backfeed.simulator.world.generators import Unit
from backfeed.simulator.world.ledger import CheckedState


class View:
    def __init__(self, exercise: Exercise) -> None:
        self.exercise, self.world, self.desk = exercise, exercise.world, exercise.desk

    def state(self) -> CheckedState:
        return self.desk.monitor.dispatcher.state_of(self.world.topology)

    @property
    def _unlocated_count(self) -> int:
        """Only a trip tells that there is a fault."""
        return sum(fault.site not in self.world.silent for fault in self.world.hidden_faults)

    def observation(self) -> dict[str, Any]:
        world, state, crews = self.world, self.state(), self.desk.crews
        switching, events = world.topology.switching, list(self.events())
        return {
            "time_min": minutes(world.now),
            "clock": self.exercise.clock(world.now),
            **self.flow(state),
            "open_lines": sorted(switching.open_lines),
            "open_loads": sorted(switching.open_loads),
            "open_sources": sorted(switching.open_sources),
            "held_regulators": sorted(switching.held),
            "faults": [
                {"element": fault.site.element, "id": fault.site.id, "repair_due_min": _minutes(fault.repaired_tick)}
                for fault in world.located_faults
                if not fault.job
            ],
            **({"work": list(self._work())} if world.scenario.work else {}),
            "unlocated_faults": self._unlocated_count,
            "generators": [self._unit(unit, state) for unit in world.units.values()],
            "crews": [self._team(team, events) for team in crews.teams],
            "jobs": sorted(self._jobs(), key=lambda job: job["job"]),
            "queue": list(self._queue()),
            "alarms": [dict(zip(("level", "text", "element", "id"), alarm, strict=True)) for alarm in self.alarms()],
            "events": [event._asdict() for event in events],
        }

    def flow(self, state: CheckedState) -> dict[str, Any]:
        network, flow, out = self.world.network, state.flow, state.topology.unserved
        demand_kw = self.world.conditions.consumption_kw(state.level)
        amps = flow.current_a.round(1).tolist()
        return {
            "customers_out": int(network.arrays.customers[out].sum()),
            "unserved_kw": round(float(demand_kw[out].sum()), 1),
            "dark_buses": [network.buses[i].id for i in np.flatnonzero(out)],
            "v_pu": {bus.id: v for bus, v in zip(network.buses, flow.v_pu.round(4).tolist(), strict=True) if v == v},
            "current_a": {line.id: a for line, a in zip(network.lines, amps, strict=True) if a > 0},
            "taps": flow.taps,
            **(_by_phase(flow) if flow.phases else {}),
        }

    def events(self, first: int = 0) -> Iterator[EventRow]:
        """A trip does not tell where its fault is, and a temporary fault is never seen."""
        hidden = {fault.site for fault in self.world.hidden_faults}
        for tick, event in self.world.log.entries[first:]:
            match event:
                case TrippedOnFault(trip) if not trip.is_own_protection:
                    yield EventRow.of(tick, event)._replace(detail="fault current" * (trip.device.element == "line"))
                case FaultVanished() | FaultStruck(is_temporary=True):
                    pass
                case FaultStruck(fault) | RepairDelayed(fault) if fault in hidden:
                    pass
                case _:
                    yield EventRow.of(tick, event)

    def _tripped_devices(self) -> list[Operation]:
        """Those that have not been closed since."""
        is_tripped: dict[Operation, bool] = {}
        for _, event in self.world.log.entries:
            match event:
                case TrippedOnFault(DeviceTrip(device)) | TrippedOnOverload(device):
                    is_tripped[device] = True
                case RecloserOpened(line):
                    is_tripped[Operation("open", "line", line)] = True
                case RecloserTried(line, has_held=True):
                    is_tripped[Operation("open", "line", line)] = False
                case Operated(operation) if operation.action == "close":
                    is_tripped[replace(operation, action="open")] = False
        return [device for device, is_open in is_tripped.items() if is_open]

    def alarms(self) -> Iterator[tuple[str, str, str, str]]:
        """Level, text, and the element concerned. They stand for as long as their cause does."""
        world, desk, topology = self.world, self.desk, self.world.topology
        for breach in self.state().breaches:
            trip_tick = desk.overloads.tick_of(breach)
            text = f"{breach.element.capitalize()} {breach.id} {breach.phrase()}"
            if trip_tick < world.conditions.horizon_ticks:
                text += f". Trips at {self.exercise.clock(trip_tick)}"
            yield "alarm", text, breach.element, breach.id
        if topology.loop_count:
            yield "alarm", "A loop is closed. Open it with the next operation", "", ""
        for element, name in ((device.element, device.id) for device in self._tripped_devices()):
            kind = world.network.protection_of(world.network.line(name)) if element == "line" else "incomer"
            yield "alarm", f"The {kind.replace('none', 'switch')} of {element} {name} has tripped", element, name
        if count := self._unlocated_count:
            yield "alarm", f"{'A fault has' if count == 1 else f'{count} faults have'} not been located yet", "", ""
        yield from self._troubles()
        yield from self._reminders()

    def _troubles(self) -> Iterator[tuple[str, str, str, str]]:
        world = self.world
        for fault in (own for own in world.located_faults if not own.job):
            site = fault.site
            what = f"Source {site.id} has no supply" if site.element == "source" else f"Fault on {site}"
            due = (
                f", repair due {self.exercise.clock(fault.repaired_tick, False)}" if fault.repaired_tick < NEVER else ""
            )
            yield "fault", what + due, site.element, site.id
        for derating in world.deratings:
            yield (
                "fault",
                f"Source {derating.source} is derated to {derating.max_kva:,.0f} kVA",
                "source",
                derating.source,
            )
        for line, known in zip(world.network.lines, world.outlook.conditions.scenario.network.lines, strict=True):
            if known.switch != line.switch:
                trouble = "is stuck" if known.switch == "none" else "must be worked by hand"
                yield "fault", f"The switch of {line.id} {trouble}", "line", line.id

    def _reminders(self) -> Iterator[tuple[str, str, str, str]]:
        world, crews = self.world, self.desk.crews
        for own in self.state().overloads:
            end_tick = world.now + world.overloads.ticks_left(own[1:3], world.now)
            limit = f" until {self.exercise.clock(end_tick)}" if end_tick < NEVER else ""
            yield "note", f"{own.element.capitalize()} {own.id} may use its emergency rating{limit}", *own[1:3]
        for job in self._work():
            site, clock = f"{job['element']} {job['id']}", self.exercise.clock(ticks(job["due_min"]), False)
            left = some(map(str, world.openings_for(FaultSite(job["element"], job["id"]))))
            text = f"Isolate {site} by {clock}, for {job['name']}" + f": {left}" * bool(left)
            if job["has_permit"]:
                text = f"{site[0].upper()}{site[1:]} is earthed, under the permit for {job['name']}, until {clock}"
            yield "note", text, job["element"], job["id"]
        if (weather := world.scenario.weather) and weather.wind:
            places, most_m_s = world.conditions.roads.places, world.scenario.crew_work.max_wind_m_s
            (wind_m_s,) = weather.middle_wind_m_s(places, np.array([minutes(world.now)]))
            limit = f", and crews stand down above {most_m_s:g}" if most_m_s else ""
            yield "note", f"The wind is about {wind_m_s:.0f} m/s{limit}", "", ""
        for name, unit in world.units.items():
            if unit.can_start:
                yield "note", f"{name} can be started", "generator", name
        if free := [
            team.name for team in crews.idle.items if any(self._can_do(team, own) for own in self.desk.errands)
        ]:
            yield "note", f"Free, with jobs waiting: {', '.join(free)}", "", ""
        yield from self._repaired() if self.desk.known_faults else ()
        if world.has_repairs and not (self.desk.known_faults or world.deratings or world.booked):
            normal, now = Switching.normal(world.network), world.topology.switching
            done = "repaired" if world.has_had_faults else "handed back"
            if now == normal:
                yield "note", f"All is {done} and back to normal. Run on, or finish", "", ""
            for element, names in (("line", now.open_lines ^ normal.open_lines), ("load", now.open_loads)):
                for name in sorted(names):
                    position = "open" if now.is_open(element, name) else "closed"  # type: ignore[arg-type]
                    yield "note", f"All is {done}, and {element} {name} is still {position}", element, name
            for name in sorted(now.held):
                yield "note", f"All is {done}, and regulator {name} is still at neutral", "regulator", name

    def _repaired(self) -> Iterator[tuple[str, str, str, str]]:
        """What is sound again and still out of service, unless another fault is known or suspected there."""
        world, network, topology = self.world, self.world.network, self.world.topology
        held = faulted_blocks(network, topology.switching, (own.site for own in world.located_faults))
        held[[bus for fault in self.desk.unlocated_faults for bus in self.desk.suspects(fault)]] = True
        faulted = {own.site for own in self.desk.known_faults}
        for site in dict.fromkeys(own.fault for own in world.log.all_of(Repaired)):
            ends = [network.bus_index[bus] for bus in site.ends(network)]
            is_open = site.element != "bus" and topology.switching.is_open(site.element, site.id)
            is_out = (is_open and site.id not in network.ties) or not topology.live[ends].all()
            if is_out and site not in faulted and not held[ends].any():
                yield "note", f"The fault on {site} is repaired, so its section may be switched back", *site[:2]

    def _work(self) -> Iterator[dict[str, Any]]:
        """What is due is a job's permit or, once it has that, its end."""
        jobs = [(own.job, own.site, own.repaired_tick, True) for own in self.world.located_faults if own.job]
        jobs += [(own.name, own.site, own.due_tick, False) for own in self.world.booked.values()]
        for name, site, tick, has_permit in jobs:
            named = {"name": name, "element": site.element, "id": site.id}
            yield named | {"has_permit": has_permit, "due_min": minutes(tick)}

    def _can_do(self, team: Team, errand: Errand) -> bool:
        return team in self.desk.crews.idle.items and not self.exercise.hindrance(team, errand)

    def _unit(self, unit: Unit, state: CheckedState) -> dict[str, Any]:
        generator, power_kva = unit.generator, state.output_kva.get(unit.generator.name, 0j)
        is_forming = not self.world.topology.switching.is_open("generator", generator.name)
        return {
            "name": generator.name,
            "state": "forming" if is_forming else unit.state.replace("_", " "),
            "can_start": unit.can_start,
            "ready_min": minutes(unit.ready_tick) if unit.state == "starting" else None,
            "p_kw": round(power_kva.real, 1),
            "q_kvar": round(power_kva.imag, 1),
            "set_kw": self.desk.monitor.dispatcher.held_kw.get(generator.name),
            "fuel_kwh": None if generator.energy_kwh is None else round(unit.fuel_kwh),
        }

    def _team(self, team: Team, events: list[EventRow]) -> dict[str, Any]:
        is_free = team in self.desk.crews.idle.items
        last = next((e for e in reversed(events) if (e.element, e.id) == ("crew", team.name)), None)
        verb = {"travel": "travelling", "patrol": "patrolling", "work": "working"}.get(last.event if last else "")
        manned = {other.switch for other in self.desk.crews.teams}
        is_wanted = any(timed.operation not in manned for timed in self.desk.crews.switching[:1])
        idle = f"free at bus {team.bus}" + ", and a manual switch is waiting for a crew" * is_wanted
        if (duty_tick := self.desk.crews.duty_tick(team)) > self.world.now:
            until = f"until {self.exercise.clock(duty_tick, False)}" if duty_tick < NEVER else "for good"
            stopped = self.desk.crews.duty.reason(team.number, self.world.now) == "weather"
            idle, verb = f"{'stood down for the weather' if stopped else 'off duty'} {until}", None
        skills = f" (it can {', '.join(team.skills)})" * (len(set(team.skills)) < len(SKILLS))
        return {
            "name": team.name,
            "bus": team.bus,
            "is_free": is_free,
            "doing": (f"{verb} {last.detail}" if verb and last and not is_free else idle) + skills,
        }

    def _jobs(self) -> Iterator[dict[str, Any]]:
        crews = self.desk.crews
        for errand in self.desk.errands:
            length = f" ({round(minutes(errand.clear_ticks or errand.work_ticks), 1):g} min)" * bool(errand.work_ticks)
            yield {
                "job": errand.number,
                "kind": errand.skill,
                "bus": errand.bus,
                "text": errand.text[0].upper() + errand.text[1:] + length,
                "travel_min": {
                    t.name: round(crews.roads.travel_min(t.bus, errand.bus), 1)
                    for t in crews.teams
                    if self._can_do(t, errand)
                },
            }

    def _queue(self) -> Iterator[dict[str, Any]]:
        for timed, (due_tick, is_sure) in zip(self.desk.pending, self.exercise.due_ticks(), strict=True):
            operation = timed.operation
            starts = [name for after, name in self.desk.starts if after == operation]
            yield {
                "do": operation.verb,
                "element": operation.element,
                "id": operation.id,
                "needs_crew": self.desk.crews.is_needed_for(operation),
                "due_min": minutes(due_tick) if is_sure else None,
                **({"starts": starts} if starts else {}),
            }


def _by_phase(flow: Flow) -> dict[str, Any]:
    """For phases a, b and c. One that is dead, or that is not there, has 0."""
    network, v_pu, amps = flow.network, np.nan_to_num(flow.phase_v_pu).round(4), np.nan_to_num(flow.phase_a).round(1)
    return {
        "phase_v_pu": {bus.id: own for bus, own in zip(network.buses, v_pu.tolist(), strict=True) if any(own)},
        "phase_a": {line.id: own for line, own in zip(network.lines, amps.tolist(), strict=True) if any(own)},
    }


def _minutes(tick: int) -> float | None:
    return minutes(tick) if tick < NEVER else None
