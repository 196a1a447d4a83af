"""A study's charts: the spread of its runs, its band of restoration curves, and a map of weak points."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.reports.diagram.layout import Layout, lay_out
from backfeed.reports.palette import BLUE, DARK, DASHES, FEEDER_COLOURS, INK
from backfeed.reports.run.figures import new_figure, short
from backfeed.simulator.study.store import Store

BINS, MOST_LABELS = 40, 6
THOUSANDS = "{x:,.6g}"


def distributions(store: Store, panels: dict[str, str], counted: str, weight: str) -> Figure:
    """`panels` gives a title for each SQL expression. SQLite does the counting."""
    figure, axes = new_figure(3.0, 1, len(panels))
    sound = "FROM runs WHERE variant = 0 AND error = ''"
    for panel, (term, title) in zip(axes, panels.items(), strict=True):
        top, heights = store.one(f"SELECT MAX({term}) {sound}") or 1, np.zeros(BINS)
        bins = min(top + 1, BINS) if isinstance(top, int) else BINS  # counts get a bar each
        top = top + 1 if isinstance(top, int) else top
        for place, total in store.query(
            f"SELECT MIN(CAST({term} * ? + 1e-9 AS INT), ?), TOTAL({weight}) {sound} GROUP BY 1", bins / top, bins - 1
        ):
            heights[place] = total
        panel.bar(
            np.arange(BINS) * top / bins,
            heights,
            top / bins,
            align="edge",
            color=BLUE,
            edgecolor="white",
            linewidth=0.5,
        )
        panel.set(xlabel=title, xlim=(0, top))
        if heights.any() and heights.max() > 50 * heights[heights > 0].min():  # or the rare, costly runs would not show
            panel.set_yscale("log")
            panel.set_ylim(bottom=0.5 * heights[heights > 0].min())
            panel.yaxis.set_major_formatter(StrMethodFormatter(THOUSANDS))
        elif weight == "1":
            panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        panel.xaxis.set_major_locator(MaxNLocator(5))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}" if top > 20 else THOUSANDS))
    axes[0].set_ylabel(counted)
    return figure


def band(curves: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(3.8)
    base = curves[curves["variant"] == ""]
    hours = base["time_min"] / 60
    handles = {
        "5 to 95% of storms": axes.fill_between(hours, base["p5"], base["p95"], color=BLUE, alpha=0.15, linewidth=0),
        "25 to 75%": axes.fill_between(hours, base["p25"], base["p75"], color=BLUE, alpha=0.3, linewidth=0),
    }
    for k, (name, own) in enumerate(curves.groupby("variant", sort=False)):
        style = {"color": FEEDER_COLOURS[k % 8], "linestyle": DASHES[(k + k // 8) % 4], "linewidth": 1.8}
        (handles[f"mean, {name}" if name else "mean"],) = axes.plot(own["time_min"] / 60, own["mean"], **style)
    axes.set(title="Customers without supply", xlabel="hours from the start of the storm", xlim=(0, hours.max()))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(handles.values(), map(short, handles), loc="upper right")
    return figure


def weak_points(network: Network, lost_kwh: dict[tuple[str, str], float], hours: pd.Series, label: str) -> Figure:
    """Lines and buses by what their failure costs, and loads by how long they are dark."""
    arrays, layout = network.arrays, lay_out(network, np.ones(len(network.buses), dtype=bool))
    points, (paths, middle) = layout.points, layout.routes(network)
    by_line = np.array([lost_kwh.get(("line", line.id), 0.0) for line in network.lines])
    by_bus = np.array([lost_kwh.get(("source" if bus.source else "bus", bus.id), 0.0) for bus in network.buses])
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.25, 1, 64)))
    worst = sorted((key for key in lost_kwh if lost_kwh[key] > 0), key=lambda key: -lost_kwh[key])[:MOST_LABELS]
    # The scale ends at the last of those that are numbered, or one outlier would leave all else pale.
    norm = PowerNorm(0.7, 0, lost_kwh[worst[-1]] if len(lost_kwh) > 20 and worst else max([1.0, *lost_kwh.values()]))
    small = min(1, (300 / len(points)) ** 0.5)
    figure, (axes,) = new_figure(6.0)
    shown = ~arrays.normally_open | (not layout.is_schematic or len(points) < 150)
    axes.add_collection(LineCollection(list(paths[shown & (by_line == 0)]), colors=DARK, linewidths=0.8))
    order = [k for k in np.argsort(by_line) if by_line[k] > 0]
    weak = LineCollection(
        list(paths[order]),
        array=by_line[order],
        cmap=colours,
        norm=norm,
        linewidths=(1.5 + 4 * np.minimum(norm(by_line[order]), 1)) * max(small, 0.5),
    )
    axes.add_collection(weak)
    loads, area = [network.bus_index[bus] for bus in hours.index], 170 * small**2 / (hours.max() or 1)
    axes.scatter(*points[loads].T, s=hours * area, facecolors="none", edgecolors=BLUE, linewidths=0.9, zorder=3)
    for mask, marker, size in (((by_bus > 0) & ~arrays.is_source, "s", 30 * small), (arrays.is_source, "D", 80)):
        axes.scatter(
            *points[mask].T,
            c=by_bus[mask],
            cmap=colours,
            norm=norm,
            marker=marker,
            s=size,
            edgecolors=INK,
            linewidths=0.6,
            zorder=4,
        )
    for rank, (kind, name) in enumerate(worst, 1):
        at = middle[network.line_index[name]] if kind == "line" else points[network.bus_index[name]]
        number_at(axes, at, rank)
    frame_map(axes, layout)
    figure.colorbar(weak, ax=axes, label=label, shrink=0.7, extend="max", format=StrMethodFormatter("{x:,.0f}"))
    return figure


def number_at(axes: Axes, at: Array, number: int) -> None:
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
    axes.annotate(
        str(number),
        tuple(at),
        xytext=(0, 13),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=9,
        bbox=box,
        zorder=6,
    )


def frame_map(axes: Axes, layout: Layout) -> None:
    axes.set_aspect("auto" if layout.is_schematic else "equal")
    axes.autoscale()
    axes.invert_yaxis()
    axes.set_axis_off()
