"""The command that reads a utility's outage log."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import backfeed
from backfeed.cli.analysis_commands import Json
from backfeed.scenarios.problems import Place


def records(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="An outage log, as CSV or a workbook.")],
    customers: Annotated[int, Option(metavar="N", help="All that the utility serves.")],
    columns: Annotated[str, Option(metavar="ROLE=NAME,...", help="Your names for start, end and customers.")] = "",
    utc_offset_h: Annotated[float, Option(metavar="H", help="Local time less UTC, for times with a zone.")] = 0,
    t_med_min: Annotated[float | None, Option(metavar="MIN", help="Your own threshold for major days.")] = None,
    network: Annotated[Path | None, Option(metavar="PATH", help="Fit this network or scenario to the log.")] = None,
    storm_start: Annotated[str | None, Option(metavar="TIME", help="Of the storm to show and fit.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a page, and any fitted scenario, here.")] = None,
    as_json: Json = False,
) -> None:
    """Give the IEEE 1366 indices of an outage log, and fit a scenario to it."""
    from backfeed.reports import outage_log
    from backfeed.reports.run.terminal import console, table
    from backfeed.scenarios.formats.folders import check_target

    pairs = [own.partition("=") for own in columns.split(",") if own.strip()]
    if odd := next((role for role, _, name in pairs if not name.strip()), None):
        raise Place("option columns").error(f"{odd!r} names no column", "Write it like 'end=last_seen,customers=out'.")
    if out:
        check_target(out)
    named = {role.strip(): name.strip() for role, _, name in pairs}
    found = backfeed.records(
        files,
        customers,
        columns=named,
        utc_offset_h=utc_offset_h,
        t_med_min=t_med_min,
        network=network,
        storm_start=storm_start,
    )
    if as_json:
        print(json.dumps(found.to_dict(), indent=2))
    else:
        console().print(table(outage_log.HEADER, outage_log.year_rows(found.years)))
        if found.storm:
            print("The storm:", outage_log.course_text(found.storm, customers))
        if found.fit:
            console().print(table(("Fitted", ""), outage_log.fit_rows(found.fit)))
        print(*found.notes, sep="\n")
    if out:
        found.save(out)
        print(f"Open {out / 'records.html'}" + f", or: backfeed run {out}" * bool(found.fit), file=sys.stderr)
    elif found.fit:
        print("Add --out DIR to write the scenario, and to plot its storm over the real one.", file=sys.stderr)
