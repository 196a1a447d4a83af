"""A run's planned work, in words."""

from __future__ import annotations

from typing import Any

from backfeed.reports.run.wording import clock
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.order.names import Names
from backfeed.simulator.record.record import Record
from backfeed.simulator.work.notices import notice_table


def work_lines(record: Record) -> list[tuple[str, str]]:
    """Each job's name, and what became of it."""
    names, lines = Names(record.scenario.network), []
    for job in record.summary.get("work", ()):
        text, count = names.thing(job["element"], job["id"]), job["customers_interrupted"]
        if job["permit_min"] is None:
            text += " was not taken out, so the job was not done"
        else:
            late_min, end_min = job["permit_min"] - job["due_min"], job["cancel_permit_min"]
            text += f" is out from {clock(record, job['permit_min'], seconds=False)}"
            text += f" ({round(late_min, 1):g} min late)" * (late_min > 1e-6)
            text += f" to {clock(record, end_min, seconds=False)}" if end_min else " until after the run's end"
            text += f", with {count_of(count, 'customer') if count else 'nobody'} interrupted for it"
        lines.append((job["name"], text))
    return lines


def notice_rows(record: Record) -> list[dict[str, Any]]:
    names = Names(record.scenario.network)
    return [
        {
            "job": own.job,
            "bus": names.bus(own.bus),
            "customers": own.customers,
            "since": clock(record, own.from_min, seconds=False),
            "until": clock(record, own.until_min, seconds=False),
        }
        for own in notice_table(record).itertuples()
    ]
