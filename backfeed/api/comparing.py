"""Runs, or studies, side by side."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from backfeed.api.runs import Result, load_result
from backfeed.api.studies import Study, load_study
from backfeed.reports.run.comparison import comparison_rows, comparison_table
from backfeed.reports.study.comparison import study_rows, study_table
from backfeed.scenarios.formats.folders import new_page
from backfeed.scenarios.problems import Place
from backfeed.simulator.study.folder import is_study_folder

Compared = Mapping[str, Result | Study] | Iterable[Result | Study | str | os.PathLike[str]]


def compare(runs: Compared, out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The headline figures of results or of studies, or of their folders, a column for each.

    `out` names an HTML page to write.
    """
    named = by_name(runs)
    if out is not None:
        from backfeed.reports.pages import comparison_page

        with new_page(out) as draft:
            draft.write_text(
                comparison_page(list(named), rows_of(named), {} if _are_studies(named) else named), "utf-8"
            )
    if _are_studies(named):
        return study_table({name: own.summary for name, own in named.items()})
    return comparison_table(named)


def by_name(runs: Compared) -> dict[str, Any]:
    """All are results, or all are studies of one kind."""
    named = dict(runs) if isinstance(runs, Mapping) else {}
    for one in () if isinstance(runs, Mapping) else runs:
        if isinstance(one, Result | Study):
            name = one.scenario.name
        else:
            name, one = str(one), load_study(one) if is_study_folder(Path(one)) else load_result(one)
        named[f"{name} ({len(named) + 1})" if name in named else name] = one
    if len(named) < 2:
        raise Place("compare").error("there is nothing to compare", "Give two or more results, or studies.")
    if len(kinds := {own.summary.get("kind", "single run") for own in named.values()}) > 1:
        cause = f"they are of different kinds ({', '.join(sorted(kinds))})"
        raise Place("compare").error(cause, "Give only runs, or only studies of one kind.")
    return named


def rows_of(named: Mapping[str, Any]) -> list[list[str]]:
    if _are_studies(named):
        return study_rows([own.summary for own in named.values()], [own.scenario for own in named.values()])
    return comparison_rows(named)


def _are_studies(named: Mapping[str, Any]) -> bool:
    return isinstance(next(iter(named.values())), Study)
