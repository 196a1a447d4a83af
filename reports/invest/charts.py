"""An investment's charts: benefit against budget, and the works on the diagram."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from backfeed.grid.quantities import Array
from backfeed.reports.diagram.layout import lay_out
from backfeed.reports.invest import text
from backfeed.reports.palette import BLUE, DARK, FAULT, INK, ORANGE
from backfeed.reports.run.figures import new_figure, short
from backfeed.reports.study.charts import frame_map, number_at
from backfeed.reports.study.text import FIGURES, Summary
from backfeed.scenarios.model.scenario import Scenario

MOST_NUMBERED = 30
SWITCH_KEYS = {"switch", "switch_at", "operate_min", "protection"}  # which leave the conductor as it is


def benefit_curve(summary: Summary, curve: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(3.4)
    factor = FIGURES.get(summary["minimise"], text.TOTAL)[2] * (-1 if summary["minimise"] == "asai" else 1)

    def benefit(value: Any) -> Any:
        return factor * ((summary["value_before"] or 0) - value)

    axes.plot(
        curve["budget"], benefit(curve[summary["minimise"]]), "o-", color=BLUE, label="the best found", clip_on=False
    )
    for budget in curve["budget"][~curve["reached"]]:
        axes.axvline(budget, color=DARK, linestyle=":", linewidth=1)
        axes.text(
            budget, 0.5, "not reached", transform=axes.get_xaxis_transform(), rotation=90, ha="right", va="center"
        )
    if own := summary["one_at_a_time"]:
        axes.plot(
            summary["budget"],
            benefit(own["value"] or 0),
            "X",
            color=FAULT,
            markersize=9,
            label="one at a time",
            clip_on=False,
        )
        axes.legend(loc="lower right")
    axes.set(xlabel="budget", title=f"{text.label(summary)}: the gain")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    for axis, (_, top) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}" if top > 20 else "{x:,.4g}"))
    return figure


def works_map(summary: Summary, improved: Scenario) -> Figure:
    network, arrays = improved.network, improved.network.arrays
    layout = lay_out(network, np.ones(len(network.buses), dtype=bool))
    points, (paths, middle) = layout.points, layout.routes(network)
    figure, (axes,) = new_figure(5.5)
    axes.add_collection(LineCollection(list(paths[~arrays.normally_open]), colors=DARK, linewidths=1.2))
    if not layout.is_schematic or len(points) < 150:
        axes.add_collection(
            LineCollection(list(paths[arrays.normally_open]), colors=DARK, linewidths=0.8, linestyles=":")
        )
    axes.scatter(*points.T, s=min(10, 1500 / len(points)), color=DARK, zorder=2)
    axes.scatter(*points[arrays.is_source].T, s=60, marker="D", color=INK, zorder=3)
    for bus in np.flatnonzero(arrays.is_source)[:MOST_NUMBERED]:
        axes.annotate(
            short(network.buses[bus].id),
            points[bus],
            xytext=(-6, -14),
            textcoords="offset points",
            fontsize=9,
            ha="right",
        )
    for number, work in enumerate(summary["works"], 1):
        changes = work["changes"]
        ties = [network.line_index[str(tie["line"])] for tie in changes.get("new_ties", [])]
        lines = [network.line_index[name] for name in changes.get("lines", {})]
        rebuilt = [
            network.line_index[name] for name, own in changes.get("lines", {}).items() if own.keys() - SWITCH_KEYS
        ]
        for own, style in ((rebuilt, "-"), (ties, "--")):
            axes.add_collection(
                LineCollection(list(paths[own]), colors=ORANGE, linewidths=3, linestyles=style, zorder=4)
            )
        places: Array = np.reshape([*middle[lines + ties], *points[list(_buses(changes, improved))]], (-1, 2))
        axes.scatter(*places.T, s=28, marker="s", color=ORANGE, edgecolors=INK, linewidths=0.6, zorder=5)
        for at in places[: 3 * (number <= MOST_NUMBERED)]:
            number_at(axes, at, number)
    frame_map(axes, layout)
    return figure


def _buses(changes: dict[str, Any], improved: Scenario) -> Iterator[int]:
    sites = {unit.name: unit.bus for unit in improved.generators}
    depots = {crew.name: crew.depot for crew in improved.crews}
    names = [*changes.get("buses", {}), *(depots[own["name"]] for own in changes.get("crews", []))]
    names += [sites[own["name"]] for key in ("generators", "batteries") for own in changes.get(key, [])]
    return (improved.network.bus_index[name] for name in names)
