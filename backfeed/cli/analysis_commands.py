"""The commands that look at a network at one moment."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import backfeed
from backfeed.cli.notices import Balanced
from backfeed.scenarios.problems import Place

NO_SAFE_ANSWER = 3

Network = Annotated[Path, typer.Argument(help="A network, a scenario, or the name of a bundled example.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
SourceV = Annotated[float | None, Option("--source-v", metavar="PU", help="Voltage of every source.")]
LoadScale = Annotated[float, Option(metavar="X", help="Multiplies every load.")]
ZShare = Annotated[
    float | None, Option(metavar="X", help="Make this share of each load an impedance, and the rest a current.")
]
At = Annotated[
    float | None, Option("--at", metavar="MIN", help="Take a scenario's profiles and faults at this minute.")
]
VMin = Annotated[float | None, Option("--v-min", metavar="PU", help="Lowest voltage allowed.")]
VMax = Annotated[float | None, Option("--v-max", metavar="PU", help="Highest voltage allowed.")]
TimeLimit = Annotated[float, Option("--time-limit", metavar="S", help="Seconds.")]
Segments = Annotated[int | None, Option(metavar="N", help="Piecewise: segments of each square (10).")]
Renewals = Annotated[int | None, Option(metavar="N", help="Piecewise: most bound renewals (5); 0 is one solve.")]


def flow(
    network: Network,
    as_json: Json = False,
    model: Annotated[str, Option(help="distflow (exact), linear, modified or lcf.")] = "distflow",
    source_v_pu: SourceV = None,
    load_scale: LoadScale = 1.0,
    z_share: ZShare = None,
    at_min: At = None,
    balanced: Balanced = False,
) -> None:
    """Solve one power flow."""
    _answer("flow", locals())


def faults(
    network: Annotated[Path, typer.Argument(help="A network, a scenario, a result folder or a bundled example.")],
    as_json: Json = False,
    method: Annotated[str, Option(help="sources (from their voltages) or iec60909.")] = "sources",
    weakest: Annotated[
        bool, Option("--weakest", help="Each source at its weakest, with no load and no generator that follows.")
    ] = False,
    open_lines: Annotated[
        list[str] | None, Option("--open", metavar="LINE", help="Open it; repeat for others.")
    ] = None,
    close_lines: Annotated[list[str] | None, Option("--close", metavar="LINE", help="Close it; likewise.")] = None,
    at_min: Annotated[
        float | None, Option("--at", metavar="MIN", help="Take a result's switching at this minute.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.html", help="Also write the diagram and the table.")] = None,
    balanced: Balanced = False,
) -> None:
    """Find the fault currents at every bus, and check the protection."""
    switching = {"open_lines": open_lines or (), "close_lines": close_lines or ()}
    found = backfeed.faults(network, method=method, weakest=weakest, at_min=at_min, balanced=balanced, **switching)
    if out:
        found.save_page(out)
    if as_json:
        print(json.dumps(found.to_dict(), indent=2))
    else:
        from backfeed.reports.answers import print_faults
        from backfeed.reports.run.terminal import console

        print_faults(found.to_dict(), console())
    raise typer.Exit(NO_SAFE_ANSWER if found.violations else 0)


def reconfigure(
    network: Network,
    as_json: Json = False,
    objective: Annotated[str, Option(help="loss, cost, voltage or switching.")] = "loss",
    model: Annotated[
        str, Option(help="exchange, linear, piecewise, lcf, lcf-fitted, lcf-miqcp, modified or modified-miqp.")
    ] = "exchange",
    time_limit_s: TimeLimit = 15.0,
    seed: Annotated[int, Option(metavar="N", help="Seed of the search.")] = 0,
    v_min_pu: VMin = None,
    v_max_pu: VMax = None,
    source_v_pu: SourceV = None,
    load_scale: LoadScale = 1.0,
    z_share: ZShare = None,
    at_min: At = None,
    energy_price: Annotated[float, Option(help="Cost: of a MWh lost, over one hour.")] = 30.0,
    switch_cost: Annotated[float, Option(help="Cost: of one operation.")] = 0.2,
    source_max_kw: Annotated[
        list[str] | None, Option(metavar="BUS=KW", help="A source's limit; repeat for others.")
    ] = None,
    source_max_kvar: Annotated[list[str] | None, Option(metavar="BUS=KVAR", help="Likewise.")] = None,
    line_max_kw: Annotated[float | None, Option(metavar="KW", help="A limit on every line.")] = None,
    line_max_kvar: Annotated[float | None, Option(metavar="KVAR", help="Likewise.")] = None,
    segments: Segments = None,
    renewals: Renewals = None,
    balanced: Balanced = False,
) -> None:
    """Find the best open points, and a safe order of switching to them."""
    _answer(
        "reconfigure", locals() | {"source_max_kw": _by_bus(source_max_kw), "source_max_kvar": _by_bus(source_max_kvar)}
    )


def pickup(
    network: Network,
    as_json: Json = False,
    max_kw: Annotated[float | None, Option(metavar="KW", help="The most that the sources give together.")] = None,
    max_kvar: Annotated[float | None, Option(metavar="KVAR", help="Likewise.")] = None,
    model: Annotated[str, Option(help="checked, knapsack, rounding or piecewise.")] = "checked",
    structure: Annotated[
        str, Option(help="network (its own switches), A (a breaker on each load) or B (on each line).")
    ] = "network",
    time_limit_s: TimeLimit = 15.0,
    v_min_pu: VMin = None,
    v_max_pu: VMax = None,
    source_v_pu: SourceV = None,
    load_scale: LoadScale = 1.0,
    at_min: At = None,
    segments: Segments = None,
    renewals: Renewals = None,
    balanced: Balanced = False,
) -> None:
    """Choose the loads that a limited supply should carry."""
    _answer("pickup", locals())


def _by_bus(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or ():
        if "=" not in pair:
            raise Place(f"option value {pair!r}").error("it names no source", "Write it like BUS=7000.")
    return {bus: value for bus, _, value in (pair.rpartition("=") for pair in pairs or ())}


def _answer(function: str, arguments: dict[str, Any]) -> None:
    figures = getattr(backfeed, function)(**{k: v for k, v in arguments.items() if k != "as_json"}).to_dict()
    if arguments["as_json"]:
        print(json.dumps(figures, indent=2))
    else:
        from backfeed.reports.answers import print_answer
        from backfeed.reports.run.terminal import console

        print_answer(figures, console())
    raise typer.Exit(NO_SAFE_ANSWER if figures["violations"] or figures.get("status") == "infeasible" else 0)
