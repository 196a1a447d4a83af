"""Decides how long and how hot the search runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.normalise import way_back
from backfeed.optimizer.search.growing import grow
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.rounds.annealer import BOILING, GENTLE, SHORT_PLAN, TEMPERS, Annealer, Goal
from backfeed.optimizer.search.rounds.population import Population
from backfeed.optimizer.search.sequence import Gene, Genes

# Effort counts visits to nodes. One core of an ordinary machine does about twice this in a second.
EFFORT_PER_S = 45_000_000
CLOCK_SHARE = 0.85
FIRST_ROUND_TRIALS = 600
LEAST_EFFORT = 8_000_000  # before giving up on the goal
ROUND_SHARE = 0.12  # of the effort, for the longest round
STATIC_SHARE = 0.42
FRESH_SHARE = 0.2  # of the effort, in which rounds start from nothing
OPENING_EFFORT, OPENING_SHARE = 20_000_000, 0.08  # the less of these, before a problem counts as hard
MOST_PLAIN_CHECKS = 150
MOST_JOININGS = 4
LEAST_STEP_GAIN = 0.01
FURTHER_STEP_SHARE = 0.8  # of the effort, beyond which no further step is tried


class Schedule:
    """Rounds of annealing, longer and longer, until the goal is met, they stop gaining or the effort is spent."""

    def __init__(
        self, search: Search, budget: Budget, goal: Goal, after_round: Callable[[list[Genes]], list[Genes]] | None
    ) -> None:
        """With `after_round`, a hard problem goes to a population. That says what the function is for."""
        self.search, self.budget, self.goal, self._after_round = search, budget, goal, after_round
        self.lead, self._has_settled, self._has_time_left = Annealer(search, budget, goal), False, True

    @property
    def is_done(self) -> bool:
        return self.lead.is_done

    @property
    def was_cut_short(self) -> bool:
        """Its effort ran out while more might still have helped."""
        return not (self.is_done or self._has_settled)

    def run(self) -> None:
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        effort = FIRST_ROUND_TRIALS * (300 + len(search.problem.nodes) // 2)
        is_fresh, opening = not search.best, total
        if search.problem.network.phasing:
            self._begin_with_few_flows()
        elif self._after_round:
            opening = min(OPENING_EFFORT, int(OPENING_SHARE * total))
        if search.problem.max_steps > 1 and is_fresh:
            # Waiting is an easy way out that can hide a better first step, so the static plan comes first.
            effort = self._rounds(effort, int(STATIC_SHARE * opening), opening, 1) // 3
            self.lead.cool(search.best, effort, GENTLE)
        effort = self._rounds(effort, opening, opening, search.problem.max_steps)
        # A short search on a large area can miss even the obvious.
        searched_cost = search.best_cost
        if not self.is_done:
            search.start_from(self._plain_closings())
        if self._after_round and opening < total and not (self.is_done or self._has_settled):
            limit_s = (total - opening) / EFFORT_PER_S - self.budget.spare_s
            self._has_time_left = Population(self.lead, self._after_round).run(limit_s, self._patience)
        elif not meets(searched_cost, search.best_cost):
            self.lead.cool(search.best, total // 4, GENTLE)
        self._try_capacitors(min(effort, total // 20))
        self.lead.polish(min(effort // 4, total // 30))

    def try_further_steps(self) -> None:
        """With the effort that is left, allow one more step for as long as that saves enough."""
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        while (
            self._has_time_left
            and search.effort < FURTHER_STEP_SHARE * total
            and not (self.is_done or self.leaves_nothing_waiting())
        ):
            best, cost, max_steps = search.best, search.best_cost, search.problem.max_steps
            search.allow_steps(max_steps + 1)
            effort = min(max(search.effort // 6, LEAST_EFFORT // 4), total // 12)
            self.lead.cool(best, effort, TEMPERS[0])
            self.lead.start_afresh(effort, BOILING if len(best) < SHORT_PLAN else TEMPERS[1])
            if search.best_cost > cost * (1 - LEAST_STEP_GAIN):
                search.allow_steps(max_steps)
                search.forget_best()
                search.start_from(best)
                return

    def try_the_way_back(self) -> None:
        search = self.search
        with search.step_limit(UNLIMITED_STEPS):
            home = way_back(search, search.evaluate(()), self.budget, may_wait=False, may_break=False)
        search.start_from(home.used)

    def _begin_with_few_flows(self) -> None:
        if self.search.problem.snapshot.after_repair:
            self.try_the_way_back()
        if not self.is_done:
            self.search.start_from(grow(self.search, self.budget))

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
                self.lead.cool(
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

    def _rounds(self, effort: int, stop: int, total: int, max_steps: int) -> int:
        """Go on until the search's effort reaches `stop`. Gives the length of the last round."""
        search, gained_at = self.search, self.search.trials
        fresh_until, self._has_settled = search.effort + FRESH_SHARE * total, False
        for turn in itertools.count():
            if self.is_done or search.effort > 0.97 * stop or self.budget.is_spent(CLOCK_SHARE):
                break
            effort = min(int(effort * 1.6) if turn else effort, int(ROUND_SHARE * total))
            best, before = search.best, search.best_cost
            with search.step_limit(max_steps):
                self._round(turn, min(effort, stop - search.effort), search.effort < fresh_until)
            if self._after_round:
                search.start_from(best)  # a proof's sequence may have more steps than the round allowed
                self._after_round([])
            idle = search.trials - gained_at
            if search.best_cost < before * (1 - 1e-4):
                gained_at = search.trials
            elif idle >= max(self._patience(), gained_at) and search.effort > LEAST_EFFORT:
                self._has_settled = True
                break
        return effort

    def _round(self, turn: int, effort: int, is_early: bool) -> None:
        lead, best = self.lead, self.search.best
        temper = BOILING if turn % 4 > 1 and len(best) < SHORT_PLAN else TEMPERS[turn % len(TEMPERS)]
        if turn % 2 and is_early:
            lead.start_afresh(effort, temper)
        elif turn % 2:
            lead.ruin_and_rebuild(effort // 2, temper)
            lead.ruin_and_rebuild(effort // 2, lead.chance.choice(TEMPERS))
        else:
            lead.cool(best, effort, temper)

    def leaves_nothing_waiting(self) -> bool:
        """Every load that has a path is picked up, with no pause."""
        outcome = self.search.play(self.search.best)
        left_kwh = self.search.problem.objective.stake_kwh[~outcome.served].sum()
        has_waited = outcome.has_waited or any(gene.wait > 0 for gene in outcome.used)
        return meets(left_kwh, self.goal.unavoidable_kwh) and not has_waited and outcome.steps <= 1

    def _patience(self) -> int:
        """Trials without gain after which more are unlikely to help. Longer plans hide more."""
        operations = len(self.search.play(self.search.best).operations)
        choices = self.search.choice_count
        if self.leaves_nothing_waiting() and not self.search.is_strained:
            return 1000 + 4 * operations**3 * min(choices, 100)
        return 60 * (3 + operations) ** 2 * min(5 + choices, 60)
