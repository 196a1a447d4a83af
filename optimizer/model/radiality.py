"""The radiality constraints that every model shares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known


def add_radiality(
    model: pyo.ConcreteModel,
    ends: Mapping[int, tuple[int, int]],
    roots: Container[int],
    live: Mapping[int, Term],
    energised: Mapping[int, Term],
    binary: bool = False,
    may_ring: bool = True,
) -> dict[int, tuple[Term, Term]]:
    """The energised edges form a forest in which every live node hangs from a root. Gives Z_ab, Z_ba by edge.

        Z_ab + Z_ba = Y_ab;    sum_a Z_ab = X_b;    0 <= F_ab <= n Z_ab;    inflow of F - outflow = X_b

    One parent each would still admit a detached ring, unloaded or fed by a generator. The fictitious
    flow F, which only roots supply, rules that out. It is left out unless some such ring is possible.
    """
    rows, feeds, flows = Rows(model, "radiality"), Columns(model, "feeds", binary), Columns(model, "fictitious_flow")
    parents: dict[int, list[Term]] = defaultdict(list)
    inflow: dict[int, list[Term]] = defaultdict(list)
    feeding = {}
    for edge, (a, b) in ends.items():
        if is_known(energised[edge]) and not energised[edge]:
            continue
        directions: list[Term] = []
        for tail, head in ((a, b), (b, a)):
            if head in roots:
                directions.append(0)
            else:
                directions.append(feeds.new())
                parents[head].append(directions[-1])
                if may_ring:
                    flow = flows.new(0, len(live))
                    rows.add(flow <= len(live) * directions[-1])
                    inflow[head].append(flow)
                    inflow[tail].append(-flow)
        rows.add(sum(directions) == energised[edge])
        feeding[edge] = directions[0], directions[1]
    for node, is_live in live.items():
        if node not in roots:
            rows.add(sum(parents[node]) == is_live, not may_ring or sum(inflow[node]) == is_live)
    return feeding
