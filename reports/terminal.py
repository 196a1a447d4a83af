"""A result on the terminal: the switching sheet, what stayed dark, and the headline figures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from backfeed.reports import wording
from backfeed.simulator.record import Record

STYLES = {
    "derate": "bold red",
    "fault": "bold red",
    "violation": "bold red",
    "warning": "yellow",
    "refused": "yellow",
    "repair": "green",
}
MOST_GROUPS, MOST_BUSES = 10, 6


def print_result(record: Record, console: Console) -> None:
    console.print(_switching_sheet(record))
    if groups := wording.obstacle_groups(record):
        rows = [(_some(g["buses"]), f"{g['ens_kwh']:,.0f}", g["obstacle"]) for g in groups[:MOST_GROUPS]]
        rows += [("more in loads.csv", "", "")] * (len(groups) > MOST_GROUPS)
        console.print(table(("Dark or late at bus", "kWh", "Held by"), rows))
    plans = [
        (
            f"Plan at {wording.clock(record, plan['time_min'])}",
            f"{wording.plan_quality(plan)} ({plan['solve_s']:.1f} s)",
        )
        for plan in record.summary["plans"]
    ]
    console.print(table((), [*wording.headline(record), *plans]))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Cells are plain text, so that brackets in a user's ids are not taken for markup."""
    result = Table(*header, box=box.SIMPLE_HEAD, show_header=bool(header), pad_edge=False)
    for row in rows:
        result.add_row(*map(Text, row))
    return result


def _switching_sheet(record: Record) -> Table:
    sheet, number = table(("No.", "Time", "Event", "Detail"), []), 0
    for event in record.events.itertuples():
        is_operation = event.event in ("open", "close")
        number += is_operation
        what = " ".join(filter(None, (event.event.replace("_", " "), event.element, event.id)))
        cells = str(number) if is_operation else "", wording.clock(record, event.time_min), what, event.detail
        sheet.add_row(*map(Text, cells), style=STYLES.get(event.event, "" if is_operation else "dim"))
    return sheet


def _some(buses: list[str]) -> str:
    more = f" and {len(buses) - MOST_BUSES} more" if len(buses) > MOST_BUSES else ""
    return ", ".join(buses[:MOST_BUSES]) + more
