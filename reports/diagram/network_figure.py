"""The one-line diagram as a still figure, for documents."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from backfeed.grid.feeders import Feeders
from backfeed.grid.network import Network
from backfeed.grid.phases.nodes import ALL_PHASES
from backfeed.grid.quantities import Array
from backfeed.reports.diagram import data as diagram
from backfeed.reports.diagram.layout import feeder_colours, lay_out
from backfeed.reports.palette import DARK, FAULT, FEEDER_COLOURS, INK
from backfeed.reports.run import wording
from backfeed.reports.run.figures import new_figure, short, styled
from backfeed.simulator.record.history import frames
from backfeed.simulator.record.record import Record

LABELLED_UP_TO_BUSES = 40
LINE_WIDTH, TRUNK_WIDTH, LATERAL_WIDTH = 1.5, 2.2, 0.7


def _widths(network: Network) -> Array:
    if not network.paths:
        return np.full(len(network.lines), LINE_WIDTH)
    return np.where(network.paths.of_lines == ALL_PHASES, TRUNK_WIDTH, LATERAL_WIDTH)


def network_figure(record: Record) -> Figure:
    """The network as the last operation before the first repair leaves it."""
    network, feeders, time_min = record.scenario.network, Feeders(record.scenario.network), wording.settled_min(record)
    (frame,), arrays = frames(record, [time_min]), network.arrays
    shown = diagram.affected_buses(record, feeders)
    if len(shown) <= diagram.WHOLE_UP_TO_BUSES or not shown.any():
        shown[:] = True
    layout = lay_out(network, shown)
    points, (paths, middle) = layout.points, layout.routes(network)
    named = {diagram.DARK: DARK, diagram.STATION: INK, diagram.FAULTED: FAULT} | dict(enumerate(FEEDER_COLOURS))
    code = diagram.bus_colours(frame.topology, frame.faulted, feeders, feeder_colours(feeders, len(FEEDER_COLOURS)))
    closed, visible = frame.topology.closed, shown[arrays.from_bus] & shown[arrays.to_bus]
    is_live, is_changed = closed & frame.topology.live[arrays.from_bus], visible & (closed == arrays.normally_open)
    line_code = np.where(code[arrays.to_bus] == diagram.STATION, code[arrays.from_bus], code[arrays.to_bus])
    with styled():
        figure, (axes,) = new_figure(6.5)
        axes.add_collection(
            LineCollection(
                list(paths[visible & ~is_live & (closed | ~arrays.normally_open)]),
                colors=DARK,
                linestyles="--",
                linewidths=1,
                label="dark or open",
            )
        )
        axes.add_collection(
            LineCollection(
                list(paths[visible & is_live]),
                colors=[named[c] for c in line_code[visible & is_live]],
                linewidths=_widths(network)[visible & is_live],
            )
        )
        if network.phasing:
            axes.plot([], [], color=INK, linewidth=LATERAL_WIDTH, label="one or two phases")
        code[frame.topology.live & ~frame.topology.served & bool(network.phasing)] = diagram.DARK
        axes.scatter(*points[shown].T, s=min(20, 3000 / shown.sum()), c=[named[c] for c in code[shown]], zorder=2)
        faults = [
            middle[network.line_index[n]] if e == "line" else points[network.bus_index[n]] for e, n, _ in frame.faults
        ]
        generators = [network.bus_index[generator.bus] for generator in record.scenario.generators]
        for label, places, marker, size, face, edge in (
            ("source", points[arrays.is_source & shown], "D", 50, INK, INK),
            ("generator", points[generators], "o", 90, "none", INK),
            ("opened", middle[is_changed & ~closed], "s", 35, "white", INK),
            ("closed tie", middle[is_changed & closed], "s", 35, INK, INK),
            ("fault", np.reshape(faults, (-1, 2)), "X", 130, FAULT, "white"),
        ):
            if len(places):
                axes.scatter(*places.T, s=size, marker=marker, facecolors=face, edgecolors=edge, label=label, zorder=3)
        for bus in np.flatnonzero(shown & (arrays.is_source | (len(shown) <= LABELLED_UP_TO_BUSES))):
            axes.annotate(
                short(network.buses[bus].id), points[bus], xytext=(5, 6), textcoords="offset points", fontsize=9
            )
        axes.set(
            title=f"The network at {wording.clock(record, time_min)}, coloured by feeder",
            aspect="auto" if layout.is_schematic else "equal",
        )
        axes.invert_yaxis()
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=6)
    return figure
