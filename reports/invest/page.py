"""The report of an investment, as one HTML page."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from backfeed.reports.invest import charts, text
from backfeed.reports.pages import inline, render
from backfeed.reports.run.figures import styled
from backfeed.reports.study.text import Summary, method_text
from backfeed.scenarios.keys import in_words, label_of
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import some

NOUNS = {"buses": "bus", "lines": "line", "areas": "area", "new_ties": "new tie", "batteries": "battery"}
NOUNS |= {"generators": "generator", "crews": "crew"}


def investment_page(summary: Summary, curve: pd.DataFrame, improved: Scenario) -> str:
    with styled():
        figures = {"curve": charts.benefit_curve(summary, curve), "map": charts.works_map(summary, improved)}
    points = [
        (text.money(budget), text.money(spent), text.amount(summary, value), some(filter(None, chosen.split("; "))))
        if is_reached
        else (text.money(budget), "", "", "Not reached in the time limit")
        for budget, spent, value, chosen, is_reached in curve.itertuples(index=False, name=None)
    ]
    return render(
        "investment.html",
        summary=summary,
        text=text,
        method=method_text(improved, summary["after"]),
        changes=["; ".join(_changes(work["changes"])) for work in summary["works"]],
        points=points,
        left=[own for own in summary["candidates"] if own["name"] not in summary["chosen"]],
        charts={name: inline(figure, name) for name, figure in figures.items()},
    )


def _changes(changes: dict[str, Any]) -> Iterator[str]:
    for block, own in changes.items():
        noun = NOUNS.get(block, label_of(block)[0])
        if block in ("buses", "lines", "areas"):
            yield some((f"{noun} {name}: {in_words(values)}" for name, values in own.items()), 3)
        elif isinstance(own, list):
            yield from (f"{noun} {in_words(values)}" for values in own)
        else:
            yield in_words({block: own})
