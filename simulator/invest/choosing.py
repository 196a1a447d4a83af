"""The course of one investment study: choose by the best method that fits, and simulate what is reported in full."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from backfeed.optimizer.investment.options import NOTHING, Choice, Options
from backfeed.optimizer.investment.search import Search
from backfeed.scenarios.files.settings.works import Work, rivals_of
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import TOTAL_COST, cost_figure
from backfeed.scenarios.model.settings.study import Reliability, Storm, StudySettings
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.invest.judge import Depth, Judge
from backfeed.simulator.invest.normal_state import NormalState
from backfeed.simulator.invest.radial import radial_case
from backfeed.simulator.invest.reach import RATE_KEYS, Reach
from backfeed.simulator.invest.suggestions import missing_kinds, suggested_works
from backfeed.simulator.invest.trials import CORES, Trials

Figures = dict[str, Any]
SEARCH_SHARE, PROOF_SHARE = 0.5, 0.25  # of the time limit
MOST_PROVED, FINALISTS, CURVE_STEPS, EXACT_CURVE_STEPS, LEAST_STORMS = 2000, 3, 5, 10, 8
MOST_TOLD = 5
MOST_REWEIGHTED = 100  # choices that need no new run, and so are judged whatever the limit
NOT_FIGURES = ("format", "scenario", "kind", "method", "variants", "name", "difference")
CUT_SHORT = "The time limit ended the search, so more time may find a better choice."
LATE = "The clock ran out before the allowed work was done, so another run may choose otherwise."


@dataclass
class Answer:
    method: str  # tree, enumeration or search
    chosen: Choice
    curve: list[tuple[float, Choice | None]]  # by budget; None where the time limit did not reach it
    is_proved: bool = False
    one_at_a_time: Choice | None = None
    confirmation: Figures | None = None
    notices: list[str] = field(default_factory=list)


class Chooser:
    def __init__(self, scenario: Scenario, listed: Sequence[Work], trials: Trials) -> None:
        assert scenario.study and scenario.invest and scenario.invest.budget is not None
        self.scenario, self.study, self.settings, self.trials = scenario, scenario.study, scenario.invest, trials
        self.budget, self.figure = scenario.invest.budget, self.settings.minimise or cost_figure(self.study)
        self.sign = -1 if self.figure == "asai" else 1  # of which more is better
        self.figures: dict[Choice, Figures] = {}  # of all that has been simulated in full
        trials.begin("the network as it is")
        (self._base_runs,) = Judge(scenario, self.study, Reach(scenario, ()), trials).runs([NOTHING], "whole")
        self._base_work_s = max(trials.work_s, 1e-6)
        self.works = trials.works = [*listed, *suggested_works(scenario, self._base_runs, listed)]
        self.reach = Reach(scenario, self.works)
        self.judge = Judge(scenario, self.study, self.reach, trials)
        self._normal = NormalState(self.judge)
        self.options = Options([work.cost for work in self.works], rivals_of(self.works), cache(self.reach.are_near))
        self.yearly_costs = [self.settings.yearly(work.cost, work.life_years) for work in self.works]
        self._only_rates = frozenset(k for k in range(len(self.works)) if self.reach.changes_only(k, RATE_KEYS))
        self._simulate([NOTHING])
        trials.start_the_limit()

    def choose(self) -> Answer:
        answer = self._by_the_tree() or self._by_enumeration() or self._by_search()
        self.trials.begin("what each work adds", is_closing=not self.study.is_sampled)
        while True:
            self._simulate([answer.chosen], "whole")
            reweighted = sorted(answer.chosen & self._only_rates)[:MOST_REWEIGHTED]
            self._simulate([answer.chosen - {work} for work in reweighted], "whole")
            self._simulate_in_time(answer.chosen - {work} for work in sorted(answer.chosen))
            if answer.is_proved or self._best(self.budget) == answer.chosen:
                break
            answer.chosen = self._best(self.budget)  # such as the same without a work that is worth nothing
        smaller = ((budget, own in self.figures) for budget, own in answer.curve if budget < self.budget)
        answer.curve = [(budget, self._best(budget) if is_reached else None) for budget, is_reached in smaller]
        answer.curve.append((self.budget, answer.chosen))
        if self.study.is_sampled and answer.chosen:
            answer.confirmation = self._confirmation(answer.chosen)
        answer.notices += [LATE] * self.trials.is_late + missing_kinds(self.settings.unit_costs, self.works)
        for work, own in sorted(self._normal.harmful.items())[:MOST_TOLD]:
            cause = f"in the normal network {own.element} {own.id} would break a limit ({own.phrase()})"
            answer.notices.append(f"{self.works[work].name} was not taken alone, since {cause}.")
        return answer

    def value(self, choice: Choice, figures: Figures | None = None) -> float | None:
        """Of the figure that is asked for."""
        figures = figures or self.figures[choice]
        if self.figure != TOTAL_COST:
            return figures[self.figure]
        outages = (figures[cost_figure(self.study)] or 0) * (self.settings.times_a_year(self.study) or 0)
        return outages + sum(self.yearly_costs[work] or 0 for work in sorted(choice))

    def _loss(self, choice: Choice, figures: Figures, base: Figures) -> float:
        """A choice may not gain by runs that fail, or by breaking limits."""
        if any(figures[count] > base[count] for count in ("failed_runs", "violations")) or self._normal.is_harmed_by(
            choice
        ):
            return math.inf
        return (self.value(choice, figures) or 0) * self.sign

    def _best(self, budget: float) -> Choice:
        def rank(choice: Choice) -> tuple[float, float, list[int]]:
            loss = self._loss(choice, self.figures[choice], self.figures[NOTHING])
            return float(f"{loss:.10g}"), self.options.cost(choice), sorted(choice)

        return min((own for own in self.figures if self.options.allows(own, budget)), key=rank)

    def _simulate(self, choices: Sequence[Choice], depth: Depth = "at_all") -> None:
        new = [own for own in dict.fromkeys(choices) if depth == "whole" or own not in self.figures]
        for choice, runs in zip(new, self.judge.runs(new, depth), strict=True):
            self.figures[choice] = _figures_alone(self.judge.figures([choice], [runs]))

    def _simulate_in_time(self, choices: Iterable[Choice], depth: Depth = "at_all") -> None:
        new = [own for own in choices if own not in self.figures]
        at_once = max(2, len(new) // 10)
        for first in range(0, len(new), at_once):
            if self.trials.spent_share() < 1:
                self._simulate(new[first : first + at_once], depth)

    def _budgets(self, steps: int) -> list[float]:
        top = min(self.budget, self.options.cost(range(len(self.works))))
        return [top * step / steps for step in range(steps)]

    def _by_the_tree(self) -> Answer | None:
        scale = (self.settings.times_a_year(self.study) or 1) if self.figure == TOTAL_COST else 1
        penalties = [(own or 0) / scale * (self.figure == TOTAL_COST) for own in self.yearly_costs]
        figure = cost_figure(self.study) if self.figure == TOTAL_COST else self.figure
        if not (radial := radial_case(self.reach, figure, penalties, self.budget)):
            return None
        self.trials.begin("the exact method")
        losses = radial.placement.solve() * scale
        sums = sorted({math.ceil(radial.units * step / EXACT_CURVE_STEPS) for step in range(EXACT_CURVE_STEPS + 1)})
        curve = [(float(own * radial.unit), frozenset(radial.placement.chosen(own))) for own in sums]
        chosen = curve[-1][1]
        self._simulate([chosen], "whole")
        for choice, loss in ((NOTHING, losses[0] if not curve[0][1] else None), (chosen, losses[-1])):
            simulated = self._loss(choice, self.figures[choice], self.figures[NOTHING])
            if loss is not None and not math.isclose(simulated, loss, rel_tol=1e-6, abs_tol=1e-9):
                return None  # the network has something that the model lacks
        self.judge.narrow = radial.in_play
        self.trials.begin("smaller budgets")
        self._simulate_in_time(choice for _, choice in curve)
        return Answer("tree", chosen, [*curve], is_proved=True)

    def _by_enumeration(self) -> Answer | None:
        """Where there is time to simulate every choice in full."""
        most = min(int(PROOF_SHARE * CORES * self.settings.time_limit_s / self._base_work_s), MOST_PROVED)
        if not (choices := self.options.all_choices(self.budget, max(most, 1))):
            return None
        self.trials.begin(f"all {len(choices):,} choices")
        self._simulate_in_time(choices)
        if any(own not in self.figures for own in choices):
            return None  # the smallest came first, so the search has to make a complete one
        is_proved = not (self.study.is_sampled or any(self.figures[own]["failed_runs"] for own in choices))
        budgets = self._budgets(EXACT_CURVE_STEPS)
        return Answer("enumeration", self._best(self.budget), [(own, NOTHING) for own in budgets], is_proved)

    def _by_search(self) -> Answer:
        self.trials.begin("screening")
        judge = Judge(self.scenario, self._screening_study(), self.reach, self.trials)
        base = judge.figures([NOTHING], judge.runs([NOTHING], "near"))

        def screen(choices: list[Choice]) -> list[float]:
            found = zip(choices, judge.runs(choices, "near"), strict=True)
            return [self._loss(choice, judge.figures([choice], [runs]), base) for choice, runs in found]

        search = Search(self.options, screen, lambda: self.trials.spent_share() / SEARCH_SHARE)
        works = sorted(self._by_promise(), key=lambda work: work not in self._only_rates)
        search.run(self.budget, works, min(len(self._only_rates), MOST_REWEIGHTED))
        is_cut_short = search.is_cut_short
        curve = [(budget, search.best_for_less(budget)) for budget in self._budgets(CURVE_STEPS)]
        self.trials.begin("the finalists", is_closing=not self.study.is_sampled)
        finalists = search.best(self.budget)[:FINALISTS]
        for choice in finalists:  # whatever the limit, until one holds what its screening promised
            self._simulate([choice], "whole")
            if not choice or self._best(self.budget):
                break
        self._simulate_in_time([search.one_at_a_time], "whole")
        self._simulate_in_time(finalists)
        self.trials.begin("smaller budgets")
        self._simulate([own for _, own in curve if own and own <= self._only_rates])
        self._simulate_in_time(own for _, own in curve if own)
        answer = Answer("search", self._best(self.budget), curve)
        is_fair = search.one_at_a_time in self.figures and search.is_one_at_a_time_whole
        answer.one_at_a_time = search.one_at_a_time if is_fair else None
        untried = sum(work.cost <= self.budget for work in self.works) - search.tried_count
        answer.notices += [
            CUT_SHORT + f" It did not try {count_of(untried, 'candidate')}." * bool(untried)
        ] * is_cut_short
        return answer

    def _screening_study(self) -> StudySettings:
        """Years give way to their single failures, unless those are more. Storms are as many as there is time for."""
        if isinstance(self.study, Reliability):
            failing_count = sum(own.failure_rate > 0 for own in self.scenario.network.elements)
            is_fewer = failing_count <= sum(len(run.draw.all_faults) for run in self._base_runs)
            return replace(self.study, method="enumerate") if is_fewer else self.study
        if isinstance(self.study, Storm):
            share = SEARCH_SHARE * CORES * self.settings.time_limit_s / (3 * len(self.works) * self._base_work_s)
            return replace(self.study, storms=min(max(int(share * self.study.storms), LEAST_STORMS), self.study.storms))
        return self.study

    def _by_promise(self) -> list[int]:
        """A work can save no more than is lost near it. Equals come in a seeded order, to spread them out."""
        network, lost_kwh = self.scenario.network, np.zeros(len(self.scenario.network.buses))
        for run in self._base_runs:
            for fault in (faults := run.draw.all_faults):
                own_kwh = sum(digest.row.weighted_ens_kwh for digest in run.digests) / len(faults)
                lost_kwh[network.bus_index[fault.site.ends(network)[-1]]] += run.draw.per_year * own_kwh
        works = random.Random(self.study.seed).sample(range(len(self.works)), len(self.works))
        return sorted(works, key=lambda k: self.works[k].cost / (lost_kwh[self.reach.places(k)].sum() or 1e-9))

    def _confirmation(self, chosen: Choice) -> Figures:
        """The choice was fitted to its draws, so its gain on them is too rosy."""
        self.trials.begin("fresh draws", is_closing=True)
        study, pair = replace(self.study, seed=self.study.seed + 1), [NOTHING, chosen]
        judge = Judge(self.scenario, study, self.reach, self.trials)
        summary = judge.figures(pair, judge.runs(pair, "whole"))
        (after,) = summary["variants"]
        return {
            "seed": study.seed,
            "before": _figures_alone(summary),
            "after": _figures_alone(after),
            "difference": after["difference"],
        }


def _figures_alone(summary: Figures) -> Figures:
    return {key: value for key, value in summary.items() if key not in NOT_FIGURES}
