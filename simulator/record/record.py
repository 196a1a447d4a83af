"""What a run leaves behind: its scenario, a summary and four tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_type_hints

import pandas as pd

from backfeed.grid.clock import ticks
from backfeed.grid.network import Network
from backfeed.grid.state import ACTION_OF
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.events.log import EventRow
from backfeed.simulator.record.tables import LoadRow, RunTables
from backfeed.simulator.world.ledger import DispatchRow, IntervalRow

COLUMNS: dict[str, dict[str, type]] = {
    name: get_type_hints(row)
    for name, row in (("events", EventRow), ("dispatch", DispatchRow), ("intervals", IntervalRow), ("loads", LoadRow))
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    scenario: Scenario
    summary: dict[str, Any]
    events: pd.DataFrame
    dispatch: pd.DataFrame
    intervals: pd.DataFrame
    loads: pd.DataFrame


def is_operation(events: pd.DataFrame, network: Network) -> pd.Series:
    """By row. A bank of regulators has a row for each unit, of which only the first counts."""
    followers = [name for name, bank in network.banks.items() if name != bank[0]]
    return events["event"].isin(list(ACTION_OF)) & ~((events["element"] == "regulator") & events["id"].isin(followers))


def make_record(scenario: Scenario, tables: RunTables) -> Record:
    """Every load gets a row, and the scenario ends where the run did."""
    touched, end_min = {row.bus: row for row in tables.loads}, tables.intervals[-1].end_min
    loaded = (bus for bus in scenario.network.buses if bus.has_load or bus.customer_count)
    loads = [touched.get(bus.id) or LoadRow(bus.id, bus.customer_count, bus.priority) for bus in loaded]
    return Record(
        scenario=scenario if ticks(end_min) == ticks(scenario.horizon_min) else replace(scenario, horizon_min=end_min),
        summary=tables.summary
        | {"scenario": scenario.name, "customers_out_at_end": tables.intervals[-1].customers_out},
        events=_frame("events", tables.events),
        dispatch=_frame("dispatch", tables.dispatch),
        intervals=_frame("intervals", tables.intervals),
        loads=_frame("loads", loads),
    )


def _frame(name: str, rows: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])
