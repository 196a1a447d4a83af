"""Decides how long and how hot the search runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Jobs
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.strategies.anneal.annealer import BOILING, GENTLE, SHORT_PLAN, TEMPERS, Annealer, Goal
from backfeed.optimizer.strategies.anneal.population import Population
from backfeed.optimizer.strategies.anneal.search import Search

# Effort counts visits to nodes. One core of an ordinary machine does about twice this in a second.
EFFORT_PER_S = 45_000_000
CLOCK_SHARE = 0.85
FIRST_ROUND_TRIALS = 600
LEAST_EFFORT = 8_000_000  # before giving up on the goal
ROUND_SHARE = 0.12  # of the effort, for the longest round
STATIC_SHARE = 0.42
FRESH_SHARE = 0.2  # of the effort, in which rounds start from nothing
OPENING_EFFORT, OPENING_SHARE = 20_000_000, 0.08  # the less of these, before a problem counts as hard
LEAST_STEP_GAIN = 0.01
FURTHER_STEP_SHARE = 0.8  # of the effort, beyond which no further step is tried
AfterRound = Callable[[list[Jobs]], list[Jobs]]


class Rounds:
    """Rounds of annealing, longer and longer, until the goal is met, they stop gaining or the effort is spent."""

    def __init__(self, search: Search, budget: Budget, goal: Goal, cores: int) -> None:
        """With two cores, a hard problem goes to a population."""
        self._has_one_core = cores < 2
        self.search, self.budget, self.goal = search, budget, goal
        self.lead, self._has_settled, self._has_time_left = Annealer(search, budget, goal), False, True

    @property
    def is_done(self) -> bool:
        return self.lead.is_done

    @property
    def was_cut_short(self) -> bool:
        """Its effort ran out while more might still have helped."""
        return not (self.is_done or self._has_settled)

    def run(self, build: Callable[[Jobs], Jobs], after_round: AfterRound) -> None:
        """`build` adds greedy switching to a sequence. The population says what `after_round` is for."""
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        effort = FIRST_ROUND_TRIALS * (300 + len(search.problem.nodes) // 2)
        is_fresh, opening = not search.best, total
        greedy = None
        if search.problem.network.phasing or search.problem.snapshot.after_repair:
            search.start_from(build(()))
        elif self._has_one_core and not self.is_done:
            self._take_if_done(greedy := build(()))
        if not (self._has_one_core or search.problem.network.phasing):
            opening = min(OPENING_EFFORT, int(OPENING_SHARE * total))
        if search.problem.max_steps > 1 and is_fresh:
            # Waiting is an easy way out that can hide a better first step, so the static plan comes first.
            effort = self._rounds(effort, int(STATIC_SHARE * opening), opening, 1, after_round) // 3
            self.lead.cool(search.best, effort, GENTLE)
        effort = self._rounds(effort, opening, opening, search.problem.max_steps, after_round)
        # A short search on a large area can miss even the obvious.
        searched_cost = search.best_cost
        if not self.is_done:
            search.start_from(build(()) if greedy is None else greedy)
        if opening < total and not (self.is_done or self._has_settled):
            limit_s = (total - opening) / EFFORT_PER_S - self.budget.spare_s
            self._has_time_left = Population(self.lead, after_round).run(limit_s, self._patience)
        elif not meets(searched_cost, search.best_cost):
            self.lead.cool(search.best, total // 4, GENTLE)
        self.lead.polish(min(effort // 4, total // 30))
        if not self.is_done:
            search.start_from(build(search.best))

    def try_further_steps(self) -> None:
        """With the effort that is left, allow one more step for as long as that saves enough."""
        search, total = self.search, int(EFFORT_PER_S * self.budget.limit_s)
        while (
            self._has_time_left
            and search.effort < FURTHER_STEP_SHARE * total
            and not (self.is_done or self.leaves_nothing_waiting())
        ):
            best, cost, max_steps = search.best, search.best_cost, search.problem.max_steps
            search.player.allow_steps(max_steps + 1)
            effort = min(max(search.effort // 6, LEAST_EFFORT // 4), total // 12)
            self.lead.cool(best, effort, TEMPERS[0])
            self.lead.start_afresh(effort, BOILING if len(best) < SHORT_PLAN else TEMPERS[1])
            if search.best_cost > cost * (1 - LEAST_STEP_GAIN):
                search.player.allow_steps(max_steps)
                search.forget_best()
                search.start_from(best)
                return

    def _take_if_done(self, jobs: Jobs) -> None:
        """A start that does not meet the goal would only hold the search in its own valley."""
        best = self.search.best
        self.search.start_from(jobs)
        if not self.is_done:
            self.search.forget_best()
            self.search.start_from(best)

    def _rounds(self, effort: int, stop: int, total: int, max_steps: int, after_round: AfterRound) -> int:
        """Go on until the search's effort reaches `stop`. Gives the length of the last round."""
        search, gained_at = self.search, self.search.trials
        fresh_until, self._has_settled = search.effort + FRESH_SHARE * total, False
        for turn in itertools.count():
            if self.is_done or search.effort > 0.97 * stop or self.budget.is_spent(CLOCK_SHARE):
                break
            effort = min(int(effort * 1.6) if turn else effort, int(ROUND_SHARE * total))
            best, before = search.best, search.best_cost
            with search.player.step_limit(max_steps):
                self._round(turn, min(effort, stop - search.effort), search.effort < fresh_until)
            search.start_from(best)  # a proof's sequence may have more steps than the round allowed
            after_round([])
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
        outcome = self.search.player.play(self.search.best)
        left_kwh = self.search.problem.objective.stake_kwh[~outcome.served].sum()
        has_waited = outcome.has_waited or any(job.wait > 0 for job in outcome.used)
        return meets(left_kwh, self.goal.unavoidable_kwh) and not has_waited and outcome.steps <= 1

    def _patience(self) -> int:
        """Trials without gain after which more are unlikely to help. Longer plans hide more."""
        operations = len(self.search.player.play(self.search.best).operations)
        choices = self.search.choice_count
        if self.leaves_nothing_waiting() and not self.search.player.is_overloaded:
            return 1000 + 4 * operations**3 * min(choices, 100)
        return 60 * (3 + operations) ** 2 * min(5 + choices, 60)
