"""A storm's charts: who was out, what each crew did, and the estimates beside the truth."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from backfeed.reports.palette import BLUE, DARK, FAULT, FEEDER_COLOURS, GREEN, GRID, INK, ORANGE
from backfeed.reports.run.figures import clock_axis, new_figure, short, stairs, styled
from backfeed.reports.storm.crews import rests_min
from backfeed.reports.storm.story import SPEEDS, Story
from backfeed.simulator.estimates.truth import weighted_quantile
from backfeed.simulator.record.history import fault_spans

MOST_CREWS, MOST_AREAS, COLUMNS, TICKS = 80, 6, 3, 7
KINDS = {
    "travel": ("travel", DARK),
    "patrol": ("patrol", ORANGE),
    "clear": ("tree work", GREEN),
    "repair": ("repair", BLUE),
    "switch": ("switching", FEEDER_COLOURS[7]),
}
GALE = "#FBE3D3"


def charts(story: Story) -> dict[str, Figure]:
    with styled():
        drawn = {"storm": _course(story), "crews": _crews(story), "estimates": _estimates(story)}
    return {name: figure for name, figure in drawn.items() if figure is not None}


def _course(story: Story) -> Figure:
    record, scenario, out = story.record, story.scenario, story.record.intervals["customers_out"]
    figure, axes = new_figure(5.4, 2 + bool(story.weather.wind), sharex=True)
    axes[0].get_gridspec().set_height_ratios([2.2, 1, 1][: len(axes)])
    stairs(axes[0], record, out, baseline=0, fill=True, color=BLUE, alpha=0.18, linewidth=0)
    stairs(axes[0], record, out, color=BLUE)
    axes[0].set_title(f"Customers without supply, of {scenario.network.arrays.customers.sum():,}")
    changes = [(own.at_min, 1) for own, _ in fault_spans(record)]
    changes += [(end_min, -1) for _, end_min in fault_spans(record) if end_min is not None]
    times_min, steps = np.array(sorted([(0, 0), *changes, (scenario.horizon_min, 0)])).T
    axes[1].step(times_min, np.cumsum(steps), where="post", color=FAULT)
    axes[1].set_title("Faults not yet repaired")
    if story.weather.wind:
        places, times_min = story.conditions.exposure.places, np.linspace(0, story.end_min, 500)
        wind_m_s = story.weather.middle_wind_m_s(places, times_min)
        axes[2].plot(times_min, wind_m_s, color=INK)
        if most_m_s := scenario.crew_work.max_wind_m_s:
            axes[2].axhline(most_m_s, color=FAULT, linestyle="--", linewidth=1)
        limit = "; crews stand down above the dashed line" * bool(most_m_s)
        axes[2].set_title(f"Wind at the network's middle, m/s ({SPEEDS[story.weather.speeds]}){limit}")
    for panel in axes:
        panel.set_ylim(0, max(panel.get_ylim()[1], 4))
        panel.yaxis.get_major_locator().set_params(integer=True, nbins=4)
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    clock_axis(axes[-1], scenario, 0, story.end_min, TICKS)
    return figure


def _crews(story: Story) -> Figure | None:
    if not (teams := story.scenario.teams[:MOST_CREWS]):
        return None
    figure, (axes,) = new_figure(1.1 + 0.19 * len(teams))
    duty = story.conditions.duty
    for row, team in enumerate(teams):
        at_depot = duty.of_bus[story.scenario.network.bus_index[team.depot]]
        for calendar, colour in ((at_depot, GALE), (duty.of_crew[row], GRID)):
            _bars(axes, rests_min(story.conditions, calendar), row, 1, colour)
        for kind, (_, colour) in KINDS.items():
            own = [(own.start_min, own.end_min) for own in story.stretches[team.name] if own.kind == kind]
            _bars(axes, own, row, 0.3 if kind == "travel" else 0.7, colour)
    axes.set_yticks(range(len(teams)), [short(team.name) for team in teams], fontsize=8.5)
    axes.set_ylim(len(teams) - 0.5, -0.5)
    axes.grid(False)
    axes.set_title("What each crew did" + f" (the first {MOST_CREWS})" * (len(story.scenario.teams) > MOST_CREWS))
    clock_axis(axes, story.scenario, 0, story.end_min, TICKS)
    keys = [*KINDS.values(), ("off duty", GRID), ("weather stops work at its depot", GALE)]
    figure.legend([Patch(color=colour) for _, colour in keys], dict(keys), loc="outside lower center", ncols=len(keys))
    return figure


def _bars(axes: Axes, spans: list[tuple[float, float]], row: int, height: float, colour: str) -> None:
    if spans:
        bars = [(start, end - start) for start, end in spans]
        axes.broken_barh(bars, (row - height / 2, height), color=colour, linewidth=0)


def _estimates(story: Story) -> Figure | None:
    rows = story.estimates[story.estimates["expected_min"].notna()]
    if rows["time_min"].nunique() < 2:
        return None
    areas = rows.groupby("area")["customers"].sum().nlargest(MOST_AREAS).index
    shape = -(-len(areas) // COLUMNS), min(len(areas), COLUMNS)
    figure, axes = new_figure(0.9 + 2.1 * shape[0], *shape, sharey=True)
    for panel, area in zip(axes, areas, strict=False):
        by_time = rows[rows["area"] == area].groupby("time_min")
        given = by_time[["low_min", "expected_min", "high_min"]].first()
        true_min = np.array([weighted_quantile(own["true_min"], own["customers"], 0.5) for _, own in by_time])
        low, expected, high, true = ((own - given.index) / 60 for own in (*given.to_numpy().T, true_min))
        handles = {
            "range given": panel.fill_between(given.index, low, high, color=BLUE, alpha=0.18, linewidth=0),
            "estimate": panel.plot(given.index, expected, color=BLUE)[0],
            "truth, for the median customer": panel.plot(given.index, true, "--", color=INK)[0],
        }
        panel.set_title(short(area))
        clock_axis(panel, story.scenario, 0, story.end_min, ticks=3)
    for panel in axes[len(areas) :]:
        panel.set_visible(False)
    axes[0].set_ylim(bottom=0)
    figure.supylabel("Hours still to wait", fontsize=10)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
    return figure
