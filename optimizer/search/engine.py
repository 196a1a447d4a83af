"""The Python face of the compiled search. Nothing outside this file reads its records."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.plan import SetPoint
from backfeed.optimizer.problem.answers import Candidate, EdgeOperation
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.bench import bridge_to_faults, bridge_to_phases
from backfeed.optimizer.search.kernel.checking import until_tick
from backfeed.optimizer.search.kernel.decode import decode
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import (
    BASELINE,
    CUT,
    EVERYTHING,
    LAST_STATE,
    NO_CHECK,
    RECORD,
    Genes,
    PackedGene,
)
from backfeed.optimizer.search.sequence import Gene, Outcome, Snag
from backfeed.optimizer.search.walk.anneal import anneal
from backfeed.optimizer.search.workspace import excess_price, make_walk, make_work

PRICE_STEP = 1.25


class Search:
    """Holds the best sequence so far. It starts as no operations at all, which is always allowed."""

    def __init__(self, problem: Problem, number: int = 0) -> None:
        """Searches with different numbers walk differently."""
        self.problem, self.number = problem, number
        self._work, self._start = make_work(problem)
        if problem.network.phasing:
            self._bridge = bridge_to_phases(problem, self._work.bench, self._work.now.closed)
            self._work = self._work._replace(bench=self._work.bench._replace(bridge=self._bridge.record))
        if problem.checks_faults:
            self._guard = bridge_to_faults(problem, self._work.bench)
            self._work = self._work._replace(bench=self._work.bench._replace(guard=self._guard.record))
        self._walk = make_walk(problem, self._work, self._start, number)
        self._whole_view, self._excess_price = self._walk.sight, excess_price(problem)
        self.is_strained_now = self._breaks_a_limit_now()
        self._take_allowance()
        if not self.is_strained_now:  # there is time to act, so no breach is worth waiting out
            self._work.rules.sheds_ahead, self._work.weights.passing_strain = True, 1.0
        self.is_strained = bool(self._work.area.roots["is_strained"].any())  # doing nothing would break a limit later
        self.start_from(())

    @property
    def best(self) -> tuple[Gene, ...]:
        return _unpack(self._walk.sequences.best[: self._walk.best.length])

    @property
    def best_cost(self) -> float:
        """Its weighted kWh, and the price of what it sheds and strains."""
        return float(self._walk.best.cost)

    @property
    def best_lost_kwh(self) -> float:
        return float(self._walk.best.lost_kwh)

    @property
    def best_shed_cost(self) -> float:
        return float(self._walk.best.shed_cost)

    @property
    def effort(self) -> int:
        """Visits to nodes so far."""
        return int(self._work.effort.visits)

    @property
    def trials(self) -> int:
        return int(self._work.effort.trials)

    @property
    def choice_count(self) -> int:
        """Of the dark nodes and open switches at which a move can start."""
        return len(self._walk.sight.dark_nodes) + len(self._walk.sight.open_edges)

    def play(self, genes: Iterable[Gene]) -> Outcome:
        """With no power flow, so the outcome says nothing of limits."""
        return self._decode(genes, NO_CHECK)

    def lost_kwh(self, genes: Iterable[Gene]) -> float:
        """As `play` would give it, but quicker. Infinite if the sequence breaks a rule of switching."""
        decode(self._work, self._start, _pack(genes), NO_CHECK, math.inf)
        return math.inf if self._work.score.excess else float(self._work.score.lost_kwh)

    def evaluate(self, genes: Iterable[Gene]) -> Outcome:
        return self._decode(genes, EVERYTHING)

    def screen(self, genes: Iterable[Gene]) -> Outcome:
        """Like `evaluate`, but the checks stop at the first breach."""
        return self._decode(genes, EVERYTHING, 0.0)

    def ends_strained(self, genes: Iterable[Gene]) -> bool:
        return self._decode(genes, LAST_STATE).is_strained

    def candidate(self, genes: Iterable[Gene]) -> Candidate:
        with self.step_limit(UNLIMITED_STEPS):
            outcome = self._decode(genes, RECORD)
        work = self._work
        points = work.set_points[: work.timetable.set_point_count]
        points = points[np.argsort(points["tick"], kind="stable")]
        noted = zip(*(points[name].tolist() for name in ("tick", "generator", "output")), strict=True)
        names = [generator.name for generator in self.problem.generators]
        return Candidate(
            operations=tuple(own for own in outcome.operations if own.tick < self.problem.window.end_tick),
            set_points=tuple(SetPoint(tick, names[g], output * BASE_KVA) for tick, g, output in noted),
            until_tick=outcome.until_tick,
            feeder_until_ticks=until_tick(work.now.feeders["hold_tick"], work.now.clock[0], work.times),
            feeding=outcome.feeding,
            ready_ticks=outcome.ready_ticks,
            wait_ticks=tuple(sorted({gene.wait for gene in outcome.used if gene.wait > 0})),
        )

    def start_from(self, genes: Iterable[Gene]) -> None:
        """Put the walk at a sequence, which becomes the best if it deserves to."""
        current = self._walk.sequences.current
        packed = _pack(sorted(genes, key=lambda gene: gene.close == CUT))[: len(current)]
        current[: len(packed)], self._walk.sight.standing.length = packed, len(packed)
        self.walk(1.0, 0)

    def forget_best(self) -> None:
        """So that a fresh start is judged by itself. Offer the old best again with `start_from`."""
        self._walk.best.cost = math.inf
        self.start_from(())

    def forget_best_and_stay(self) -> None:
        """Likewise, but the walk goes on from where it is. The cost is infinite until it meets a safe sequence."""
        self._walk.best.cost = math.inf

    def confine(self, roots: Array | None) -> None:
        """Let moves start only at the feeders in this mask, or with None, anywhere."""
        view, start = self._whole_view, self.problem.start
        view.may_start_at[:] = True if roots is None else roots
        root = np.where(start.live, start.root, view.positions["root"])
        is_near = view.may_start_at[root] | (root < 0)
        open_edges = view.open_edges[self.problem.edges.touching(is_near)[view.open_edges]]
        view = view._replace(open_edges=open_edges, dark_nodes=view.dark_nodes[is_near[view.dark_nodes]])
        self._walk = self._walk._replace(sight=view)

    def reset_excess_prices(self, share: float) -> None:
        """To this share of what shedding the excess would cost. They never fall below it."""
        prices = self._walk.prices
        prices.least = self._work.accounts["price"] = share * self._excess_price
        prices.step = PRICE_STEP

    def set_prices(self, per_minute: float, per_operation: float, unsafe_share: float) -> None:
        prices = self._walk.prices
        prices.per_minute, prices.per_operation, prices.unsafe_share = per_minute, per_operation, unsafe_share

    def walk(self, temperature: float, effort: int) -> None:
        anneal(self._work, self._walk, float(temperature), int(effort))

    def allow_steps(self, max_steps: int) -> None:
        self.problem.max_steps = self._work.rules.max_steps = max_steps

    @contextmanager
    def step_limit(self, max_steps: int) -> Iterator[None]:
        """In place of the problem's own, for a while."""
        rules, before = self._work.rules, self._work.rules.max_steps
        rules.max_steps = max_steps
        try:
            yield
        finally:
            rules.max_steps = before

    def _breaks_a_limit_now(self) -> bool:
        times = self._work.times
        times.end = times.now + 1
        decode(self._work, self._start, _pack(()), BASELINE, math.inf)
        times.end = self.problem.window.end_tick
        return bool(self._work.forecast.allowance.any())

    def _take_allowance(self) -> None:
        """Find what would break if nothing were switched. A plan must ease that, and may not add to it."""
        problem, work, allowance = self.problem, self._work, self._work.forecast.allowance
        decode(work, self._start, _pack(()), BASELINE, math.inf)
        work.tanks["overdraft"] = np.maximum(work.now.running["burnt"] - work.tanks["fuel"], 0) * (1 + 1e-9)
        work.area.roots["is_strained"] = allowance.any(axis=1)
        for g, generator in enumerate(problem.generators):
            if work.now.running[g].burnt * BASE_KVA > problem.fuel_limit_kwh(generator):
                work.area.roots[problem.start.root[problem.generator_nodes[g]]].is_strained = True
        if allowance.any():
            work.forecast.intervals["next_peak"] = np.arange(allowance.shape[1]) + 1

    def _decode(self, genes: Iterable[Gene], depth: int, ceiling: float = math.inf) -> Outcome:
        work, packed = self._work, _pack(genes)
        decode(work, self._start, packed, depth, ceiling)
        clock, positions, worst = work.now.clock[0], work.now.positions.copy(), work.worst
        booked = work.operations[: work.timetable.operation_count]
        operations = tuple(map(EdgeOperation, *(booked[name].tolist() for name in EdgeOperation._fields)))
        closings = booked[booked["closes"]]
        return Outcome(
            genes=_unpack(packed),
            used=_unpack(packed[packed["is_used"]]),
            operations=operations,
            closing_ticks=dict(zip(closings["gene"].tolist(), closings["tick"].tolist(), strict=True)),
            steps=int(clock.steps),
            has_waited=bool(clock.has_waited),
            last_tick=int(clock.tick),
            until_tick=int(until_tick(work.times.hold, clock, work.times)),
            warm_tick=int(clock.warm_tick),
            closed=work.now.closed.copy(),
            feeding=Feeding(positions["root"], positions["parent"], positions["up"]),
            served=work.now.served.copy() if len(work.now.served) else positions["root"] >= 0,
            fed_by=positions["gene"],
            ready_ticks=work.now.running["ready_tick"].copy(),
            lost_kwh=max(float(work.score.lost_kwh), 0.0),
            is_safe=bool(work.score.excess == 0),
            strain=float(work.score.strain),
            snag=Snag(int(worst.kind), int(worst.at), int(worst.tick), float(worst.excess)) if worst.excess else None,
        )


def _pack(genes: Iterable[Gene]) -> Genes:
    close, opening, wait, breaks, joins = np.array(list(genes), dtype=np.int64).reshape(-1, len(Gene._fields)).T
    return PackedGene.table(len(close), close=close, open=opening, wait=wait, breaks=breaks, joins=joins, root=-1)


def _unpack(packed: Genes) -> tuple[Gene, ...]:
    return tuple(map(Gene, *(packed[name].tolist() for name in Gene._fields)))
