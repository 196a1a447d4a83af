"""Looks for the best choice of works: one at a time at first, and then by pairs, exchanges and fresh starts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from backfeed.optimizer.investment.options import NOTHING, Choice, Options

BATCH = 16  # choices that are judged together, so that the workers have enough to do
SINGLES_SHARE, PAIRS_SHARE = 0.4, 0.65  # of the work, by which these stages end
MOST_PAIRS, MOST_BUNDLES, MOST_PROPOSALS, MOST_SWAPS, MOST_DROPPED, MOST_RESTARTS = 150, 12, 16, 5, 8, 8
RESTART_GROWTH, RESTART_SHARE = 1.2, 0.05  # fresh starts seldom gain, so they add only this to the work
MOST_ENUMERATED = 1000
ROUNDING = 1e-9


class Search:
    """`judge` gives each choice's loss. `spent_share` tells how much of the allowed work has been done."""

    def __init__(
        self, options: Options, judge: Callable[[list[Choice]], list[float]], spent_share: Callable[[], float]
    ) -> None:
        self.options, self._judge, self._spent_share = options, judge, spent_share
        self.losses: dict[Choice, float] = {NOTHING: judge([NOTHING])[0]}
        self.one_at_a_time = NOTHING
        self.is_cut_short = self.is_one_at_a_time_whole = False
        self._items: list[Choice] = []  # single works, and pairs that are worth more together

    @property
    def tried_count(self) -> int:
        """Of the works."""
        return sum(len(item) == 1 for item in self._items)

    def run(self, budget: float, works: Sequence[int], free_count: int = 0) -> None:
        """The most promising works come first, since the work may not last for all.

        The first `free_count` cost nothing to judge. They and one more batch are tried whatever the limit.
        """
        singles = [single for work in works if self.options.allows(single := frozenset([work]), budget)]
        self._judged(singles[: free_count + BATCH], math.inf)
        self._items = self._judged(singles, SINGLES_SHARE)
        self._complete(budget)
        self.one_at_a_time = self._filled(NOTHING, budget)
        self.is_one_at_a_time_whole = not self.is_cut_short
        self._add_pairs(budget)
        self.improve(self._filled(NOTHING, budget), budget)
        self.improve(self.best(budget)[0], budget)
        self._restart(budget)
        self._judged(self.options.all_choices(budget, MOST_ENUMERATED) or [])

    def best(self, budget: float) -> list[Choice]:
        """All that have been judged and can be built, the best first."""
        return sorted((own for own in self.losses if self.options.allows(own, budget)), key=self._rank)

    def best_for_less(self, budget: float) -> Choice | None:
        """For a smaller budget than it was run with. None if it has nothing only because the work ran out."""
        self._complete(budget)
        best = self.improve(self.best(budget)[0], budget)
        untried = (cost for work, cost in enumerate(self.options.costs) if frozenset([work]) not in self.losses)
        return None if not best and any(cost <= budget for cost in untried) else best

    def improve(self, choice: Choice, budget: float) -> Choice:
        while True:
            best = min([choice, *self._judged(self._moves(choice, budget))], key=self._rank)
            if best == choice:
                return choice
            choice = best

    def _rank(self, choice: Choice) -> tuple[float, float, list[int]]:
        """Of two that lose the same, the cheaper is better."""
        return float(f"{self.losses[choice]:.9g}"), self.options.cost(choice), sorted(choice)

    def _judged(self, choices: Iterable[Choice], share: float = 1.0) -> list[Choice]:
        """Those of them whose loss is known once the work for it has been done, or has run out."""
        choices = list(dict.fromkeys(choices))
        new = [own for own in choices if own not in self.losses]
        for first in range(0, len(new), BATCH):
            if share < math.inf and self._spent_share() >= share:
                self.is_cut_short |= share != PAIRS_SHARE
                break
            batch = new[first : first + BATCH]
            self.losses.update(zip(batch, self._judge(batch), strict=True))
        return [own for own in choices if own in self.losses]

    def _gains(self, choice: Choice, items: Iterable[Choice]) -> dict[Choice, float]:
        """What each would add to it, where that is anything."""
        added = {item: choice | item for item in items if not item & choice and self.options.allows(choice | item)}
        known, loss = set(self._judged(added.values())), self.losses[choice]
        gains = {item: loss - self.losses[own] for item, own in added.items() if own in known}
        return {item: gain for item, gain in gains.items() if gain > ROUNDING * abs(loss)}

    def _by_yield(self, gains: dict[Choice, float]) -> list[Choice]:
        return sorted(gains, key=lambda item: (self.options.cost(item) / gains[item], -gains[item], sorted(item)))

    def _complete(self, budget: float) -> None:
        """Spend the budget at one stroke, as if gains added up. So a search that is cut short has a whole answer."""
        options, base = self.options, self.losses[NOTHING]
        gains = {own: gain for own in self._items if (gain := base - self.losses[own]) > ROUNDING * abs(base)}
        taken: list[Choice] = []
        for item in self._by_yield(gains):
            rivals = NOTHING.union(*(options.rivals[work] for work in item))
            kept = [own for own in taken if not own & rivals]
            lost = sum(gains[own] for own in taken if own & rivals)
            if gains[item] > lost and options.allows(item.union(*kept), budget):
                taken = [*kept, item]
        while taken:  # works that are sound alone may break a limit together
            (choice,) = self._judged([NOTHING.union(*taken)], math.inf)
            taken = taken[: len(taken) // 2] if self.losses[choice] >= base else []

    def _filled(self, choice: Choice, budget: float, barred: Choice = NOTHING) -> Choice:
        """Again and again, add what gives most for its cost."""
        if not self._judged([choice]):
            return NOTHING
        while gains := self._gains(
            choice, (own for own in self._items if not own & barred and self.options.allows(choice | own, budget))
        ):
            choice |= self._by_yield(gains)[0]
        return choice

    def _add_pairs(self, budget: float) -> None:
        """A dear work, such as a tie, is the likeliest to be waiting for a partner."""
        options, base = self.options, self.losses[NOTHING]
        alone = {min(item): base - self.losses[item] for item in self._items}
        leading = sorted(alone, key=lambda work: -alone[work])[:MOST_PAIRS]
        pairs = [
            pair
            for a, b in itertools.combinations(leading, 2)
            if options.are_near(a, b) and options.allows(pair := frozenset((a, b)), budget)
        ]
        pairs.sort(key=lambda pair: -max(options.costs[work] for work in pair))
        judged = self._judged(pairs[:MOST_PAIRS], PAIRS_SHARE)
        extra = {pair: base - self.losses[pair] - sum(max(alone[work], 0) for work in pair) for pair in judged}
        gains = {pair: base - self.losses[pair] for pair in judged if extra[pair] > ROUNDING * abs(base)}
        self._items += self._by_yield(gains)[:MOST_BUNDLES]

    def _moves(self, choice: Choice, budget: float) -> Iterator[Choice]:
        """Far apart, gains add up, so the likeliest exchanges can be foreseen. Swaps with a near work cannot."""
        options, loss = self.options, self.losses[choice]
        gains = self._gains(choice, (item for item in self._items if options.allows(item, budget)))
        smaller = self._judged(choice - {work} for work in sorted(choice))
        worth = {min(choice - own): self.losses[own] - loss for own in smaller}
        weakest = sorted(worth, key=lambda work: worth[work] / (options.costs[work] or ROUNDING))[:MOST_DROPPED]
        foreseen: dict[Choice, float] = {}
        by_yield, largest = self._by_yield(gains), sorted(gains, key=lambda item: -gains[item])[:MOST_SWAPS]
        for dropped in (own for count in range(4) for own in itertools.combinations(weakest, count)):
            for order in (by_yield, *([item, *by_yield] for item in largest)):
                trial, gain = choice - set(dropped), -sum(worth[work] for work in dropped)
                for item in order:
                    is_apart = not any(options.are_near(a, b) for a in item for b in trial - choice)
                    if is_apart and not item & trial and options.allows(trial | item, budget):
                        trial, gain = trial | item, gain + gains[item]
                foreseen[trial] = gain
        yield from sorted((own for own in foreseen if foreseen[own] > 0), key=lambda own: -foreseen[own])[
            :MOST_PROPOSALS
        ]
        yield from smaller
        yield from (choice | item for item in gains if options.allows(choice | item, budget))
        by_gain = sorted(self._items, key=self._rank)
        for work in sorted(choice):
            near = (item for item in by_gain if not item & choice and any(options.are_near(work, own) for own in item))
            swaps = (swap for item in near if options.allows(swap := choice - {work} | item, budget))
            yield from itertools.islice(swaps, MOST_SWAPS)

    def _restart(self, budget: float) -> None:
        """With a large item that the best lacks, or without one of its works."""
        best = self.best(budget)[0]
        lacking = [item for item in sorted(self._items, key=self._rank) if not item <= best][:MOST_RESTARTS]
        dearest = sorted(best, key=lambda work: (-self.options.costs[work], work))[:MOST_RESTARTS]
        starts = [(item, NOTHING) for item in lacking], [(best - {work}, frozenset([work])) for work in dearest]
        last_share = RESTART_GROWTH * self._spent_share() + RESTART_SHARE
        for start, barred in filter(None, itertools.chain(*itertools.zip_longest(*starts))):
            if self._spent_share() > last_share:
                return
            self.improve(self._filled(start, budget, barred), budget)
