"""Who is interrupted for planned work, and so must be given notice. It is worked out from the record alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backfeed.grid.clock import TICKS_PER_HOUR, ticks
from backfeed.scenarios.files.safety_rows import FOR_JOB
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.record.history import topologies_of
from backfeed.simulator.record.record import Record


class Notice(NamedTuple):
    job: str
    bus: str
    name: str
    customers: int
    from_min: float
    until_min: float
    ens_kwh: float


def notice_table(record: Record) -> pd.DataFrame:
    """A row for each load and each interruption that an opening for a job began.

    If a fault strikes meanwhile, what lasts beyond the job's end is put down to that.
    """
    scenario, rows, events = record.scenario, list[Notice](), record.events[record.events["event"] == "planned"]
    jobs = {row.time_min: row.detail.removeprefix(FOR_JOB) for row in events.itertuples()}
    conditions, network = Conditions(scenario) if jobs else None, scenario.network
    ended = record.events[record.events["event"] == "cancel_permit"].itertuples()
    ends_min = {row.detail.removeprefix(FOR_JOB): row.time_min for row in ended}
    lost_kwh = dict(zip(record.loads["bus"], record.loads["ens_kwh"], strict=True)) if jobs else {}
    since, was_out = dict[int, float](), np.zeros(len(network.buses), dtype=bool)
    states = [(time_min, own.unserved) for time_min, own in topologies_of(record)] if jobs else []
    for time_min, is_out in (*states, (scenario.horizon_min, was_out)):
        for i in [i for i in since if not is_out[i]]:
            bus, from_min = network.buses[i], since.pop(i)
            over_min = ends_min.get(jobs[from_min], time_min)
            is_prolonged = any(from_min < fault.at_min < time_min for fault in scenario.faults)
            span = from_min, min(time_min, max(over_min, from_min)) if is_prolonged else time_min
            assert conditions
            ens_kwh = min(_kwh(conditions, i, *span), lost_kwh.get(bus.id, 0.0))  # a standby set may have carried it
            rows.append(Notice(jobs[span[0]], bus.id, bus.name or "", bus.customer_count, *span, ens_kwh))
        if time_min in jobs:
            dropped = np.flatnonzero(is_out & ~was_out).tolist()
            since |= {i: time_min for i in dropped if network.buses[i].p_kw > 0 or network.buses[i].customer_count}
        was_out = is_out
    return pd.DataFrame(sorted(rows, key=lambda own: own.from_min), columns=list(Notice._fields))


def work_figures(record: Record) -> dict[str, Any]:
    """For the summary. What is planned also counts in the run's totals."""
    notices, events, jobs = notice_table(record), record.events, []
    for job in record.scenario.work:
        own = events[events["detail"] == FOR_JOB + job.name]
        times_min = {
            key: next(iter(own["time_min"][own["event"] == event]), None)
            for key, event in (("permit_min", "permit"), ("cancel_permit_min", "cancel_permit"))
        }
        about = {"name": job.name, "element": job.site.element, "id": job.site.id, "due_min": job.at_min}
        jobs.append(about | times_min | _totals(notices[notices["job"] == job.name]))
    return {"work": jobs, "planned": _totals(notices)}


def _totals(notices: pd.DataFrame) -> dict[str, Any]:
    return {
        "customers_interrupted": int(notices.drop_duplicates("bus")["customers"].sum()),
        "customer_minutes": float((notices["customers"] * (notices["until_min"] - notices["from_min"])).sum()),
        "ens_kwh": float(notices["ens_kwh"].sum()),
    }


def _kwh(conditions: Conditions, bus: int, from_min: float, until_min: float) -> float:
    edges = np.arange(len(conditions.level_of) + 1) * conditions.interval_ticks
    hours = np.diff(edges.clip(ticks(from_min), ticks(until_min))) / TICKS_PER_HOUR
    factors = conditions.factors[conditions.level_of, conditions.bus_profile[bus]]
    return float((conditions.scenario.network.buses[bus].p_kw * factors).clip(0) @ hours)
