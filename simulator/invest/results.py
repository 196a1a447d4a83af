"""What an investment study reports: its summary, its curve and the improved scenario."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from backfeed.optimizer.investment.options import NOTHING, Choice
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import cost_figure
from backfeed.scenarios.model.settings.study import Contingency
from backfeed.simulator.invest.choosing import Answer, Chooser
from backfeed.simulator.study.runs.draws import Contingencies

NO_TIME = "There was no time to simulate what every work adds."


def summary_of(chooser: Chooser, answer: Answer) -> dict[str, Any]:
    chosen, baseline = answer.chosen, answer.one_at_a_time
    works = [_work(chooser, chosen, work) for work in sorted(chosen)]
    return {
        "scenario": chooser.scenario.name,
        "kind": chooser.study.kind,
        "method": answer.method,
        "minimise": chooser.figure,
        "budget": chooser.budget,
        **_choice(chooser, chosen),
        "value_before": chooser.value(NOTHING),
        "bound": chooser.value(chosen) if answer.is_proved else None,
        "before": chooser.figures[NOTHING],
        "after": chooser.figures[chosen],
        "works": sorted(works, key=lambda work: -abs(work["adds"] or 0)),
        **_money(chooser, chosen),
        "one_at_a_time": None if baseline is None else _choice(chooser, baseline),
        "confirmation": answer.confirmation and _with_net_benefit(answer.confirmation, chooser, chosen),
        "budgets_not_reached": [budget for budget, choice in dict(answer.curve).items() if choice is None],
        "candidates": [{"name": work.name, "cost": work.cost} for work in chooser.works],
        "notices": answer.notices + [NO_TIME] * any(chosen - {work} not in chooser.figures for work in chosen),
    }


def curve_rows(chooser: Chooser, answer: Answer) -> Iterator[tuple[object, ...]]:
    for budget, choice in dict(answer.curve).items():
        if choice is None:
            yield budget, None, None, "", False
        else:
            own = _choice(chooser, choice)
            yield budget, own["spent"], own["value"], "; ".join(own["chosen"]), True


def improved_scenario(chooser: Chooser, chosen: Choice) -> Scenario:
    """Its study gives the figures that were reported, so the new ties are no contingencies of their own."""
    built, study = chooser.judge.built(chosen), chooser.study
    if isinstance(study, Contingency) and len(built.network.lines) > len(chooser.scenario.network.lines):
        study = replace(study, elements=tuple(own.id for own in Contingencies(built, chooser.scenario).failing))
    return replace(built, study=study, invest=None)


def _choice(chooser: Chooser, choice: Choice) -> dict[str, Any]:
    names = [chooser.works[work].name for work in sorted(choice)]
    return {"chosen": names, "spent": chooser.options.cost(choice), "value": chooser.value(choice)}


def _work(chooser: Chooser, chosen: Choice, number: int) -> dict[str, Any]:
    """What it adds is what would be lost without it, with all the others built."""
    work, without = chooser.works[number], chosen - {number}
    values = chooser.value(without) if without in chooser.figures else None, chooser.value(chosen)
    changes = {
        key: value for key, value in asdict(work.variant).items() if key != "name" and value not in ({}, [], None)
    }
    return {
        "name": work.name,
        "cost": work.cost,
        "yearly_cost": chooser.yearly_costs[number],
        "adds": None if values[0] is None or values[1] is None else (values[0] - values[1]) * chooser.sign,
        "changes": changes,
    }


def _with_net_benefit(fresh: dict[str, Any], chooser: Chooser, chosen: Choice) -> dict[str, Any]:
    cost, times = _money(chooser, chosen)["yearly_cost"], chooser.settings.times_a_year(chooser.study)
    interval = fresh["difference"]["confidence_intervals"][cost_figure(chooser.study)]
    ends = None if cost is None or times is None or not interval else sorted(-end * times - cost for end in interval)
    return fresh | {"net_benefit": ends and sum(ends) / 2, "net_benefit_interval": ends}


def _money(chooser: Chooser, chosen: Choice) -> dict[str, float | None]:
    costs, times = [chooser.yearly_costs[work] for work in sorted(chosen)], chooser.settings.times_a_year(chooser.study)
    before, after = (chooser.figures[own][cost_figure(chooser.study)] for own in (NOTHING, chosen))
    cost = None if None in costs else sum(own or 0.0 for own in costs)
    benefit = None if None in (times, before, after) else (before - after) * times
    net = None if cost is None or benefit is None else benefit - cost
    return {"yearly_cost": cost, "yearly_benefit": benefit, "net_benefit": net}
