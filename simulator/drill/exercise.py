"""A simulation that stops between moments to take orders. Its scenario and its orders fix it completely."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from backfeed.grid.clock import minutes, ticks
from backfeed.grid.state import ACTION_OF, Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import SetPoint, TimedOperation
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import did_you_mean
from backfeed.simulator.control.trainee import TraineeRoom
from backfeed.simulator.drill.actions import Action, Advice, Deed, Entry, refusal
from backfeed.simulator.events.kinds import SetPointOrdered
from backfeed.simulator.run import Simulation
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.errands import Errand, Team
from backfeed.simulator.world.generators import Unit

LONGEST_QUEUE = 500


class Exercise:
    """On news it stops just where the planner would have been asked, with the rest of that tick still to come."""

    def __init__(self, scenario: Scenario) -> None:
        self.simulation = Simulation(Conditions(scenario), TraineeRoom)
        self.world, self.desk = self.simulation.world, self.simulation.room
        self.last_tick = self.world.conditions.horizon_ticks - 1
        self.advice = Advice()
        self.deeds: list[Deed] = []
        self.is_settled = False
        self._is_edited = False
        self._arrive(0)

    def replay(self, entry: Entry) -> None:
        if min(entry.tick, self.last_tick) > self.world.now:
            self.settle()
            self._arrive(min(entry.tick, self.last_tick))
        if entry.is_settled:
            self.settle()
        if entry.action:
            self.prepare(entry.action, entry.advice)()

    def advance(self, until_tick: int, stops: Callable[[], bool]) -> None:
        """`stops` is asked after each moment."""
        world, until_tick = self.world, min(until_tick, self.last_tick)
        self.settle()
        while world.now < until_tick and not stops():
            news_count = self.desk.news_count
            self._arrive(int(min(world.env.peek(), until_tick)))
            if self.desk.news_count > news_count and (stops() or world.now == until_tick):
                return
            self.settle()

    def settle(self) -> None:
        """Let all that is due at this tick happen."""
        world = self.world
        if self._is_edited:
            self._is_edited = False
            self.desk.crews.follow(self.desk.pending)
            world.upset.ring()
            world.changed.ring()
        while world.env.peek() <= world.now:
            world.env.step()
        self.is_settled = True

    def prepare(self, action: Action, advice: Advice | None = None) -> Callable[[], None]:
        """Raises if the action cannot be done. Otherwise gives what does it, so that it can be stored first."""
        change = getattr(self, f"_{'operate' if action.do in ACTION_OF else action.do}")(action)

        def carry_out() -> None:
            self.deeds.append(Deed(self.world.now, action, self._told(action)))
            change()
            self._is_edited, self.is_settled = True, False
            if advice is not None or action.do in (*ACTION_OF, "cancel"):
                self._heed(advice or Advice())
            if action.do == "send":
                self.settle()

        return carry_out

    def clock(self, tick: int, seconds: bool = True) -> str:
        return format_clock(self.world.scenario.start_min + minutes(tick), seconds)

    def after_queue(self, count: int | None = None) -> Topology:
        """The network once the first `count` queued operations, or all, have been done."""
        topology = self.world.topology
        for timed in list(self.desk.pending)[:count]:
            topology = topology.after(timed.operation)
        return topology

    def operation_of(self, action: Action) -> Operation:
        """Raises unless there is such a switch, and it will then be in the other position."""
        believed, element, name = self.world.outlook.conditions.scenario, action.element, action.id or ""
        if (
            action.do not in ACTION_OF
            or element in (None, "crew")
            or (element == "regulator") == (action.do in ("open", "close"))
        ):
            mend = "Open or close a line, a load, a source or a generator, or put a regulator to neutral or auto."
            raise refusal("this is not an operation", mend)
        network = believed.network
        by_element = {"line": network.line_index, "generator": self.world.units, "regulator": network.banks}
        known = by_element.get(element, network.bus_index)
        if name not in known:
            raise refusal(f"there is no {element} {name[:60]!r}", did_you_mean(name, known))
        if believed.operation_min(element, name) is None:
            raise refusal(f"{element} {name} has no switch that can be operated")
        operation = believed.operation(ACTION_OF[action.do], element, name)
        if self.after_queue(action.position).switching.is_open(operation.element, operation.id) == (
            operation.action == "open"
        ):
            when = "will by then be" if self.desk.pending else "is already"
            raise refusal(f"{element} {name} {when} {operation.position}")
        return operation

    def place_of(self, action: Action, operation: Operation) -> tuple[int, int]:
        """Its position in the queue, and the soonest tick at which it could take effect."""
        pending = self.desk.pending
        position = len(pending) if action.position is None else min(action.position, len(pending))
        begins = max(self.world.now, pending[position - 1].tick if position else 0)
        return position, max(begins + self.desk.desk_ticks(operation), ticks(action.at_min or 0))

    def due_ticks(self) -> list[tuple[int, bool]]:
        """The soonest for each queued operation, and whether it is sure. None is, from the first that needs a crew."""
        found, tick, is_sure = list[tuple[int, bool]](), self.world.now, True
        for timed in self.desk.pending:
            is_sure &= not self.desk.crews.is_needed_for(timed.operation)
            own_ticks = self.desk.desk_ticks(timed.operation)
            tick = max(timed.tick, tick + own_ticks if found or not is_sure else self.desk.due_tick())
            found.append((tick, is_sure))
        return found

    @contextmanager
    def supposing(self) -> Iterator[None]:
        """What is queued meanwhile is taken back, and so is any generator's `ready_tick`."""
        queued, ready_ticks = list(self.desk.pending), {unit: unit.ready_tick for unit in self.world.units.values()}
        try:
            yield
        finally:
            self.desk.pending.clear()
            self.desk.pending.extend(queued)
            for unit, tick in ready_ticks.items():
                unit.ready_tick = tick

    def queue(self, action: Action) -> None:
        """For use while `supposing`."""
        self._operate(action)()

    def _told(self, action: Action) -> str:
        name, crews = action.id, self.desk.crews
        match action.do:
            case "start":
                return f"started {name}" + " in its turn" * bool(action.position)
            case "dispatch":
                return f"set {name} to " + ("automatic" if action.p_kw is None else f"{action.p_kw:,.0f} kW")
            case "send":
                errand = next(own for own in (*crews.patrols, *crews.repairs) if own.number == action.job)
                return f"sent {name} to {errand.text}"
            case "cancel":
                return f"cancelled the orders from '{self.desk.pending[action.position or 0].operation}' on"
            case "follow":
                return "followed the planner's timetable"
        when = f" at {self.clock(ticks(action.at_min))}" if action.at_min else ""
        if action.element == "regulator":
            return f"put regulator {name} to {action.do}{when}"
        return f"{'opened' if action.do == 'open' else 'closed'} {action.element} {name}{when}"

    def _arrive(self, tick: int) -> None:
        self.world.env.run(until=Moment(self.world.env, tick, Phase.TRAINEE))
        self.is_settled = False

    def _heed(self, advice: Advice) -> None:
        pending, self.advice = self.desk.pending, advice
        for k, tick in enumerate(advice.ticks[: len(pending)]):
            pending[k] = replace(pending[k], tick=tick, drop=dict(advice.drops).get(k))
        points = tuple(SetPoint(tick, name, complex(p_kw, q_kvar)) for tick, name, p_kw, q_kvar in advice.set_points)
        self.desk.monitor.dispatcher.follow(points, advice.until_tick)

    def _operate(self, action: Action) -> Callable[[], None]:
        operation, pending = self.operation_of(action), self.desk.pending
        if len(pending) >= LONGEST_QUEUE:
            raise refusal("the queue is full", "Let the clock run.")
        position, tick = self.place_of(action, operation)
        return lambda: pending.insert(position, TimedOperation(tick, operation, deed=len(self.deeds) - 1))

    def _cancel(self, action: Action) -> Callable[[], None]:
        pending, kept = self.desk.pending, action.position or 0
        if kept >= len(pending):
            raise refusal("there is nothing to cancel there")

        def cancel() -> None:
            while len(pending) > kept:
                pending.pop()
            left = {timed.operation for timed in pending}
            self.desk.starts[:] = [own for own in self.desk.starts if own[0] in left]

        return cancel

    def _follow(self, action: Action) -> Callable[[], None]:
        return self.desk.monitor.dispatcher.held_kw.clear

    def unit_of(self, action: Action) -> Unit:
        if action.element != "generator" or action.id not in self.world.units:
            raise refusal(
                f"there is no generator {(action.id or '')[:60]!r}", did_you_mean(action.id or "", self.world.units)
            )
        return self.world.units[action.id]

    def _start(self, action: Action) -> Callable[[], None]:
        """With a position, it waits until so many of the queued operations have been done."""
        unit, before = self.unit_of(action), list(self.desk.pending)[: action.position or 0]
        if before:
            return lambda: self.desk.starts.append((before[-1].operation, unit.generator.name))
        if not unit.can_start:
            cause = "its bus is dark" if unit.state == "tripped" else f"it is {unit.state.replace('_', ' ')}"
            raise refusal(f"{action.id} cannot be started: {cause}")
        return unit.start

    def _dispatch(self, action: Action) -> Callable[[], None]:
        unit, held_kw, p_kw = self.unit_of(action), self.desk.monitor.dispatcher.held_kw, action.p_kw
        name, high_kw = unit.generator.name, unit.generator.p_max_kw
        low_kw = -high_kw if unit.is_storage else unit.generator.p_min_kw
        if p_kw and not low_kw <= p_kw <= high_kw:
            raise refusal(f"{name} cannot give {p_kw:g} kW", f"Set it between {low_kw:g} and {high_kw:g}.")

        def dispatch() -> None:
            held_kw.pop(name, None)
            if p_kw is not None:
                held_kw[name] = p_kw
            self.world.log.add(SetPointOrdered(name, p_kw))

        return dispatch

    def _send(self, action: Action) -> Callable[[], None]:
        crews = self.desk.crews
        team = next((team for team in crews.teams if action.element == "crew" and team.name == action.id), None)
        errand = next((errand for errand in (*crews.patrols, *crews.repairs) if errand.number == action.job), None)
        if team is None:
            raise refusal(f"there is no crew {(action.id or '')[:60]!r}")
        if team not in crews.idle.items:
            raise refusal(f"crew {team.name} is busy", "Wait until it is free.")
        if errand is None:
            raise refusal(f"no job {action.job} is waiting")
        if hindrance := self.hindrance(team, errand):
            raise refusal(f"crew {team.name} {hindrance}", "Send another crew.")
        return lambda: crews.send(team, errand)

    def hindrance(self, team: Team, errand: Errand) -> str | None:
        """Why an idle crew cannot be sent on an errand."""
        crews = self.desk.crews
        if errand.skill not in team.skills:
            return f"lacks the skill '{errand.skill}'"
        if not crews.can_set_out(team, errand.bus):
            return "is off duty, or the weather is too bad"
        openings = (
            self.world.isolating_openings(errand.fault.site) if crews.isolator and errand.skill == "repair" else ()
        )
        if "switch" not in team.skills and any(map(crews.is_needed_for, openings)):
            return "cannot open the manual switches around the fault"
        return None
