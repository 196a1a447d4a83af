"""The command that finds when planned work can be done."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import backfeed
from backfeed.cli.analysis_commands import Json
from backfeed.cli.notices import Balanced, warn

MOST_ROWS = 20  # for each job


def windows(
    scenario: Annotated[Path, Argument(help="A scenario with planned work, or the name of a bundled example.")],
    days: Annotated[int | None, Option(metavar="N", help="Look over this many days, not the jobs' own times.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the page, tables and calendar here.")] = None,
    balanced: Balanced = False,
    as_json: Json = False,
) -> None:
    """List the times at which each planned job can start with nobody interrupted."""
    loaded = backfeed.load_scenario(scenario, balanced=balanced)
    warn(loaded.warnings)

    from backfeed.api.windows import is_windows_folder
    from backfeed.reports.run.terminal import console, table
    from backfeed.reports.windows import HEADER, job_sections
    from backfeed.scenarios.formats.folders import check_target

    if out:
        check_target(out, is_windows_folder)
    found = backfeed.windows(loaded, days=days)
    if out:
        found.save(out)
    if as_json:
        print(json.dumps(found.to_dict(), indent=2))
    for title, verdict, rows in () if as_json else job_sections(found.scenario, found.table, found.starts):
        print(f"{title}\n{verdict}")
        console().print(table(HEADER, rows[:MOST_ROWS]) if rows else "")
        if len(rows) > MOST_ROWS:
            print(f"{len(rows) - MOST_ROWS:,} more windows are in windows.csv.\n")
    print(f"Open {out / 'windows.html'}" if out else "Add --out DIR for the calendar and the tables.", file=sys.stderr)
