"""A result's charts, drawn with Matplotlib."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator, StrMethodFormatter

from backfeed.grid.elements import Generator
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array
from backfeed.reports.palette import BLUE, DARK, DASHES, FAULT, FEEDER_COLOURS, GREEN, GRID, INK, ORANGE
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.history import GENERATOR_STATES, fault_spans, frames
from backfeed.simulator.record.record import Record

WIDTH_IN, LETTERS_PER_IN = 11, 10
MOST_NAMED, MOST_MARKED_REPAIRS, MOST_MARKS = 8, 40, 1000
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
TICK_STEPS_MIN = (0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
STYLE: Any = {
    "font.size": 10,
    "text.parse_math": False,  # users' names may hold dollar signs
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "legend.frameon": False,
    "text.color": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in SVG the reader's own fonts draw it
        yield


def as_bytes(figure: Figure, name: str, file_format: str) -> bytes:
    buffer = io.BytesIO()
    with styled(), mpl.rc_context({"svg.hashsalt": name}):
        undated: Any = dict.fromkeys(("Date", "Creator", "Format", "Type")) if file_format == "svg" else None
        figure.savefig(buffer, format=file_format, dpi=150, metadata=undated)
    return buffer.getvalue()


def new_figure(height_in: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def short(name: str) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= 36 else name[:35] + "…"


def clock_axis(
    axes: Axes, scenario: Scenario, start_min: float = 0, end_min: float | None = None, ticks: int = 10
) -> None:
    end_min = scenario.horizon_min if end_min is None else end_min
    step = next((s for s in TICK_STEPS_MIN if (end_min - start_min) / s <= ticks), 1440 * np.ceil(end_min / 1440 / 6))
    axes.set_xlim(start_min, end_min)
    axes.xaxis.set_major_locator(MultipleLocator(step, offset=-scenario.start_min % step))
    # The day goes on a line of its own, or the labels would run into each other.
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t, _: format_clock(scenario.start_min + t).replace(" ", "\n")))


def legend(axes: Axes, labels: Mapping[str, Any], columns: int = 4) -> None:
    axes.legend(
        labels.values(), map(short, labels), ncols=columns, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0
    )


def legend_below(figure: Figure, labels: Mapping[str, Any]) -> None:
    """In as many columns as its longest label leaves room for."""
    texts = list(map(short, labels))
    columns = min(len(texts), int(LETTERS_PER_IN * WIDTH_IN / (max(map(len, texts)) + 8)))
    figure.legend(labels.values(), texts, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.22 * ((len(texts) - 1) // columns))


def stairs(axes: Axes, record: Record, values: Any, **style: Any) -> Any:
    """One value for each checked state. Runs of equal values are drawn as one."""
    states = record.intervals
    values, edges = np.asarray(values, dtype=float), np.append(states["start_min"], states["end_min"].iloc[-1])
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return axes.stairs(values[starts], edges[[*starts, -1]], **{"baseline": None, "linewidth": 1.8, **style})


def first_burst_min(record: Record) -> tuple[float, float] | None:
    """The first minutes of switching, where they are too short to read at the scale of the whole run."""
    events, horizon_min = record.events, record.scenario.horizon_min
    start_min = min((fault.at_min for fault in record.scenario.faults), default=0)
    times = events["time_min"][
        events["event"].isin(["open", "close"]) & events["time_min"].between(start_min, start_min + horizon_min / 6)
    ]
    if len(times) < 2 or times.max() == start_min:
        return None
    return start_min, start_min + 1.15 * (times.max() - start_min)


def _burst_title(start_min: float, end_min: float) -> str:
    return f"The first {'minutes' if end_min - start_min < 180 else 'hours'}"


def restoration(record: Record) -> Figure:
    burst, states = first_burst_min(record), record.intervals
    figure, axes = new_figure(3.3, 1, 2, width_ratios=(2, 1)) if burst else new_figure(3.3)
    out_kw = states["demand_kw"] - states["served_kw"]
    for own in axes:
        stairs(own, record, out_kw, baseline=0, fill=True, color=BLUE, alpha=0.18, linewidth=0)
        stairs(own, record, out_kw, color=BLUE)
        own.set_ylim(0, 1.08 * out_kw.max() or 1)
        own.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes[0].set_title("Load without supply, kW (the shaded area is the energy not supplied)")
    clock_axis(axes[0], record.scenario)
    repairs_min = record.events["time_min"][record.events["event"] == "repair"].unique()
    for time_min in repairs_min if len(repairs_min) <= MOST_MARKED_REPAIRS else ():
        legend(axes[0], {"repair": axes[0].axvline(time_min, color=GREEN, linestyle=":")})
    if burst:
        axes[1].set_title(_burst_title(*burst))
        clock_axis(axes[1], record.scenario, *burst, ticks=4)
    return figure


def timeline(record: Record) -> Figure:
    scenario, events, burst = record.scenario, record.events, first_burst_min(record)
    spans: dict[str, tuple[str, list[tuple[float, float]]]] = {}
    for fault, ended_min in fault_spans(record):
        own = spans.setdefault(f"{fault.element} {fault.id} {'derated' if fault.max_kva else 'faulted'}", (FAULT, []))
        own[1].append((fault.at_min, (scenario.horizon_min if ended_min is None else ended_min) - fault.at_min))
    of_generators = events[(events["element"] == "generator") & events["event"].isin(GENERATOR_STATES)]
    for name, own_events in of_generators.groupby("id", sort=False):
        lengths_min = own_events["time_min"].shift(-1).fillna(scenario.horizon_min) - own_events["time_min"]
        for label, event, colour in (("starting up", "starting", ORANGE), ("forms an island", "close", BLUE)):
            if (begun := (own_events["event"] == event) & (lengths_min > 0)).any():
                spans[f"{name} {label}"] = (
                    colour,
                    list(zip(own_events["time_min"][begun], lengths_min[begun], strict=True)),
                )
    for name, own_events in events[events["element"] == "crew"].groupby("id"):
        lengths_min = own_events["time_min"].shift(-1).fillna(scenario.horizon_min) - own_events["time_min"]
        for label, tasks, colour in (("travelling", ["travel"], DARK), ("at work", ["patrol", "work"], GREEN)):
            busy = own_events["event"].isin(tasks)
            spans[f"crew {name} {label}"] = (
                colour,
                list(zip(own_events["time_min"][busy], lengths_min[busy], strict=True)),
            )
    rows = list(spans.items())[: 5 * MOST_NAMED]
    height_in = 0.9 + 0.27 * (len(rows) + 2)
    figure, axes = new_figure(height_in, 1, 2, width_ratios=(2, 1), sharey=True) if burst else new_figure(height_in)
    for panel in axes:
        for row, (_, (colour, bars)) in enumerate(rows):
            panel.broken_barh(bars, (row - 0.3, 0.6), color=colour, linewidth=1)
        for row, (action, face) in enumerate((("open", "white"), ("close", BLUE)), len(rows)):
            done = events[events["event"] == action]
            if len(done) > MOST_MARKS:  # they lie on top of each other
                done = done[~(done["time_min"] // (scenario.horizon_min / MOST_MARKS)).duplicated()]
            took = [scenario.operation_min(e.element, e.id) or 0 for e in done.itertuples()]
            panel.hlines([row] * len(done), done["time_min"] - took, done["time_min"], color=BLUE, linewidth=1.2)
            panel.plot(done["time_min"], [row] * len(done), "s", markersize=5.5, color=BLUE, markerfacecolor=face)
        panel.grid(False, axis="y")
    axes[0].set_yticks(range(len(rows) + 2), [*(short(name) for name, _ in rows), "switch opened", "switch closed"])
    axes[0].set_ylim(len(rows) + 1.6, -0.6)
    axes[0].set_title(
        "Faults until their repair, start-ups and operations"
        + f" ({len(spans) - len(rows)} rows left out)" * (len(spans) > len(rows))
    )
    clock_axis(axes[0], scenario, ticks=8)
    if burst:
        axes[1].set_title(_burst_title(*burst))
        clock_axis(axes[1], scenario, *burst, ticks=4)
    return figure


def generators(record: Record) -> Figure | None:
    scenario, dispatch = record.scenario, record.dispatch
    used = [g for g in scenario.all_units if (dispatch["generator"] == g.name).any()]
    if not used:
        return None
    used.sort(key=lambda generator: (generator.is_background, -generator.rating_kva))
    has_fuel = any(generator.energy_kwh for generator in used[:MOST_NAMED])
    figure, axes = new_figure(3.2, 1, 2 + has_fuel)
    handles = {}
    for k, generator in enumerate(used[:MOST_NAMED]):
        own, style = (
            dispatch[dispatch["generator"] == generator.name],
            {"color": FEEDER_COLOURS[k], "linestyle": DASHES[k % 4], "linewidth": 1.8},
        )
        edges, p_kw = np.array([0, *own["time_min"], scenario.horizon_min]), np.array([0, *own["p_kw"]])
        handles[generator.name] = axes[0].stairs(p_kw, edges, baseline=None, **style)
        axes[1].stairs([0, *own["q_kvar"]], edges, baseline=None, **style)
        if generator.energy_kwh:
            axes[2].plot(*_fuel_left(generator, edges, p_kw), **style)
    more = f" (the {MOST_NAMED} largest)" * (len(used) > MOST_NAMED)
    for panel, title in zip(
        axes, (f"Output, kW{more}", "Reactive output, kvar", "Fuel or charge left, kWh"), strict=False
    ):
        panel.set_title(title)
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.set_ylim(bottom=min(0, panel.get_ylim()[0]), top=max(5, panel.get_ylim()[1]))
        clock_axis(panel, scenario, ticks=4)
    legend_below(figure, handles)
    return figure


def _fuel_left(generator: Generator, edges_min: Array, p_kw: Array) -> tuple[Array, Array]:
    """Each filling has two points."""
    used_kwh = np.append(0, np.cumsum(np.diff(edges_min) / 60 * [*map(generator.drain_kw, p_kw)]))
    fills_min = np.arange(0, edges_min[-1], generator.refuel_min or edges_min[-1])
    times_min = np.sort(np.concatenate([edges_min, fills_min, fills_min[1:] - 1e-6]))
    since_min = fills_min[fills_min.searchsorted(times_min, "right") - 1]
    drawn_kwh = np.interp(times_min, edges_min, used_kwh) - np.interp(since_min, edges_min, used_kwh)
    return times_min, generator.usable_kwh - drawn_kwh


def limits(record: Record) -> Figure:
    states, band = record.intervals, record.scenario.limits
    is_rated = bool(np.isfinite(record.scenario.network.arrays.max_current_pu).any())
    figure, axes = new_figure(3.0, 1, 1 + is_rated)
    handles = {
        "highest": stairs(axes[0], record, states["v_max_pu"], color=ORANGE, linestyle="-."),
        "lowest": stairs(axes[0], record, states["v_min_pu"], color=BLUE),
    }
    for v_pu in (band.v_min_pu, band.v_max_pu):
        handles["limits"] = axes[0].axhline(v_pu, color=INK, linestyle="--", linewidth=1)
    axes[0].set_title("Phase voltage, pu" if record.scenario.network.phasing else "Voltage, pu")
    axes[0].use_sticky_edges = False
    axes[0].margins(y=0.14)
    legend(axes[0], handles)
    if is_rated:
        most = stairs(axes[1], record, states["max_loading_pct"], color=BLUE)
        legend(
            axes[1], {"most loaded line": most, "rating": axes[1].axhline(100, color=INK, linestyle="--", linewidth=1)}
        )
        axes[1].set_title("Loading, %")
        axes[1].set_ylim(0, 1.14 * max(100, record.summary["max_loading_pct"] or 0))
        _name_places(axes[1], record, "max_loading_pct", 1)
    _name_places(axes[0], record, "v_min_pu", -1)
    _name_places(axes[0], record, "v_max_pu", 1)
    for panel in axes:
        clock_axis(panel, record.scenario, ticks=6)
    return figure


def _name_places(axes: Axes, record: Record, column: str, sign: int) -> None:
    """Where a curve is at its worst, and then in the other half of the run if another place has taken over."""
    states, horizon_min = record.intervals, record.scenario.horizon_min
    states = states[(states["end_min"] > states["start_min"]) & states[column].notna()]
    middles_min = (states["start_min"] + states["end_min"]) / 2
    chosen: list[int] = []
    for k in (-sign * states[column]).sort_values(kind="stable").index:
        if all(abs(middles_min[k] - middles_min[other]) > horizon_min / 2 for other in chosen) and len(chosen) < 2:
            chosen.append(k)
    chosen.sort()
    told = None
    for k, frame in zip(chosen, frames(record, states["start_min"][chosen].tolist()), strict=True):
        if (place := _worst_place(frame.flow, column)) != told:
            side = "left" if middles_min[k] < horizon_min / 2 else "right"
            at, told = (middles_min[k], states[column][k]), place
            axes.plot(*at, "o", color=INK, markersize=3)
            offset: Any = {
                "xytext": (0, 4 * sign),
                "textcoords": "offset points",
                "va": "bottom" if sign > 0 else "top",
            }
            axes.annotate(short(place), at, ha=side, fontsize=9, in_layout=False, bbox=LABEL_BOX, **offset)


def _worst_place(flow: Flow, column: str) -> str:
    if column == "max_loading_pct":
        return f"line {flow.most_loaded[0]}"
    v_pu = np.nan_to_num(-flow.v_least_pu if column == "v_min_pu" else flow.v_most_pu, nan=-np.inf)
    bus, phase = flow.place_of(int(v_pu.argmax()))
    return f"bus {bus}" + f", phase {phase}" * bool(phase)


def comparison(records: Mapping[str, Record]) -> Figure:
    figure, (power, energy) = new_figure(3.8, 1, 2)
    handles = {}
    for k, (name, record) in enumerate(records.items()):
        states, style = record.intervals, {"color": FEEDER_COLOURS[k % 8], "linestyle": DASHES[k % 4], "linewidth": 1.8}
        out_kw = states["demand_kw"] - states["served_kw"]
        handles[name] = stairs(power, record, out_kw, **style)
        energy.plot(
            [0, *states["end_min"]], [0, *np.cumsum(out_kw * (states["end_min"] - states["start_min"]) / 60)], **style
        )
    for panel, title in ((power, "Load without supply, kW"), (energy, "Energy not supplied so far, kWh")):
        panel.set(
            title=title,
            xlabel="minutes from the start",
            xlim=(0, max(r.scenario.horizon_min for r in records.values())),
        )
        panel.set_ylim(bottom=0)
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend_below(figure, handles)
    return figure


CHARTS: dict[str, Callable[[Record], Figure | None]] = {
    "restoration": restoration,
    "timeline": timeline,
    "generators": generators,
    "limits": limits,
}


def charts(record: Record) -> dict[str, Figure]:
    with styled():
        return {name: figure for name, draw in CHARTS.items() if (figure := draw(record)) is not None}
