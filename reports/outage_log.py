"""An outage log's indices and its storm, as a page and as rows for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from backfeed.grid.clock import DAY_MIN
from backfeed.reports.palette import BLUE, FAULT, INK
from backfeed.simulator.outage_logs.indices import course
from backfeed.simulator.outage_logs.reading import Log, moment

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from backfeed.simulator.record.record import Record

HEADER = (
    *("Year", "SAIFI", "SAIDI, min", "CAIDI, min", "Threshold, min", "Major days"),
    *("Normal SAIFI", "Normal SAIDI", "Normal CAIDI"),
)
FITTED = {
    "share_of_customers": ("The network's share of the customers", ".2%"),
    "failures_per_km_year": ("Everyday failures, per km and year", "g"),
    "failures_per_year": ("Everyday failures, per line and year", "g"),
    "repair_min": ("Everyday repair time, min", ",.0f"),
    "storm_faults": ("Faults in the storm, on this network", ",g"),
    "storm_repair_min": ("Their mean repair time, min", ",.0f"),
    "repair_spread": ("Its spread", "g"),
    "median_m_s": ("The wind that breaks half of all kilometres, m/s", ".1f"),
    "spread": ("The curve's spread", "g"),
}


def year_rows(years: dict[str, dict[str, Any]]) -> list[list[str]]:
    def cells(own: dict[str, Any]) -> list[str]:
        return [_shown(own["saifi"], ".3f"), _shown(own["saidi_min"]), _shown(own["caidi_min"])]

    return [
        [year, *cells(own), _shown(own["t_med_min"], ".2f"), str(len(own["major_event_days"])), *cells(own["normal"])]
        for year, own in years.items()
    ]


def fit_rows(fit: dict[str, Any]) -> list[tuple[str, str]]:
    return [(label, format(fit[key], form)) for key, (label, form) in FITTED.items() if key in fit]


def course_text(storm: dict[str, Any], customers: int) -> str:
    back = ", ".join(f"{share} after {hours:,.0f} h" for share, hours in storm["back_h"].items() if hours is not None)
    most = f"{storm['most_out']:,} customers ({storm['most_out'] / customers:.1%}) were out at {storm['most_out_at']}."
    return most + f" Back again: {back}." * bool(back)


def _shown(value: float | None, form: str = ",.1f") -> str:
    return "none" if value is None else format(value, form)


def log_page(
    figures: dict[str, Any],
    log: Log,
    days: pd.DataFrame,
    customers: int,
    storm_min: tuple[float, float],
    run: Record | None,
) -> str:
    from backfeed.reports.pages import inline, render
    from backfeed.reports.run.figures import styled

    curves = {"Real": (log.out, customers)} if figures["storm"] else {}
    if run:
        out = run.intervals.groupby(run.intervals["start_min"] + storm_min[0])["customers_out"].last()
        curves["Simulated"] = out, int(run.scenario.network.arrays.customers.sum())
    with styled():
        charts = {"days": _days(days), **({"storm": _curves(curves, storm_min)} if curves else {})}
    return render(
        "outage_log.html",
        name=log.name,
        customers=customers,
        header=HEADER,
        rows=year_rows(figures["years"]),
        major_days=[day for own in figures["years"].values() for day in own["major_event_days"]],
        courses={name: course_text(course(out, *storm_min), count) for name, (out, count) in curves.items()},
        fit=fit_rows(figures["fit"] or {}),
        violations=run.summary["violations"] if run else 0,
        notes=figures["notes"],
        charts={name: inline(figure, name) for name, figure in charts.items()},
    )


def _days(days: pd.DataFrame) -> Figure:
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.ticker import StrMethodFormatter

    from backfeed.reports.run.figures import legend, new_figure

    figure, (axes,) = new_figure(3.2)
    days = days[days["saidi_min"] > 0].assign(date=lambda own: [moment(day * DAY_MIN) for day in own.index])
    handles = {}
    for label, is_major, mark, colour in (("normal", False, ".", BLUE), ("major event day", True, "x", FAULT)):
        if len(own := days[days["is_major"] == is_major]):
            handles[label] = axes.semilogy(own["date"], own["saidi_min"], mark, color=colour, markersize=5)[0]
    if days["t_med_min"].notna().any():
        handles["threshold"] = axes.step(days["date"], days["t_med_min"], "--", where="post", color=INK)[0]
    if len(days):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter("")
    axes.set_title("Each day's SAIDI, min")
    legend(axes, handles)
    return figure


def _curves(curves: dict[str, tuple[Any, int]], storm_min: tuple[float, float]) -> Figure:
    from backfeed.reports.run.figures import legend, new_figure

    figure, (axes,) = new_figure(3.6)
    handles, end_h = {}, (storm_min[1] - storm_min[0]) / 60
    for (name, (out, customers)), style in zip(curves.items(), ((INK, "-"), (BLUE, "--")), strict=False):
        hours = (out.index.to_numpy() - storm_min[0]) / 60
        own = course(out, *storm_min)
        peak_h = hours[(hours >= 0) & (out.to_numpy() == own["most_out"])][:1].sum()
        end_h = max(end_h, peak_h + 1.3 * (own["back_h"]["95%"] or hours[-1] - peak_h))
        shown = slice(max(int(hours.searchsorted(0)) - 1, 0), int(hours.searchsorted(3 * end_h)) + 1)
        percent = 100 * out.to_numpy()[shown] / customers
        handles[name] = axes.step(hours[shown], percent, where="post", color=style[0], linestyle=style[1])[0]
    axes.set(xlim=(0, end_h), xlabel=f"hours from {moment(storm_min[0]):%Y-%m-%d %H:%M}", title="Customers out, %")
    axes.set_ylim(bottom=0)
    legend(axes, handles)
    return figure
