"""Decides how long and how hot the search runs."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.normalise import way_back
from backfeed.optimizer.search.growing import grow
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.ruin import ruin
from backfeed.optimizer.search.sequence import Gene

# Effort counts visits to nodes. One core of an ordinary machine does about twice this in a second.
EFFORT_PER_S = 45_000_000
CLOCK_SHARE = 0.85
SLICE_EFFORT = 2_000_000  # between looks at the clock
FIRST_ROUND_TRIALS = 600
LEAST_EFFORT = 8_000_000  # before giving up on the goal
ROUND_SHARE = 0.12  # of the effort, for the longest round
STATIC_SHARE = 0.42
FRESH_SHARE = 0.2  # of the effort, in which rounds start from nothing
MOST_RUINED_FEEDERS = 3
COLDEST = 3e-4  # as a share of the avoidable loss
MINUTE_PRICE = 1e-5  # likewise, for switching
MOST_PLAIN_CHECKS = 150
MOST_JOININGS = 4
LEAST_STEP_GAIN = 0.01
FURTHER_STEP_SHARE = 0.8  # of the effort, beyond which no further step is tried


@dataclass(frozen=True, slots=True)
class Temper:
    """How one round walks. No one setting suits every outage, so the rounds take turns."""

    hottest: float  # as a share of the avoidable loss
    least_price: float  # of excess, against the loss that shedding it would bring
    unsafe_share: float  # of the time that a feeder may spend over its limits
    operation_price: float  # in temperatures; keeps the walk free of idle operations


TEMPERS = (Temper(1.5e-2, 0.3, 0.4, 1.2), Temper(2e-2, 2.0, 0.15, 0.3), Temper(5e-3, 1.2, 0.15, 1.2))
# In a short plan each operation is a large share of the loss, so the valleys lie behind high ridges.
BOILING, SHORT_PLAN = Temper(0.5, 0.3, 0.3, 0.3), 10
GENTLE = Temper(1.5e-3, 1.2, 0.15, 0.5)
REPAIRING, REPAIR_EFFORT = Temper(3e-3, 2.0, 0.1, 1.2), 3_000_000


class Schedule:
    """Rounds of annealing, longer and longer, until the goal is met, they stop gaining or the effort is spent."""

    def __init__(self, search: Search, budget: Budget, goal_kwh: float, unavoidable_kwh: float) -> None:
        self.search, self.budget, self.goal_kwh, self.unavoidable_kwh = search, budget, goal_kwh, unavoidable_kwh
        self._chance = random.Random(search.problem.settings.seed)
        self._least_loss = math.inf
        self._dark_kwh = search.problem.objective.stake_kwh[~search.problem.was_served].sum()

    @property
    def is_done(self) -> bool:
        return meets(self.search.best_cost, self.goal_kwh)

    def run(self) -> None:
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        effort = FIRST_ROUND_TRIALS * (300 + len(search.problem.nodes) // 2)
        is_fresh = not search.best
        if search.problem.network.phasing:
            self._begin_with_few_flows()
        if search.problem.max_steps > 1 and is_fresh:
            # Waiting is an easy way out that can hide a better first step, so the static plan comes first.
            with search.step_limit(1):
                effort = self._rounds(effort, int(STATIC_SHARE * total), total) // 3
            self.cool(search.best, effort, GENTLE)
        effort = self._rounds(effort, total, total)
        # A short search on a large area can miss even the obvious.
        searched_cost = search.best_cost
        if not self.is_done:
            search.start_from(self._plain_closings())
        if not meets(searched_cost, search.best_cost):
            self.cool(search.best, total // 4, GENTLE)
        self._try_capacitors(min(effort, total // 20))
        self.polish(min(effort // 4, total // 30))

    def try_further_steps(self) -> None:
        """With the effort that is left, allow one more step for as long as that saves enough."""
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        while search.effort < FURTHER_STEP_SHARE * total and not (self.is_done or self.leaves_nothing_waiting()):
            best, cost, max_steps = search.best, search.best_cost, search.problem.max_steps
            search.allow_steps(max_steps + 1)
            effort = min(max(search.effort // 6, LEAST_EFFORT // 4), total // 12)
            self.cool(best, effort, TEMPERS[0])
            self._start_afresh(effort, BOILING if len(best) < SHORT_PLAN else TEMPERS[1])
            if search.best_cost > cost * (1 - LEAST_STEP_GAIN):
                search.allow_steps(max_steps)
                search.forget_best()
                search.start_from(best)
                return

    def _begin_with_few_flows(self) -> None:
        search = self.search
        if search.problem.snapshot.after_repair:
            with search.step_limit(UNLIMITED_STEPS):
                home = way_back(search, search.evaluate(()), self.budget, may_wait=False, may_break=False)
            search.start_from(home.used)
        if not self.is_done:
            search.start_from(grow(search, self.budget))

    def _try_capacitors(self, effort: int) -> None:
        """A dark capacitor may have to join a dark load before that can be fed at all, which no move would try."""
        search, problem = self.search, self.search.problem
        outcome, edges = search.play(search.best), problem.edges
        sound = ~outcome.live & ~problem.is_forbidden
        capacitors = np.flatnonzero(sound & (problem.nodes.shunt_pu.imag < 0))
        zones = problem.graph.joined(capacitors, outcome.closed & edges.within(sound))
        joining = problem.switches.is_closable & ~outcome.closed & edges.within(sound) & edges.touching(zones)
        for edge in np.flatnonzero(joining)[:MOST_JOININGS].tolist():
            if not self.is_done:
                self.cool(
                    self._plain_closings((*outcome.used, Gene(edge, joins=True))), effort // MOST_JOININGS, GENTLE
                )

    def _plain_closings(self, genes: tuple[Gene, ...] = ()) -> tuple[Gene, ...]:
        """Isolate, then again and again close the switch that safely brings back most, with all that is behind it."""
        search, problem, checks = self.search, self.search.problem, 0
        best = search.play(genes)
        while checks < MOST_PLAIN_CHECKS and not self.budget.is_spent(CLOCK_SHARE + 0.07):
            frontier = np.flatnonzero(problem.switches.is_closable & ~best.closed & problem.edges.leaving(best.live))
            longer = [(*best.used, Gene(edge)) for edge in frontier[: MOST_PLAIN_CHECKS - checks].tolist()]
            checks += len(longer)
            ranked = sorted(longer, key=lambda genes: search.play(genes).lost_kwh)
            found = next((outcome for outcome in map(search.evaluate, ranked) if outcome.is_safe), None)
            if found is None:
                break
            best = found
        return best.used

    def _rounds(self, effort: int, stop: int, total: int) -> int:
        """Go on until the search's effort reaches `stop`. Gives the length of the last round."""
        search, gained_at = self.search, self.search.trials
        fresh_until = search.effort + FRESH_SHARE * total
        for turn in itertools.count():
            if self.is_done or search.effort > 0.97 * stop or self.budget.is_spent(CLOCK_SHARE):
                break
            effort = min(int(effort * 1.6) if turn else effort, int(ROUND_SHARE * total))
            before, temper, own = search.best_cost, TEMPERS[turn % len(TEMPERS)], min(effort, stop - search.effort)
            if turn % 4 > 1 and len(search.best) < SHORT_PLAN:
                temper = BOILING
            if turn % 2 and search.effort < fresh_until:
                self._start_afresh(own, temper)
            elif turn % 2:
                self._ruin_and_rebuild(own // 2, temper)
                self._ruin_and_rebuild(own // 2, self._chance.choice(TEMPERS))
            else:
                self.cool(search.best, own, temper)
            idle = search.trials - gained_at
            if search.best_cost < before * (1 - 1e-4):
                gained_at = search.trials
            elif idle >= max(self._patience(), gained_at) and search.effort > LEAST_EFFORT:
                break
        return effort

    def cool(self, genes: Iterable[Gene], effort: int, temper: Temper) -> None:
        """One round from the given sequence, hot to cold."""
        search, slices = self.search, max(20, effort // SLICE_EFFORT)
        search.reset_excess_prices(temper.least_price)
        search.start_from(genes)
        for k in range(slices):
            if self.is_done or self.budget.is_spent(CLOCK_SHARE + 0.05):
                return
            scale, progress = self._avoidable_loss(), k / (slices - 1)
            temperature = scale * temper.hottest * (COLDEST / temper.hottest) ** progress
            search.set_prices(
                per_minute=MINUTE_PRICE * scale,
                per_operation=temper.operation_price * temperature,
                unsafe_share=temper.unsafe_share * (1 - progress**2),
            )
            search.walk(temperature, effort // slices)
            self.budget.report("search", search.best_lost_kwh)
        self.polish(effort // 10)

    def repair(self, genes: Iterable[Gene], only_trims: bool) -> None:
        """A short, cool round, to make a sequence from elsewhere safe."""
        with self.search.only_trimming(only_trims):
            self.cool(genes, REPAIR_EFFORT, REPAIRING)

    def polish(self, effort: int) -> None:
        """Refine the best sequence on all three objectives, accepting nothing worse."""
        self.search.start_from(self.search.best)
        slices = 1 + effort // SLICE_EFFORT
        for _ in range(slices):
            if not self.budget.is_spent(CLOCK_SHARE + 0.07):
                self.search.walk(0, effort // slices)

    def leaves_nothing_waiting(self) -> bool:
        """Every load that has a path is picked up, with no pause."""
        outcome = self.search.play(self.search.best)
        left_kwh = self.search.problem.objective.stake_kwh[~outcome.served].sum()
        has_waited = outcome.has_waited or any(gene.wait > 0 for gene in outcome.used)
        return meets(left_kwh, self.unavoidable_kwh) and not has_waited and outcome.steps <= 1

    def _start_afresh(self, effort: int, temper: Temper) -> None:
        best = self.search.best
        self.search.forget_best()
        self.cool((), effort, temper)
        self.search.start_from(best)

    def _ruin_and_rebuild(self, effort: int, temper: Temper) -> None:
        genes, roots = ruin(self.search, self._chance, MOST_RUINED_FEEDERS)
        self.search.start_from(genes)
        self.search.confine(roots)
        self.cool(genes, effort, temper)
        self.search.confine(None)

    def _avoidable_loss(self) -> float:
        """The scale of the temperature."""
        search, problem = self.search, self.search.problem
        # Until the present breach is cleared, what matters is the price of the shedding to come.
        loss = search.best_lost_kwh + search.best_shed_cost
        self._least_loss = loss if problem.may_shed else min(self._least_loss, loss)
        return max(self._least_loss - self.unavoidable_kwh, 1e-6 * self._dark_kwh, 1e-6)

    def _patience(self) -> int:
        """Trials without gain after which more are unlikely to help. Longer plans hide more."""
        operations = len(self.search.play(self.search.best).operations)
        choices = self.search.choice_count
        if self.leaves_nothing_waiting() and not self.search.is_strained:
            return 1000 + 4 * operations**3 * min(choices, 100)
        return 60 * (3 + operations) ** 2 * min(5 + choices, 60)
