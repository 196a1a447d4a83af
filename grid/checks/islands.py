"""The limits of a generator that forms an island. Its output is whatever the island draws."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK, Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology


def overloaded_formers(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    for former, power_kva in flow.formers_kva.items():
        can, p_kw, q_kvar = envelope.capability(former), power_kva.real, power_kva.imag
        bus = flow.network.bus_index[former.bus]
        size_kva = flow.phases.supply_size_pu[bus] * BASE_KVA if flow.phases else abs(power_kva)
        sides = (
            (size_kva - former.rating_kva, size_kva, former.rating_kva, "kVA"),
            (p_kw - can.p_high_kw, p_kw, can.p_high_kw, "kW"),
            (can.p_low_kw - p_kw, p_kw, can.p_low_kw, "kW"),
            (q_kvar - can.q_high_kvar, q_kvar, can.q_high_kvar, "kvar"),
            (can.q_low_kvar - q_kvar, q_kvar, can.q_low_kvar, "kvar"),
        )
        over, value, limit, unit = max(sides)
        if over > RATING_SLACK * former.rating_kva + 1e-3:
            yield Breach("generator_rating", "generator", former.name, value, limit, unit, over / former.rating_kva)


def oversized_steps(
    before: Topology, after: Topology, load_kva: Array, generators: Mapping[str, Generator]
) -> Iterator[Breach]:
    """The formers that would pick up too much at once. `load_kva` is what each load draws just afterwards."""
    for name, bus in after.switching.formers:
        limit_kw = generators[name].step_load_kw or math.inf
        step_kw = load_kva.real[after.joined_to([bus]) & after.served & ~before.served].sum()
        if step_kw > limit_kw * (1 + RATING_SLACK):
            yield Breach("step_load", "generator", name, step_kw, limit_kw, "kW", step_kw / limit_kw - 1)
