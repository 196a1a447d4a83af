"""What a run leaves behind: its scenario, a summary and its tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from backfeed.grid.clock import ticks
from backfeed.grid.network import Network
from backfeed.grid.state import ACTION_OF
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.storms.exposure import Exposure
from backfeed.simulator.estimates.board import EstimateRow
from backfeed.simulator.events.log import EventRow
from backfeed.simulator.record.tables import LoadRow, RunTables
from backfeed.simulator.world.ledger import DispatchRow, IntervalRow

COLUMNS: dict[str, dict[str, type]] = {
    name: get_type_hints(row)
    for name, row in (
        ("events", EventRow),
        ("dispatch", DispatchRow),
        ("intervals", IntervalRow),
        ("loads", LoadRow),
        ("estimates", EstimateRow),
    )
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    scenario: Scenario
    summary: dict[str, Any]
    events: pd.DataFrame
    dispatch: pd.DataFrame
    intervals: pd.DataFrame
    loads: pd.DataFrame
    estimates: pd.DataFrame = field(default_factory=lambda: _frame("estimates", ()))


def exposure_table(scenario: Scenario) -> pd.DataFrame:
    """A row for each line and, where the weather can damage any bus, for those too. It is empty with no weather."""
    if not scenario.weather:
        return pd.DataFrame(columns=["line", "peak_wind_m_s", "failure_chance"])
    exposure, count = Exposure(scenario), len(scenario.network.buses)
    ids, chances = np.array([own.id for own in exposure.elements], dtype=object), exposure.failure_chances()
    is_line = np.arange(len(ids)) >= count
    table = pd.DataFrame(
        {"line": np.where(is_line, ids, ""), "peak_wind_m_s": exposure.peak_wind_m_s, "failure_chance": chances}
    )
    if scenario.weather.flood or chances[:count].any():
        table = table.assign(bus=np.where(is_line, "", ids), peak_depth_m=exposure.peak_depth_m)
    return table.iloc[[*range(count, len(ids)), *np.flatnonzero(chances[:count])]].reset_index(drop=True)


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
        estimates=_frame("estimates", tables.estimates),
    )


def _frame(name: str, rows: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])
