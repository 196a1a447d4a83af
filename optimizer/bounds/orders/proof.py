"""The Python face of the enumeration. It raises a ceiling on the loss, and shows that no sequence stays under it."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.compiled.shared import share
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.generation import first_output_tick
from backfeed.grid.quantities import Array
from backfeed.optimizer.bounds.orders.moves import try_all
from backfeed.optimizer.bounds.orders.records import Choice, Edge, Levels, Node, Room, Rules, Slot, State, Tally, Unit
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.answers import Move
from backfeed.optimizer.problem.layout import FORMER, HOLD
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.relaxation import can_see_limits, kindest, kindest_of

STATE_BYTES = 2**26
MOST_LEVEL_CELLS = 1_000_000  # beyond this, one level at least as kind as all stands for them
FIRST_GROWTH = 0.15  # of the ceiling, from one pass to the next
CLOCK_SHARE = 0.95
BRIEF_WORK = 200_000_000  # a longer pass runs on a thread, so that the clock and Ctrl-C can stop it


class OrderProof:
    """`least_kwh` holds for every plan up to the first repair. `moves` is the best sequence of the kindest network."""

    def __init__(self, switching: SwitchingBound) -> None:
        self.problem, self._room = switching.problem, _make_room(switching)
        self.least_kwh = switching.least_kwh(self.problem.window.first_back_tick)
        self.moves: tuple[Move, ...] = ()
        self.is_exhausted = False  # no more work could raise it
        self._growth, self._pass_work = FIRST_GROWTH, 0

    def raise_towards(self, known_kwh: float, most_work: int, budget: Budget) -> None:
        """`known_kwh` is what some plan loses. `most_work` includes that of earlier calls."""
        tally = self._room.tally
        while not (self.is_exhausted or meets(known_kwh, self.least_kwh)):
            if tally.work + 2 * self._pass_work > most_work or budget.is_spent(CLOCK_SHARE):
                return
            began, ceiling_kwh = tally.work, min(self.least_kwh * (1 + self._growth) + 1e-6, known_kwh * (1 - 1e-7))
            if not self._pass(ceiling_kwh, most_work, budget):
                self._growth /= 3
                self.is_exhausted = self._growth < 0.01
                continue
            # Each pass should cost a few times the last, so that all of them cost little more than the last one.
            self._growth *= 2 if tally.work - began < 2 * self._pass_work else 1
            self._pass_work = tally.work - began
            self.least_kwh = max(self.least_kwh, float(min(tally.best_kwh, tally.least_cut_kwh)))
            if meets(tally.best_kwh, self.least_kwh):
                self.is_exhausted, self.moves = True, self._moves_to(tally.best_state)

    def _pass(self, ceiling_kwh: float, most_work: int, budget: Budget) -> bool:
        room, tally = self._room, self._room.tally
        tally.ceiling_kwh, tally.most_work, tally.is_cut_short = ceiling_kwh, most_work, False
        tally.least_cut_kwh = tally.best_kwh = math.inf
        tally.state_count, tally.operation_count = 1, 0
        room.table.fill(-1)
        room.nodes["is_taken"] = room.rim["is_operated"] = False
        if most_work - tally.work < BRIEF_WORK:
            try_all(share(room))
            return not tally.is_cut_short
        with ThreadPoolExecutor(1) as threads:
            try:
                running = threads.submit(try_all, share(room))
                while not wait([running], 0.05).done and not budget.is_spent(CLOCK_SHARE):
                    pass
            finally:
                tally.most_work = 0
        return not tally.is_cut_short

    def _moves_to(self, state: int) -> tuple[Move, ...]:
        chain, room, problem = [], self._room, self.problem
        while state > 0:
            chain.append(room.states[state])
            state = chain[-1].parent
        closed, moves = problem.edges.was_closed.copy(), []
        for own in reversed(chain):
            edges = room.log[own.first_operation : own.first_operation + own.operation_count]
            closed[edges] ^= True
            operations = tuple(problem.operation(edge, closed[edge]) for edge in edges.tolist())
            moves.append(Move(operations, int(own.tick) if own.tick > own.busy_tick else 0))
        return tuple(moves)


def _make_room(switching: SwitchingBound) -> Room:
    problem = switching.problem
    nodes, window, edges = problem.nodes, problem.window, _edges(switching)
    sees_limits, closable = can_see_limits(problem), edges["closing_ticks"] >= 0
    generators = problem.generators if sees_limits else []
    start_tick = max(window.now_tick, switching.first_tick)
    units = Unit.table(len(generators), edge=-1, node=problem.generator_nodes[: len(generators)])
    for g, (unit, generator) in enumerate(zip(units, generators, strict=True)):
        unit.start_up_ticks = 0 if generator.grid_forming else ticks(generator.start_up_min)
        unit.not_before_tick = first_output_tick(generator, problem.state_of(generator), start_tick)
        unit.edge = problem.edge_of_former(g)
    capacity = min(STATE_BYTES // (State.dtype.itemsize + 8 * len(units) + 24), 2 ** min(len(edges) + 4, 30))
    states, ready_ticks = State.table(capacity), np.zeros((capacity, len(units)), dtype=np.int64)
    states[0].tick = states[0].busy_tick = start_tick
    ready_ticks[0] = [problem.state_of(generator).ready_tick for generator in generators]
    return Room(
        graph=problem.graph,
        nodes=Node.table(len(nodes), weight_kw=problem.objective.weight_kw, profile=nodes.profile),
        edges=edges,
        units=units,
        levels=_levels(problem, sees_limits),
        rules=Rules.new(
            now_tick=window.now_tick,
            until_tick=window.first_back_tick,
            interval_ticks=window.interval_ticks,
            quickest_closing_ticks=edges["closing_ticks"][closable].min() if closable.any() else 0,
            loop_ticks=ticks(problem.scenario.operate_min.transfer_min) * _may_loop_in_the_dark(problem),
            root_count=problem.layout.root_count,
            sees_limits=sees_limits,
        ),
        tally=Tally.new(),
        states=states,
        ready_ticks=ready_ticks,
        log=np.zeros(4 * capacity + len(edges), dtype=np.int32),
        table=np.zeros(2 ** int(math.log2(capacity)), dtype=np.int32),
        dark=np.zeros(len(nodes), dtype=np.int32),
        queue=np.zeros(len(nodes), dtype=np.int32),
        rim=Choice.table(2 * len(edges)),
        slots=Slot.table(len(nodes)),
        slot_of=np.zeros(len(nodes), dtype=np.int32),
    )


def _may_loop_in_the_dark(problem: Problem) -> bool:
    edges, dark = problem.edges, ~problem.start.live & ~problem.is_forbidden
    usable = edges.within(dark) & (problem.switches.is_closable | edges.was_closed) & ~problem.switches.is_faulted
    return problem.graph.loop_count(usable) > 0


def _edges(switching: SwitchingBound) -> Structs[Edge]:
    problem = switching.problem
    edges, switches = problem.edges, problem.switches
    forms, not_before_tick = edges.kind == FORMER, np.zeros(len(edges), dtype=np.int64)
    not_before_tick[forms] = [problem.state_of(problem.generators[g]).started_tick for g in edges.index[forms]]
    return Edge.table(
        len(edges),
        z=edges.z_pu,
        ratio2=edges.ratio**2,
        key=np.random.default_rng(0).integers(1, 2**63 - 1, size=len(edges)),
        closing_ticks=np.where(switches.is_closable & (edges.kind != HOLD), switching.ticks, -1),
        # An island that joins the grid needs no opening.
        opening_ticks=np.select([forms, edges.kind == HOLD], [0, -1], switching.ticks),
        not_before_tick=not_before_tick,
        a=edges.a,
        b=edges.b,
        was_closed=edges.was_closed,
        leads_to_fault=switching.leads_to_fault,
    )


def _levels(problem: Problem, sees_limits: bool) -> Levels:
    window = problem.window
    count = window.interval_at(window.first_back_tick) + 1
    levels, row = np.unique(window.levels[:count], return_inverse=True)
    if not sees_limits:
        nothing = np.zeros((0, 0))
        return Levels(row, *_hours(problem, count), nothing + 0j, nothing, nothing, nothing, nothing + 0j)
    rows = [kindest(problem, level) for level in levels.tolist()]
    if len(rows) * len(problem.nodes) > MOST_LEVEL_CELLS:
        rows, row = [kindest_of(rows)], 0 * row
    draw, v_low, v_high, current, output = (np.array(column) for column in zip(*rows, strict=True))
    return Levels(row, *_hours(problem, count), draw, v_low**2, v_high**2, current**2, output)


def _hours(problem: Problem, count: int) -> tuple[Array, Array]:
    return np.array(problem.window.factors[:count], order="C"), np.array(problem.window.hours_before[:count], order="C")
