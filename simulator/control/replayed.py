"""A control room that carries out a user's switching sheet. The sheet may break limits, but feeds no fault."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.elements import MobileGenerator
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import SetPoint, TimedOperation
from backfeed.optimizer.strategies.postings import posting_of
from backfeed.optimizer.strategies.route.router import choose_routes
from backfeed.scenarios.files.sheets import FailureRow, MoveRow, OrderedOutput, Sheet, SheetRow
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.control.desk import Desk
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.overloads import Overloads
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.estimates.by_sheet import estimated_ticks
from backfeed.simulator.events.kinds import Noted, Objection, Refused
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.work.safety import SafetyBook
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.fleet import Fleet
from backfeed.simulator.world.world import World

ROUTING_WORK_S = 0.2


class ReplayRoom(ControlRoom):
    def __init__(
        self, world: World, monitor: Monitor, crews: Crews, sheet: Sheet, trips_overloads: bool = False
    ) -> None:
        super().__init__(world, monitor, crews)
        if trips_overloads:
            monitor.listener = Overloads(world).watch
        self._unread: Sheet | None = sheet
        crews.follow_a_sheet, crews.follow_an_order = True, sheet.outputs is not None
        if sheet.assignments:
            crews.assignments = {crew: deque(own) for crew, own in sheet.assignments.items()}
        for name, row in {row.id: row for row in reversed(sheet.starts) if row.id in world.units}.items():
            world.units[name].starts_itself = False
            world.env.process(self._start(name, ticks(row.time_min)))
        world.env.process(self._move(sheet.moves))
        self._safety = SafetyBook(world, sheet.safety)
        world.news.append("the start")

    def _take_in_news(self) -> None:
        self._catch_up()
        if sheet := self._unread:
            self._unread = None
            self._queue(sheet)
            for row in sheet.failures:
                self.world.env.process(self._try_again(row))
            for test in sheet.tests:
                self.world.env.process(self._test(test))
            if sheet.outputs is not None:
                self.monitor.dispatcher.obey(_ordered_set_points(self.world.scenario, sheet.outputs))
            elif set_points := _set_points(self.world.scenario, sheet):
                self.monitor.dispatcher.follow(set_points, NEVER, is_given=True)
        self.crews.follow(self.pending)
        repair_ticks = self._order_errands()
        if (is_first := self._has_no_estimate).any():
            back_ticks = estimated_ticks(self.world.topology, self.pending, repair_ticks, is_first)
            self.estimated_ticks[is_first] = back_ticks[is_first]

    def _order_errands(self) -> list[int]:
        """By the planner's routes, unless the sheet says who does what. Gives the repairs' likely ends."""
        snapshot = self.snapshot()
        if snapshot.crews and self.crews.assignments is None:
            world = self.world
            routes = choose_routes(world.outlook.conditions, snapshot, Budget(ROUTING_WORK_S, 0, has_clock=False))
            begun = {
                world.known_faults[k].site: tick - (snapshot.faults[k].work_ticks or 0)
                for k, tick in routes.end_ticks.items()
            }
            for errands in (self.crews.patrols, self.crews.repairs) if not routes.queue else ():
                errands.sort(key=lambda errand: begun.get(errand.fault.site, NEVER))
            snapshot = routes.expected_by(snapshot)
        return snapshot.repair_ticks

    def _queue(self, sheet: Sheet) -> None:
        """An operation listed sooner than one operator could finish it is put back, with a warning."""
        scenario, log, desk = self.world.scenario, self.world.log, Desk(self.world.scenario, 0)
        unlocated = _Unlocated(scenario)
        for row in sheet.operations:
            tick, operation = ticks(row.time_min), scenario.operation(row.event, row.element, row.id)
            if row.element == "generator" and isinstance(unit := scenario.generator(row.id), MobileGenerator):
                sent = [own.from_bus for own in sheet.moves if own.id == row.id and own.time_min <= row.time_min]
                operation = replace(operation, bus=next(filter(None, reversed(sent)), unit.depot))
            has_failed = any(own.id == row.id and own.time_min <= row.time_min for own in sheet.failures)
            own_ticks = 0 if has_failed and scenario.crews else self.desk_ticks(operation)  # a crew works it by then
            free_tick = max(
                tick, desk.soonest_tick(operation, own_ticks), unlocated.soonest_tick(operation, tick, own_ticks)
            )
            free_tick = max([free_tick, *(own.tick for own in list(self.pending)[-1:])])
            unlocated.note(free_tick)
            desk.note(operation, own_ticks, free_tick)
            if free_tick >= ticks(scenario.horizon_min):
                log.add(Noted(f"'{operation}' falls after the end of the run"))
            elif free_tick > tick:
                log.add(
                    Noted(f"'{operation}' cannot be done by minute {row.time_min:g}, only by {minutes(free_tick):g}")
                )
            self.pending.append(TimedOperation(free_tick, operation, sheet.drops.get(row)))

    def _start(self, name: str, tick: int) -> ProcessGenerator:
        """As soon as it can from then on."""
        yield Moment(self.world.env, tick, Phase.FAULT)
        unit = self.world.units[name]
        unit.starts_itself = True
        if unit.can_start:
            unit.start()
            self.world.changed.ring()

    def _move(self, moves: Iterable[MoveRow]) -> ProcessGenerator:
        """A unit that carries an island stays with it."""
        world, fleet = self.world, Fleet(self.world)
        units = {unit.name: unit for unit in world.scenario.mobile_generators}
        for row in moves:
            yield Moment(world.env, ticks(row.time_min), Phase.CHECK)
            state = next(own for own in fleet.states() if own.name == row.id)
            if not world.topology.switching.is_open("generator", row.id):
                world.log.add(Noted(f"{row.id} stays where it is, since it carries an island"))
            elif row.from_bus:
                tick = max(state.arrival_tick, world.now)
                fleet.post(posting_of(world.conditions, units[row.id], state.bus, tick, row.from_bus))
            elif row.id in world.units:
                fleet.release(row.id)

    def _try_again(self, row: FailureRow) -> ProcessGenerator:
        """A switch that failed in the sheet's own run fails at the same moment, if the scenario still says so."""
        world = self.world
        yield Moment(world.env, ticks(row.time_min), Phase.OPERATE)
        tried = Operation("close" if row.id in world.topology.switching.open_lines else "open", "line", row.id)
        if self._fails(tried) and world.topology.loop_count and self._last_done:  # the time to open it starts afresh
            self._operation_count += 1
            if not self._next_needs_a_crew:
                world.env.process(self._watch_loop(self._last_done, self._operation_count))

    def _test(self, row: SheetRow) -> ProcessGenerator:
        """It shows a fault that nobody knew of, so that a patrol can be sent."""
        world = self.world
        yield Moment(world.env, ticks(row.time_min), Phase.OPERATE)
        closing = world.scenario.operation(row.event, row.element, row.id)
        if row.element == "generator" and row.id in world.units:
            closing = replace(closing, bus=world.units[row.id].generator.bus)
        if (closing.bus or row.element != "generator") and (site := world.fault_fed_by(world.topology.after(closing))):
            self._reveal(site)

    def _reveal(self, site: FaultSite) -> None:
        self.world.reveal(site)
        self.crews.stirred.ring()

    def _carry_out(self, timed: TimedOperation) -> None:
        self._safety.catch_up()
        super()._carry_out(timed)
        self._safety.catch_up(operations=1)

    def _objection(self, operation: Operation, after: Topology) -> Objection | None:
        return self._safety.objection(operation, after) or super()._objection(operation, after)

    def _refuse(self, operation: Operation, objection: Objection) -> None:
        self.world.log.add(Refused(operation, objection, is_in_a_sheet=True))
        if isinstance(objection, FaultSite):
            self._reveal(objection)

    def _after_failure(self) -> None:
        """The sheet goes on as it is written."""


