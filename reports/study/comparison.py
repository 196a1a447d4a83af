"""Several studies side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from backfeed.reports.run.differences import differences
from backfeed.reports.study.text import FIGURES, Summary, figure_text
from backfeed.scenarios.model.scenario import Scenario

COUNTS = {"runs": "Runs", "failed_runs": "Runs that failed", "violations": "Violations"}


def study_table(summaries: Mapping[str, Summary]) -> pd.DataFrame:
    keys = [key for key in (*FIGURES, *COUNTS) if any(key in own for own in summaries.values())]
    return pd.DataFrame({name: {key: own.get(key) for key in keys} for name, own in summaries.items()})


def study_rows(summaries: Sequence[Summary], scenarios: Sequence[Scenario]) -> list[list[str]]:
    """A label and then a cell for each study: its base's figures, and the inputs in which the studies differ."""

    def cell(own: Summary, key: str) -> str:
        first, text = summaries[0].get(key), " ".join(figure_text(own, key)).strip()
        has_change = own is not summaries[0] and first and own.get(key) is not None
        return f"{text} ({own[key] / first - 1:+.1%})" if has_change else text

    shown = {key: label for key, (label, *_) in FIGURES.items() if any(key in own for own in summaries)}
    rows = [[label, *(cell(own, key) for own in summaries)] for key, label in shown.items()]
    rows += [[label, *(f"{own[key]:,}" for own in summaries)] for key, label in COUNTS.items()]
    return rows + differences(scenarios)
