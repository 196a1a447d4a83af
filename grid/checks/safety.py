"""Whether a state is safe. A new limit is one more function in CHECKS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from backfeed.grid.checks.breach import Breach, worst_of_each_kind
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.islands import overloaded_formers
from backfeed.grid.checks.limits import high_voltages, low_voltages, overloaded_lines, overloaded_sources
from backfeed.grid.flow.result import Flow

Check = Callable[[Flow, Envelope], Iterable[Breach]]

CHECKS: list[Check] = [low_voltages, high_voltages, overloaded_lines, overloaded_sources, overloaded_formers]


def find_breaches(flow: Flow, envelope: Envelope) -> list[Breach]:
    """Every broken limit, at every place."""
    if not flow.converged:
        return [Breach("no_solution", "network", "", math.nan, math.nan, "", math.inf)]
    return [breach for check in CHECKS for breach in check(flow, envelope)]


def worst_breaches(flow: Flow, envelope: Envelope) -> list[Breach]:
    return worst_of_each_kind(find_breaches(flow, envelope))
