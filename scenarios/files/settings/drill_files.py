"""Reads and checks a scenario's `drill` block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from backfeed.grid.network import Network
from backfeed.scenarios.formats.validation import KeyPath, build, build_each
from backfeed.scenarios.model.settings.drill import GOALS, DrillSettings, Objective
from backfeed.scenarios.problems import Findings, Place


def read_drill(
    values: Mapping[str, Any], network: Network, locate: Callable[[KeyPath], Place], findings: Findings
) -> DrillSettings | None:
    settings = build(DrillSettings, {**values, "objectives": None}, locate, findings)
    objectives = build_each(Objective, values, "objectives", locate, findings) or ()
    loads = [bus.id for bus in network.buses if bus.has_load or bus.customer_count]
    for k, own in enumerate(objectives):
        if len(own.goals) != 1:
            cause = f"an objective needs exactly one of {', '.join(GOALS)}"
            findings.add(locate(("objectives", k)), cause, "Write it like {load: Hospital, back_within_min: 10}.")
        elif (own.load is not None) + (own.customers_pct is not None) > (own.back_within_min is not None):
            cause = "one of load and customers_pct may go with back_within_min, and neither with anything else"
            findings.add(locate(("objectives", k)), cause, "Remove a key, or make two objectives.")
        elif own.load is not None and own.load not in loads:
            findings.unknown(locate(("objectives", k, "load")), "load", own.load, loads, "Name a bus that has a load.")
    return settings and replace(settings, objectives=objectives)
