"""The page of fault currents: the one-line diagram coloured by them, and their table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from backfeed.grid.elements import Generator
from backfeed.grid.topology import Topology
from backfeed.reports.answers import FAULT_COLUMNS, fault_table, method_text, remarks
from backfeed.reports.diagram.data import network_data, opened_codes
from backfeed.reports.diagram.layout import lay_out
from backfeed.reports.pages import render
from backfeed.reports.palette import LEVEL_COLOURS


def fault_page(
    figures: dict[str, Any],
    topology: Topology,
    generators: Sequence[Generator],
    running: Collection[str],
    out_of_reach: Sequence[str],
    subject: str,
) -> str:
    network, switching = topology.network, topology.switching
    layout, (header, rows) = lay_out(network, np.ones(len(network.buses), dtype=bool)), fault_table(figures)
    changes = [
        f"{name} is {'open' if name in switching.open_lines else 'closed'}"
        for name in sorted(switching.open_lines ^ network.ties)
    ]
    states = {own.name: "running" if own.name in running and topology.is_live(own.bus) else "off" for own in generators}
    states |= {name: "forming" for name, _ in switching.formers}
    kinds = {key: label.removesuffix(", A") for key, label in FAULT_COLUMNS.items() if any(figures[key].values())}
    return render(
        "faults/page.html",
        subject=subject,
        method=method_text(figures),
        changes=[*changes, *(f"source {name} is off" for name in sorted(switching.open_sources))],
        remarks=remarks(figures),
        kinds=kinds,
        header=header,
        rows=rows,
        out_of_reach=set(out_of_reach),
        duties=[(line, ka, network.line(line).break_ka) for line, ka in figures["duty_ka"].items()],
        diagram={
            "network": network_data(network, layout, generators) | {"colours": LEVEL_COLOURS, "critical": []},
            "kinds": kinds,
            "amps": {key: [round(amps or 0) for amps in figures[key].values()] for key in kinds},
            "reach": [figures["reach"].get(bus.id) for bus in network.buses],
            "live": topology.live.astype(int).tolist(),
            "state": {
                "opened": opened_codes(topology).tolist(),
                "isOpen": (~topology.closed).astype(int).tolist(),
                "faultedLines": [],
                "faultedBuses": [],
                "generators": [{"state": state, "kw": 0} for state in states.values()],
                "held": [],
                "amps": [],
            },
            "outOfReach": [network.bus_index[bus] for bus in out_of_reach],
        },
    )
