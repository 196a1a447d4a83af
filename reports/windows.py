"""The windows for planned work, as rows, a calendar and a page."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.order.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HEADER = ("First start", "Last start", "Operations", "Spare rating", "Voltage margin", "Dark after one further fault")
MOST_PANELS, MOST_ROWS = 12, 2000
NO_WINDOW = "#C9CDD2"


def moment(scenario: Scenario, time_min: float) -> str:
    """With its date, if the profiles have dates."""
    days, clock_min = divmod(scenario.start_min + time_min, DAY_MIN)
    date = scenario.profiles.date_of(scenario.start_day + int(days))
    return f"{date} {format_clock(clock_min)}" if date else format_clock(scenario.start_min + time_min)


def job_sections(
    scenario: Scenario, table: pd.DataFrame, starts: pd.DataFrame
) -> Iterator[tuple[str, str, list[list[str]]]]:
    """For each job: its title, what was found, and its windows."""
    names = Names(scenario.network)
    for job in scenario.work:
        own, tried = table[table["job"] == job.name], starts["is_window"][starts["job"] == job.name]
        verdict = f"Nobody need be interrupted at {int(tried.sum()):,} of {count_of(len(tried), 'starting time')}."
        if not tried.any():
            verdict = "No starting time was found at which nobody is interrupted. 'backfeed run' lists who would be."
        title = f"{job.name}: {job.duration_min:g} min on {names.thing(*job.site[:2])}"
        yield title, verdict, [_cells(scenario, names, row) for row in own.itertuples()]


def _cells(scenario: Scenario, names: Names, row: Any) -> list[str]:
    def named(text: str) -> str:
        return names.thing(*text.split(" ", 1))

    return [
        moment(scenario, row.first_start_min),
        moment(scenario, row.last_start_min),
        str(row.operations),
        "none is rated" if math.isnan(row.margin_pct) else f"{row.margin_pct:.0f}% on {named(row.limited_by)}",
        "" if math.isnan(row.margin_pu) else f"{row.margin_pu:.3f} pu",
        f"{row.further_fault_kw:,.0f} kW" + (f", for {named(row.further_fault)}" if row.further_fault else ""),
    ]


def calendar(scenario: Scenario, starts: pd.DataFrame) -> Figure:
    """A panel for each job. Up to two weeks, each day is a row. Beyond that, each day is a column."""
    from matplotlib.patches import Patch

    from backfeed.reports.run.figures import new_figure, short, styled

    jobs, day_count = scenario.work[:MOST_PANELS], int((scenario.start_min + starts["start_min"].max()) // DAY_MIN) + 1
    with styled():
        figure, panels = new_figure(0.7 + len(jobs) * (min(0.75 + 0.22 * day_count, 3.2)), len(jobs))
        for job, axes in zip(jobs, panels, strict=True):
            mesh = _draw(axes, scenario, starts[starts["job"] == job.name], day_count)
            axes.set_title(f"{short(job.name)}: starting times for {job.duration_min:g} min of work")
        figure.colorbar(mesh, ax=panels, label="spare rating, %", pad=0.015, aspect=10 * math.sqrt(len(jobs)))
        patches = [Patch(color=NO_WINDOW, label="no way was found that interrupts nobody")]
        figure.legend(handles=patches, loc="outside lower left")
    return figure


def _draw(axes: Axes, scenario: Scenario, starts: pd.DataFrame, day_count: int) -> Any:
    from matplotlib import colormaps

    step_min = max(scenario.interval_min, 5)
    days, clock_min = np.divmod(scenario.start_min + starts["start_min"].to_numpy(), DAY_MIN)
    cells = np.full((day_count, math.ceil(DAY_MIN / step_min)), np.nan)
    margins_pct = np.where(starts["is_window"], starts["margin_pct"].fillna(100).clip(0), -1)
    np.fmin.at(cells, (days.astype(int), (clock_min // step_min).astype(int)), margins_pct)
    hours, edges = np.minimum(np.arange(cells.shape[1] + 1) * step_min / 60, 24), np.arange(day_count + 1)
    colours, is_tall = colormaps["viridis_r"].with_extremes(under=NO_WINDOW), day_count <= 14
    grid = (hours, edges, cells) if is_tall else (edges, hours, cells.T)
    mesh = axes.pcolormesh(*grid, cmap=colours, vmin=0, vmax=100, rasterized=True)
    by_hour, by_day = (axes.xaxis, axes.yaxis) if is_tall else (axes.yaxis, axes.xaxis)
    by_hour.set_ticks(marks := list(range(0, 25, 3 if is_tall else 6)), [f"{hour:02d}:00" for hour in marks])
    shown = edges[:-1][:: math.ceil(day_count / (14 if is_tall else 8))]
    dates = (scenario.profiles.date_of(scenario.start_day + int(day)) or f"day {day + 1}" for day in shown)
    by_day.set_ticks(shown + 0.5, list(map(str, dates)))
    axes.invert_yaxis()
    axes.grid(False)
    return mesh


def windows_page(scenario: Scenario, table: pd.DataFrame, starts: pd.DataFrame) -> str:
    from backfeed.reports.pages import inline, render

    return render(
        "windows.html",
        scenario=scenario,
        header=HEADER,
        sections=list(job_sections(scenario, table, starts)),
        most_rows=MOST_ROWS,
        undrawn=max(len(scenario.work) - MOST_PANELS, 0),
        chart=inline(calendar(scenario, starts), "calendar"),
    )
