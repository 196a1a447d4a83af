"""The limits of a generator that forms an island. Its output is whatever the island draws."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.checks.limits import RATING_SLACK, Breach
from backfeed.grid.elements import Generator


class Capability(NamedTuple):
    p_low_kw: float
    p_high_kw: float
    q_low_kvar: float
    q_high_kvar: float

    @staticmethod
    def of(former: Generator, may_charge: bool = False) -> Capability:
        return Capability(-former.p_max_kw if may_charge else former.p_min_kw, former.p_max_kw, *former.q_range_kvar)


def former_breaches(former: Generator, capability: Capability, output_kva: complex) -> list[Breach]:
    p_kw, q_kvar, size_kva = output_kva.real, output_kva.imag, abs(output_kva)
    over, detail = max(
        (size_kva - former.rating_kva, f"gives {size_kva:.1f} kVA, over its {former.rating_kva:.1f} kVA"),
        (p_kw - capability.p_high_kw, f"gives {p_kw:.1f} kW, over its {capability.p_high_kw:.1f} kW"),
        (capability.p_low_kw - p_kw, f"gives {p_kw:.1f} kW, under its least of {capability.p_low_kw:.1f} kW"),
        (q_kvar - capability.q_high_kvar, f"gives {q_kvar:.1f} kvar, over its {capability.q_high_kvar:.1f} kvar"),
        (capability.q_low_kvar - q_kvar, f"gives {q_kvar:.1f} kvar, under its {capability.q_low_kvar:.1f} kvar"),
    )
    if over <= RATING_SLACK * former.rating_kva + 1e-3:
        return []
    return [Breach("generator_rating", "generator", former.name, over / former.rating_kva, detail)]
