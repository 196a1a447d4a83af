"""A broken limit, as data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

_CARRIES = "carries {value:.1f} {unit}, over its {limit:.1f} {unit}"
PHRASES = {
    "no_solution": "the power flow has no solution",
    "low_voltage": "voltage {value:.4f} pu is below {limit:.4f}",
    "high_voltage": "voltage {value:.4f} pu is above {limit:.4f}",
    "lost_phase": "is live on only some of its phases",
    "line_rating": _CARRIES,
    "source_rating": _CARRIES,
    "generator_rating": "gives {value:.1f} {unit}, {side} {limit:.1f} {unit}",
    "step_load": "picks up {value:.1f} kW at once, over its {limit:.1f} kW",
    "fuel": "would give {value:.1f} kWh, and has only {limit:.1f} kWh",
    "protection_load": "carries {value:.1f} A, over its pick-up of {limit:.1f} A",
    "earth_load": "carries a residual current of {value:.1f} A, over its earth pick-up of {limit:.1f} A",
    "protection_reach": "is out of reach: {by} sees {value:,.0f} A of {cause} there, and needs {limit:,.0f} A",
    "breaker_duty": "faces a fault current of {value:.2f} kA, and can break {limit:.2f} kA",
    "power_cap": "carries {value:.0f} {unit}, over its {limit:.0f}",
    "supply_cap": "is {value:.1f} {unit}, over {limit:g}",
}


class Breach(NamedTuple):
    kind: str  # a key of PHRASES
    element: str
    id: str
    value: float
    limit: float
    unit: str
    excess: float  # for comparing breaches: in pu of voltage, or as a share of the rating
    worst_of: int = 1  # it may stand for others of its kind
    phase: str = ""  # in a three-phase network
    cause: str = ""  # of a bus that is out of reach: the kind of fault
    by: str = ""  # and the device that sees it best

    def phrase(self) -> str:
        under = "under its least of" if self.unit == "kW" else "under its"
        text = PHRASES[self.kind].format(**self._asdict(), side="over its" if self.value > self.limit else under)
        text += f" on {'the neutral' if self.phase == 'n' else f'phase {self.phase}'}" if self.phase else ""
        return text + (f" (worst of {self.worst_of})" if self.worst_of > 1 else "")


def worst_of_each(breaches: Iterable[Breach], group: Callable[[Breach], object]) -> list[Breach]:
    """One breach for each kind and group, which stands for the others."""
    groups: dict[object, list[Breach]] = defaultdict(list)
    for breach in breaches:
        groups[breach.kind, group(breach)].append(breach)
    return [max(own, key=lambda breach: breach.excess)._replace(worst_of=len(own)) for own in groups.values()]


def describe(breaches: Iterable[Breach]) -> list[str]:
    return [" ".join(filter(None, (own.element, own.id))) + f": {own.phrase()}" for own in breaches]


def total_excess(breaches: Iterable[Breach]) -> float:
    return sum(breach.excess for breach in breaches)
