"""What a storm's map, charts and tables are all drawn from."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backfeed.reports.run.wording import clock
from backfeed.reports.storm.crews import Stretch, stretches
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.estimates import truth
from backfeed.simulator.record.record import Record

MOST_CRITICAL = 40
SPEEDS = {"mean": "one-minute mean", "gust": "gust"}


class Story:
    def __init__(self, record: Record) -> None:
        assert record.scenario.weather
        self.record, self.scenario, self.weather = record, record.scenario, record.scenario.weather
        self.conditions = Conditions(record.scenario)

    @cached_property
    def spans(self) -> truth.DarkSpans:
        return truth.dark_spans(self.record)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return truth.with_truth(self.record, self.spans)

    @cached_property
    def stretches(self) -> dict[str, list[Stretch]]:
        return stretches(self.record, self.conditions)

    @cached_property
    def end_min(self) -> float:
        """Of what is worth drawing."""
        if self.record.summary["customers_out_at_end"] or not len(self.record.events):
            return self.scenario.horizon_min
        return min(max(1.03 * self.record.events["time_min"].max(), 60), self.scenario.horizon_min)

    @property
    def worst_min(self) -> float:
        states = self.record.intervals
        return float(states["start_min"].iloc[states["customers_out"].argmax()])

    def lead(self) -> str:
        exposure, parts = self.conditions.exposure, []
        if self.weather.wind:
            parts.append(f"The wind reached {exposure.peak_wind_m_s.max():.0f} m/s ({SPEEDS[self.weather.speeds]}).")
        if self.weather.flood:
            parts.append(f"The water stood up to {exposure.peak_depth_m.max():.1f} m deep.")
        if kinds := Counter(fault.damage for fault in self.scenario.faults if fault.damage):
            parts.append(f"Damage by kind: {', '.join(f'{kind} {count:,}' for kind, count in kinds.most_common())}.")
            parts.append(f"On average this weather would make {exposure.failure_chances().sum():,.0f} faults.")
        return " ".join(parts)

    def verdict_on_estimates(self) -> str:
        held, error, patrolled_min = truth.score(self.record, self.estimates)
        if np.isnan(held):
            return ""
        text = f"The range held the true time for {held:.0%} of the waiting customers."
        since = f"From {clock(self.record, round(patrolled_min), False)}, when the last fault was found, the"
        late = f" {since if patrolled_min else 'The'} median error was {error:.0%} of the time still to go."
        return text + late * bool(np.isfinite(error))

    def critical_loads(self) -> list[dict[str, Any]]:
        """Those of above the usual priority, and those with a standby set."""
        scenario, loads, events = self.scenario, self.record.loads, self.record.events
        sets = {unit.bus: unit.name for unit in scenario.standby_sets}
        loads = loads[(loads["priority"] > loads["priority"].median()) | loads["bus"].isin(sets)]
        rows = loads.sort_values(["priority", "ens_kwh"], ascending=False).head(MOST_CRITICAL).to_dict("records")
        for row in rows:
            own = self.spans.buses == scenario.network.bus_index[row["bus"]]
            ends_min = self.spans.end_min[own]
            told = events[(events["event"] == "standby") & (events["id"] == sets.get(row["bus"]))]
            empty_min = told["time_min"][told["detail"].str.contains("fuel")].tolist()
            row["off_grid_h"] = (np.minimum(ends_min, scenario.horizon_min) - self.spans.start_min[own]).sum() / 60
            row["back"] = self._clock(ends_min.max()) if own.any() else "never dark"
            row["standby"] = sets.get(row["bus"], "") + "".join(
                f", out of fuel at {self._clock(time_min)}" for time_min in empty_min[:1]
            )
        return rows

    def _clock(self, time_min: float) -> str:
        return clock(self.record, round(time_min), seconds=False) if time_min < np.inf else "not by the end"