class _Unlocated:
    """Nobody can answer the first fault before it has struck, or switch beside what it darkens before it is found."""

    def __init__(self, scenario: Scenario) -> None:
        self._network, faults = scenario.network, scenario.faults
        self._struck_tick = min((ticks(fault.at_min) for fault in faults), default=NEVER)
        sites = [own.site for own in faults if ticks(own.at_min) == self._struck_tick and not own.max_kva]
        normal = Topology.normal(self._network)
        self._is_dark = normal.live & ~clear_faults(normal, sites)[0].live
        self._located_tick = min(
            [self._struck_tick + ticks(scenario.locate_min), *(ticks(f.repaired_at_min) for f in faults)]
        )
        has_patrols = bool(scenario.crews and scenario.crew_work.patrol_kmh)  # which may take less than `locate_min`
        if has_patrols or any(fault.temporary or fault.max_kva for fault in faults):
            self._located_tick = self._struck_tick
        self._is_from_normal = True  # so it is known what the fault darkens

    def soonest_tick(self, operation: Operation, tick: int, own_ticks: int) -> int:
        if tick < self._struck_tick or not self._is_from_normal:
            return 0
        is_line = operation.element == "line"
        buses = self._network.line(operation.id).attached_buses(False) if is_line else (operation.bus or operation.id,)
        is_beside = any(self._is_dark[self._network.bus_index[bus]] for bus in buses if bus in self._network.bus_index)
        return (self._located_tick if is_beside else self._struck_tick) + own_ticks

    def note(self, tick: int) -> None:
        self._is_from_normal &= tick >= self._struck_tick


def _ordered_set_points(scenario: Scenario, outputs: Iterable[OrderedOutput]) -> list[SetPoint]:
    """A dispatchable unit gives nothing before its first. Not a number stands for a unit's usual output."""
    given = (
        SetPoint(ticks(row.time_min), row.id, complex(math.nan if row.p_kw is None else row.p_kw, row.q_kvar))
        for row in outputs
    )
    return [*(SetPoint(0, unit.name, 0j) for unit in scenario.generators if unit.is_dispatchable), *given]


def _set_points(scenario: Scenario, sheet: Sheet) -> list[SetPoint]:
    """With a dispatch table, a unit gives nothing until its first row. One with no rows keeps a normal output."""
    if sheet.dispatch is None:
        return []
    given = (SetPoint(ticks(row.time_min), row.generator, complex(row.p_kw, row.q_kvar)) for row in sheet.dispatch)
    named = {row.generator for row in sheet.dispatch}
    silent = (unit for unit in scenario.generators if unit.p_kw is None or unit.name in named)
    return [*(SetPoint(0, unit.name, 0j) for unit in silent), *given]
