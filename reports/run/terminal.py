"""A result on the terminal: the switching sheet, what stayed dark, and the headline figures."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from backfeed.reports.run import causes, wording, work
from backfeed.scenarios.phrases import count_of, some
from backfeed.simulator.record.hindrances import hindrances
from backfeed.simulator.record.record import Record

STYLES = dict.fromkeys(("stuck", "remote_lost", "failed_start", "late_repair", "break", "shed"), "yellow") | {
    "derate": "bold red",
    "fault": "bold red",
    "violation": "bold red",
    "warning": "yellow",
    "refused": "yellow",
    "repair": "green",
    **dict.fromkeys(("planned", "overload"), "yellow"),
    **dict.fromkeys(("permit", "cancel_permit"), "green"),
}
MOST_GROUPS, MOST_PLANS, MOST_EVENTS = 10, 20, 500
SUMMED_UP = "overload", "relieved"  # one closing may bring a dozen, and the summary has them


def console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 120)


def print_result(record: Record, console: Console) -> None:
    console.print(_switching_sheet(record))
    if groups := causes.cause_rows(record, hindrances(record)[: MOST_GROUPS + 1]):
        rows = [(some(g["buses"], 6), f"{g['ens_kwh']:,.0f}", g["cause"]) for g in groups[:MOST_GROUPS]]
        rows += [("more in loads.csv", "", "")] * (len(groups) > MOST_GROUPS)
        console.print(table(("Dark or late at bus", "kWh", "Held by"), rows))
    if remedies := causes.remedy_rows(record):
        console.print(table(("What would have helped", ""), [(own["change"], own["result"]) for own in remedies]))
    plans = [
        (
            f"Plan at {wording.clock(record, plan['time_min'])}",
            f"{wording.plan_quality(plan)} ({plan['solve_s']:.1f} s)\n{wording.solver_work(plan)}".strip(),
        )
        for plan in record.summary["plans"][:MOST_PLANS]
    ]
    if (left := len(record.summary["plans"]) - MOST_PLANS) > 0:
        plans.append((count_of(left, "more plan"), "see the report"))
    jobs = [(f"Planned job {name}", text) for name, text in work.work_lines(record)]
    if notices := work.notice_rows(record):
        rows = [
            (own["bus"], f"{own['customers']:,}", f"{own['since']} to {own['until']}") for own in notices[:MOST_GROUPS]
        ]
        rows += [("more in notices.csv", "", "")] * (len(notices) > MOST_GROUPS)
        console.print(table(("Give notice at bus", "Customers", "Out"), rows))
    console.print(table((), [*jobs, *wording.headline(record), *plans]))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Cells are plain text, so that brackets in a user's ids are not taken for markup."""
    result = Table(*map(Column, map(Text, header)), box=box.SIMPLE_HEAD, show_header=bool(header), pad_edge=False)
    for row in rows:
        result.add_row(*map(Text, row))
    return result


def _switching_sheet(record: Record) -> Table:
    sheet = table(("No.", "Time", "Event", "Detail"), [])
    rows = [row for row in wording.sheet_rows(record) if row["event"] not in SUMMED_UP]
    for row in (shown := wording.shortened(rows, MOST_EVENTS, ["violation"])):
        cells = (Text(str(row[key])) for key in ("number", "clock", "what", "detail"))
        sheet.add_row(*cells, style=STYLES.get(row["event"], "" if row["number"] else "dim"))
    if len(rows) > len(shown):
        sheet.add_row("", "", f"{len(rows) - len(shown):,} more events", "are in the result folder's events.csv")
    return sheet
