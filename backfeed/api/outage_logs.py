"""A utility's outage log: its indices, and a scenario that is fitted to it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.files.cases import NetworkLike, loaded
from backfeed.scenarios.files.scenario_files import dated_start
from backfeed.scenarios.files.scenario_writing import write_scenario
from backfeed.scenarios.formats.dates import parse_stamps
from backfeed.scenarios.formats.folders import new_folder
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, Place
from backfeed.simulator.outage_logs import indices
from backfeed.simulator.outage_logs.fitting import Fit
from backfeed.simulator.outage_logs.reading import Log, minute_of, moment, read_log

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
PAGE, CALM_SHARE = "records.html", 0.3  # of its peak: after the wind is below this for good, no outage is the storm's
LONGEST_TAIL_MIN = 30 * DAY_MIN


@dataclass(frozen=True, kw_only=True)
class _Options:
    customers: Annotated[int, Gt(0), Le(10**10)]
    t_med_min: Annotated[float, Gt(0)] | None = None
    utc_offset_h: Annotated[float, Ge(-14), Le(14)] = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Records:
    """`years` has the indices and `storm` the course of the worst one. With a network, `fit` describes `scenario`."""

    years: dict[str, dict[str, Any]]
    storm: dict[str, Any] | None
    fit: dict[str, Any] | None
    scenario: Scenario | None
    notes: list[str]
    _log: Log = field(compare=False)
    _days: pd.DataFrame = field(compare=False)
    _customers: int
    _storm_min: tuple[float, float]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return {"years": self.years, "storm": self.storm, "fit": self.fit, "notes": self.notes}

    def save(self, folder: PathLike) -> None:
        """Write records.html into a new or empty folder. A fitted scenario is run for it, and written beside it."""
        from backfeed.api.runs import simulate
        from backfeed.reports.outage_log import log_page

        with new_folder(Path(folder)) as draft:
            if self.scenario:
                write_scenario(self.scenario, draft)
            result = simulate(self.scenario) if self.scenario else None
            page = log_page(self.to_dict(), self._log, self._days, self._customers, self._storm_min, result)
            (draft / PAGE).write_text(page, "utf-8")

    def __repr__(self) -> str:
        return f"Records({self._log.name!r}, years={list(self.years)})"


def records(
    files: PathLike | Iterable[PathLike],
    customers: int,
    *,
    columns: Mapping[str, str] | None = None,
    utc_offset_h: float = 0.0,
    t_med_min: float | None = None,
    network: NetworkLike | None = None,
    storm_start: str | None = None,
) -> Records:
    """Read the outage log of a utility with so many `customers`. `columns` is like `{"end": "last_seen"}`.

    With a `network`, or a scenario that adds crews and the storm's wind, a scenario is fitted to the log. Its storm
    begins at `storm_start`, or at the scenario file's own dated start, or else it is the log's worst.
    """
    chosen, findings = (
        options(_Options, customers=customers, t_med_min=t_med_min, utc_offset_h=utc_offset_h),
        Findings(),
    )
    if not (paths := [Path(files)] if isinstance(files, str | os.PathLike) else [Path(own) for own in files]):
        raise Place("records").error("no file is named", "Give one or more outage logs.")
    log = read_log(paths, columns or {}, chosen.utc_offset_h, findings)
    days = indices.daily_table(log, chosen.customers, chosen.t_med_min)
    if log.out is not None and (most := log.out.max()) > 2 * chosen.customers:
        raise Place("option customers").error(
            f"the log has {most:,.0f} out at once", "Give all the utility's customers."
        )
    scenario = None if network is None else _as_scenario(network, log)
    storm_min, fit = _storm_min(log, scenario, network, storm_start), None
    if scenario:
        assert log.outages is not None
        share = float(scenario.network.arrays.customers.sum()) / chosen.customers
        fit = Fit(log, days.index[days["is_major"]], _spanning(scenario, log, storm_min), share, np.array(storm_min))
    if log.out is not None and log.out.max() > chosen.customers:
        findings.warn(Place(log.name), "at times it has more customers out than there are", "Look for repeated rows.")
    notes = [*map(str, findings.warnings), *_notes(log, days), *(fit.notes if fit else ())]
    has_course = log.out is not None and len(log.out) and log.out.index[0] < storm_min[1]
    return Records(
        years=indices.by_year(days),
        storm=indices.course(log.out, *storm_min) if has_course else None,
        fit=fit.figures if fit else None,
        scenario=fit.scenario if fit else None,
        notes=notes,
        _log=log,
        _days=days,
        _customers=chosen.customers,
        _storm_min=storm_min,
    )


def _as_scenario(network: NetworkLike, log: Log) -> Scenario:
    given = loaded(network, balanced=False)
    scenario = given if isinstance(given, Scenario) else Scenario(network=given, horizon_min=math.inf, interval_min=60)
    if log.outages is None:
        raise Place(log.name).error("only a list of outages can be fitted", "Give one with start, end and customers.")
    if not scenario.network.arrays.customers.any():
        raise Place("option network").error("it has no customers", "Give each load's in the column 'customers'.")
    return scenario


def _storm_min(log: Log, scenario: Scenario | None, network: object, text: str | None) -> tuple[float, float]:
    """The times between which the storm's outages begin."""
    start = parse_stamps([text], lambda _: Place("option storm_start"))[0].replace(tzinfo=None) if text else None
    if not (scenario and scenario.weather and scenario.weather.wind):
        return indices.worst_storm_min(log, minute_of(start) if start else None)
    if not (start := start or (dated_start(Path(network)) if isinstance(network, str | os.PathLike) else None)):
        mend = "Give the scenario a start like '2026-03-04 06:00', or give the option storm_start."
        raise Place(scenario.name).error("its wind has no date, so it cannot be set beside the log", mend)
    places = Places(scenario.network, scenario.crew_work.km_per_unit)
    times_min = np.linspace(0, min(scenario.horizon_min, LONGEST_TAIL_MIN), 2000)
    wind_m_s = scenario.weather.middle_wind_m_s(places, times_min)
    return minute_of(start), minute_of(start) + float(times_min[wind_m_s >= CALM_SHARE * wind_m_s.max()].max())


def _spanning(scenario: Scenario, log: Log, storm_min: tuple[float, float]) -> Scenario:
    """From the storm's start until a day after its last outage really ended."""
    assert log.outages is not None
    ends_min = log.outages["end"][log.outages["start"].between(*storm_min)]
    horizon_min = (
        math.ceil(min(max([storm_min[1], *ends_min]) - storm_min[0], LONGEST_TAIL_MIN) / DAY_MIN + 1) * DAY_MIN
    )
    start = moment(storm_min[0])
    return replace(
        scenario,
        name=f"{log.name}, fitted",
        start_min=60 * start.hour + start.minute,
        horizon_min=max(horizon_min, scenario.horizon_min if math.isfinite(scenario.horizon_min) else 0),
        surprises=(),
    )


def _notes(log: Log, days: pd.DataFrame) -> Iterable[str]:
    first, last = (moment(own * DAY_MIN).date() for own in (days.index.min(), days.index.max()))
    yield f"The log goes from {first} to {last}. A year's indices are of the part that it covers."
    if log.outages is None:
        yield "It does not list outages, so it gives no SAIFI or CAIDI."
    if lacking := days["year"][days["t_med_min"].isna()].unique().tolist():
        years = ", ".join(map(str, lacking))
        yield f"No earlier year sets a threshold for {years}, so no day counts as major. Give one with --t-med-min."
