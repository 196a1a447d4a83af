"""The Python face of the compiled walk over one stage's switching."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.compiled.shared import share
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job, pack, unpack
from backfeed.optimizer.play.kernel.work import (
    CUT,
    PackedJob,
    Scene,
    Work,
)
from backfeed.optimizer.play.machines import ramp_min
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.play.workspace import excess_price, job_capacity
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.walk.anneal import Walk, anneal
from backfeed.optimizer.strategies.anneal.walk.view import Best, Branch, Prices, Sequences, Standing, Steering, View
from backfeed.optimizer.strategies.dice import new_dice

PRICE_STEP = 1.25


class Search:
    """Holds the best sequence so far. It starts as no operations at all, which is always allowed."""

    def __init__(self, player: Player, number: int = 0) -> None:
        """Searches with different numbers walk differently."""
        self.player, self.problem, self.number, self._work = player, player.problem, number, player.work
        self._walk = make_walk(self.problem, self._work, player.start, number)
        self._shared_walk = share(self._walk)
        self._whole_view, self._excess_price = self._walk.sight, excess_price(self.problem)
        self.start_from(())

    @property
    def best(self) -> tuple[Job, ...]:
        return unpack(self._walk.sequences.best[: self._walk.best.length])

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

    def start_from(self, jobs: Iterable[Job]) -> None:
        """Put the walk at a sequence, which becomes the best if it deserves to."""
        current = self._walk.sequences.current
        packed = pack(sorted(jobs, key=lambda job: job.close == CUT))[: len(current)]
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
        self._shared_walk = share(self._walk)

    def reset_excess_prices(self, share: float) -> None:
        """To this share of what shedding the excess would cost. They never fall below it."""
        prices = self._walk.prices
        prices.least = self._work.accounts["price"] = share * self._excess_price
        prices.step = PRICE_STEP

    def set_prices(self, per_minute: float, per_operation: float, unsafe_share: float) -> None:
        prices = self._walk.prices
        prices.per_minute, prices.per_operation, prices.unsafe_share = per_minute, per_operation, unsafe_share

    def walk(self, temperature: float, effort: int) -> None:
        anneal(self.player.shared_work, self._shared_walk, float(temperature), int(effort))


def make_walk(problem: Problem, work: Work, start: Scene, number: int) -> Walk:
    """Each number gives other random numbers."""
    capacity, root_count, switches = job_capacity(problem), problem.layout.root_count, problem.switches
    has_tanks = bool((work.machines["tank"] >= 0).any() or problem.emergency_moments)
    steering = Steering.new(
        slow_ticks=4 * switches.ticks[switches.exists].min() if switches.exists.any() else 0,
        ramp_ticks=ticks(min(max(map(ramp_min, problem.generators), default=0), 1e8)),
        timing_matters=has_tanks or len(set(problem.window.levels.tolist())) > 1,
        fuel_matters=has_tanks,
    )
    view = View(
        area=work.area,
        machines=work.machines,
        times=work.times,
        rules=work.rules,
        cold=work.cold,
        dice=new_dice(problem.settings.seed, number),
        effort=work.effort,
        steering=steering,
        standing=Standing.new(),
        first_positions=start.positions,
        first_running=start.running,
        damage=start.damage,
        open_edges=np.flatnonzero(switches.is_closable & ~problem.edges.was_closed),
        dark_nodes=np.flatnonzero(~problem.start.live & ~problem.is_forbidden),
        may_start_at=np.ones(root_count, dtype=bool),
        positions=start.positions.copy(),
        closed=start.closed.copy(),
        is_changed=np.zeros(root_count, dtype=bool),
        ready_ticks=np.zeros(len(problem.generators), dtype=np.int64),
        opened=np.zeros(len(work.operations), dtype=np.int64),
        tree=Branch.table(len(problem.nodes)),
        seen=work.seen,
    )
    current, trial, best = (PackedJob.table(capacity) for _ in range(3))
    sequences = Sequences(current, trial, best, np.zeros(capacity, dtype=np.int32))
    return Walk(view, start, sequences, Prices.new(), Best.new(cost=math.inf))
